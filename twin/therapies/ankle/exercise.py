"""Six motions of the ankle: what the person attempts, and how far the plate takes each."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from controllers import AnkleTask
from controllers.ankle.motions import MOTIONS, direction
from human_models import Limb, Push, Relax
from human_models.intentions import Actor, Manner
from robots import InputError
from robots.interface import Array
from twin.rigs.exercise import Exercise
from twin.safety.limiter import SPEED_MARGIN
from twin.setups.seated_ankle import SeatedAnkle
from twin.sim.scene import Scene
from twin.therapies.ankle.settings import AnkleScenario, Attempts

_CHECKED_POINTS = 25


class AnkleExercise(Exercise):
    """The person attempts one motion after another, and relaxes between them."""

    Settings = Attempts
    Tables = AnkleScenario
    needs = SeatedAnkle
    derived_units: Mapping[str, str] = {"motion.intended": "1"}
    scenario: AnkleScenario
    setup: SeatedAnkle
    task: AnkleTask

    def __init__(self, scenario: AnkleScenario, setup: SeatedAnkle) -> None:
        super().__init__(scenario, setup)
        self.task = AnkleTask.extending(
            setup.start_at(np.zeros(3)),
            amplitudes=self._amplitudes(),
            speed=scenario.path.speed,
            max_speed=scenario.path.max_speed,
        )

    def check(self) -> None:
        """Refuse a path beyond the patient's range, the stroke or the speeds, or a singular one.

        All six are checked whatever the exercise, since the decoder may start any of them.
        """
        pivot = self.task.pivot
        for motion, amplitude in self.task.amplitudes.items():
            way, setting = direction(motion), f"path.{motion} = {amplitude:g} rad"
            reach = max(way @ pivot.lower, way @ pivot.upper) - self.setup.margin
            if amplitude > max(float(reach), 0.0):
                raise InputError(
                    f"{setting} is beyond the patient's range, which allows {reach:.3f}; lower "
                    "it, or correct patient.range or layout.ranges"
                )
            poses = np.outer(np.linspace(0, amplitude, _CHECKED_POINTS), way)
            self.setup.check_poses(poses, setting)
            for angles in poses:
                pose = pivot.pose(angles)
                self._check_speed(motion, self.task.model.inverse(*pose), pose[0])

    def instruct(self, scene: Scene) -> Scene:
        """Tell the patient of every attempt."""
        rehearse(scene.limb, self.scenario.exercise, self.scenario.duration)
        return scene

    def limb_pose(self, clock: float) -> Array:
        """Return the angles (3,) of a foot that goes out and back on cue at the path's speed."""
        exercise, task = self.scenario.exercise, self.task
        turn, since = divmod(clock - exercise.first, exercise.period)
        if turn < 0 or not exercise.motions:
            return np.zeros(3)
        motion = exercise.motions[int(turn) % len(exercise.motions)]
        reach = min(task.amplitudes[motion], task.speed * exercise.period / 2)
        return direction(motion) * max(0.0, reach - abs(task.speed * since - reach))

    def derive(self, block: Mapping[str, Array], tool_rotations: Array) -> Sequence[Array]:
        """Compute the motion that the person was asked for."""
        return [asked(self.scenario.exercise, block["clock.exercise"])]

    def _amplitudes(self) -> dict[str, float]:
        """Return `path`, narrowed where a healthy ankle could follow it and this one cannot."""
        limits = self.setup.range
        margin = self.setup.margin
        ways = np.array([direction(motion) for motion in MOTIONS])
        asked = np.array([getattr(self.scenario.path, motion) for motion in MOTIONS])
        reach, healthy = ((ways @ ends.T).max(axis=1) for ends in (limits.allowed, limits.healthy))
        stated = np.array([motion in self.setup.layout.ranges for motion in MOTIONS])
        narrows = (asked > reach - margin) & (asked <= healthy - margin) & ~stated
        fitted = np.where(narrows, np.maximum(reach - margin, 0.0), asked)
        self.narrowing = limits.changes(ways * asked[:, None], ways * fitted[:, None])
        return dict(zip(MOTIONS, fitted.tolist(), strict=True))

    def _check_speed(self, motion: str, position: Array, origin: Array) -> None:
        task, safety = self.task, self.scenario.safety
        spin = direction(motion) @ task.pivot.axes
        twist = np.concatenate([np.cross(spin, origin - task.pivot.point), spin])
        legs = np.abs(np.linalg.solve(task.model.at(position).jacobian, twist))
        most = SPEED_MARGIN / max(
            (legs / (safety.speed_share * task.spec.max_speed)).max(),
            np.linalg.norm(twist[:3]) / safety.max_tool_speed,
        )
        if task.max_speed > most:
            raise InputError(
                f"path.max_speed = {task.max_speed:g} rad/s is too fast for the legs or for "
                f"safety.max_tool_speed in {motion}, which allow {most:.2f}; lower it"
            )


class _Attempt(Push):
    """A push that is scaled by how hard the person is working at that moment."""

    def manner(self, limb: Actor, clock: float, pose: Array) -> Manner:
        effort = min(1.0, self.effort * limb.patient.effort)
        return Push(self.direction, effort).manner(limb, clock, pose)


def rehearse(limb: Limb, exercise: Attempts, duration: float) -> None:
    """Tell a synthetic person what to attempt over `duration` s."""
    count = math.ceil((duration - exercise.first) / exercise.period) if exercise.motions else 0
    for n in range(count):
        time = exercise.first + n * exercise.period
        limb.intend(_Attempt(exercise.motions[n % len(exercise.motions)], exercise.effort), at=time)
        if exercise.attempt < exercise.period:
            limb.intend(Relax(), at=time + exercise.attempt)


def asked(exercise: Attempts, clock: Array) -> Array:
    """Return the number of the motion that is asked for at times (k,) s; 0 for rest."""
    numbers = np.array([1 + MOTIONS.index(motion) for motion in exercise.motions] or [0])
    turn, since = np.divmod(clock - exercise.first, exercise.period)
    return numbers[turn.astype(int) % len(numbers)] * ((turn >= 0) & (since < exercise.attempt))
