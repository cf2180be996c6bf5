"""The rig of `exo-mirror`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from controllers.replay.movement import MirrorTask
from human_models import Arm
from robots import InputError
from robots.arm_map import ARM_ANGLES
from robots.interface import Array
from twin.recording.metrics import mean, while_running
from twin.recording.run import Run
from twin.rigs.exo.mirror.exercise import HANGING, LEAD_IN, Exercise
from twin.rigs.exo.rig import ExoRig
from twin.rigs.exo.settings import ExoScenario
from twin.rigs.exo.strokes import playable, through
from twin.sim.scene import Scene

if TYPE_CHECKING:
    from twin.report.panels import Panel

_PAUSE = 0.4  # s at the last way point
_ANSWER_TIME = 6.5  # s of a turn that must have run before silence counts as a miss


class MirrorScenario(ExoScenario):
    """A rehab-twin scenario. Units are SI; positions are in the robot's base frame, z up."""

    exercise: Exercise = Exercise()


class MirrorRig(ExoRig):
    """The free arm takes its turns. The strapped one is passive, whatever the protocol."""

    Scenario = MirrorScenario
    scenario: MirrorScenario
    task: MirrorTask

    def __init__(self, scenario: MirrorScenario) -> None:
        super().__init__(scenario)
        task, exercise = self.task, scenario.exercise
        self._poses, movements = {}, {}
        for name, poses in exercise.library.items():
            times = [exercise.move_time] * len(poses) + [_PAUSE, exercise.move_time]
            self._poses[name] = through(task.start_pose, [*poses, poses[-1]], times)
            movements[name] = playable(task.arm.joints(self._poses[name]), task, scenario.safety)[0]
        # A pose's angles mean the same motion on either side, so this is already the mirror image.
        self.task = MirrorTask(**vars(task), movements=movements)

    def check(self) -> None:
        """Also refuse a movement that the robot cannot make."""
        if self.scenario.sensors.on == "strapped_arm":
            raise InputError('mirror therapy reads a free arm; set sensors.on = "other_arm"')
        super().check()
        for name, poses in self._poses.items():
            self.check_poses(poses[::5], f"exercise.way_points.{name} or layout.start")

    def instruct(self, strapped: Arm, free: Arm | None) -> None:
        """Give the free arm its turns."""
        if free is not None:
            self.scenario.exercise.instruct(free, self.scenario.duration)

    def scene(self) -> Scene:
        """Let the free arm begin hanging."""
        scene = super().scene()
        return replace(scene, free=scene.free and replace(scene.free, start=HANGING))

    def limb_pose(self, clock: float) -> Array:
        """Return the start pose (5,): what follows it is up to the healthy arm."""
        return self.task.start_pose

    def metrics(self, run: Run) -> dict[str, float]:
        """Count what was played, and compare it with the turns of `exercise`."""
        joints = [self.task.spec.joints[j] for j in self.task.arm.indices]
        channels = [f"{kind}.{joint}" for kind in ("command", "position") for joint in joints]
        errors = (np.abs(np.subtract(*np.hsplit(b, 2))) for b in while_running(run, *channels))
        metrics = {"mae_deg": math.degrees(mean(errors))}
        if "mirror.playing" not in run:
            return metrics
        exercise, names = self.scenario.exercise, list(self.task.movements)
        starts, first, end = _starts(run)
        turns = exercise.turns(end)
        right = set()
        for clock, number in starts:
            turn = int((clock - LEAD_IN) // exercise.turn_time)
            if 0 <= turn < len(turns) and turns[turn][1] == names[number - 1]:
                right.add(turn)
        due = [
            n
            for n, (start, name) in enumerate(turns)
            if n in right or (name in names and first <= start <= end - _ANSWER_TIME)
        ]
        missed = 100 * (1 - len(right) / len(due)) if due else 0.0
        return metrics | {
            "asked_count": float(len(due)),
            "played_count": float(len(starts)),
            "wrong_count": float(len(starts) - len(right)),
            "missed_pct": missed,
        }

    def panels(self, run: Run) -> Sequence["Panel"]:
        """Add the healthy arm, and what was made of it."""
        from twin.report.panels import Series, series_panel

        panels = list(super().panels(run))
        if "free_true_angle.elbow" in run:
            pose = [
                Series(f"free_true_angle.{n}", n.replace("_", " "), 180 / np.pi) for n in ARM_ANGLES
            ]
            panels.insert(0, series_panel(run, "The healthy arm's pose", "deg", pose))
        if "mirror.playing" in run:
            trust = [Series(f"mirror.{name}", name) for name in ("active", "confidence", "novelty")]
            key = ", ".join(f"{n} {name}" for n, name in enumerate(self.task.movements, 1))
            playing = [Series("mirror.playing", "playing")]
            panels.append(series_panel(run, "Segments", "", trust))
            panels.append(series_panel(run, f"Playing: {key.replace('_', ' ')}", "", playing))
        return panels


def _starts(run: Run) -> tuple[list[tuple[float, int]], float, float]:
    """Return each played movement's start (s) and number, and the first and last clock (s)."""
    starts, before, first, end = [], None, math.inf, 0.0
    for block in filter(len, while_running(run, "clock.exercise", "mirror.playing")):
        clock, playing = block.T
        changed = np.diff(playing, prepend=playing[0] if before is None else before) != 0
        starts += [(float(t), int(n)) for t, n in block[changed & (playing > 0)]]
        before, first, end = playing[-1], min(first, clock[0]), clock[-1]
    return starts, first, end
