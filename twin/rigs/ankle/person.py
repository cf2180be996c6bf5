"""The seated person: the instrumented ankle, its range, what it attempts, and how it is drawn."""

import math

import numpy as np

from controllers.ankle.task import MOTIONS, direction
from human_models import Ankle, Electrodes, Limb, Patient, Push, Relax
from human_models.intentions import Manner
from robots import InputError
from robots.interface import Array
from twin.rigs.ankle.settings import AnkleScenario, Exercise, PathSettings
from twin.sim.scene import Prop

SITES = ("soleus", "tibialis_anterior", "flexor_digitorum_longus", "gastrocnemius_medialis")

_SKIN, _CLOTH, _SEAT = (0.87, 0.68, 0.57, 1.0), (0.45, 0.55, 0.68, 1.0), (0.8, 0.82, 0.85, 1.0)


def wired_ankle(patient: Patient, seed: int, step: float = 0.001) -> Ankle:
    """Return a person's ankle with the four electrodes on."""
    limb = Ankle(patient, step=step, seed=seed)
    limb.wear(Electrodes(SITES))
    return limb


def patient_range(scenario: AnkleScenario, limb: Ankle) -> tuple[Array, Array]:
    """Return the lowest and highest angles (3,) that this person may be taken to, rad."""
    healthy = np.column_stack([limb.upper, -limb.lower]).ravel()
    lost = scenario.patient.contracture * np.radians([j.shortening for j in limb.anatomy.joints])
    reach = healthy - np.column_stack([-lost, lost]).clip(0).ravel()
    for motion, angle in scenario.layout.ranges.items():
        index = MOTIONS.index(motion)
        if not 0 < angle <= healthy[index]:
            raise InputError(
                f"layout.ranges.{motion} = {angle:g}: give radians above 0 and at most "
                f"{healthy[index]:.3f}, a healthy ankle's range"
            )
        reach[index] = angle
    return -reach[1::2], reach[::2]


class _Attempt(Push):
    """A push that is scaled by how hard the person is working at that moment."""

    def manner(self, limb: Limb, clock: float, pose: Array) -> Manner:
        effort = min(1.0, self.effort * limb.patient.effort)
        return Push(self.direction, effort).manner(limb, clock, pose)


def rehearse(limb: Ankle, exercise: Exercise, duration: float) -> None:
    """Tell a synthetic person what to attempt over `duration` s."""
    count = math.ceil((duration - exercise.first) / exercise.period) if exercise.motions else 0
    for n in range(count):
        time = exercise.first + n * exercise.period
        limb.intend(_Attempt(exercise.motions[n % len(exercise.motions)], exercise.effort), at=time)
        if exercise.attempt < exercise.period:
            limb.intend(Relax(), at=time + exercise.attempt)


def asked(exercise: Exercise, clock: Array) -> Array:
    """Return the number of the motion that is asked for at times (k,) s; 0 for rest."""
    numbers = np.array([1 + MOTIONS.index(motion) for motion in exercise.motions] or [0])
    turn, since = np.divmod(clock - exercise.first, exercise.period)
    return numbers[turn.astype(int) % len(numbers)] * ((turn >= 0) & (since < exercise.attempt))


def prescribed(exercise: Exercise, path: PathSettings, clock: float) -> Array:
    """Return the angles (3,) of a foot that goes out and back on cue at the path's speed, rad."""
    turn, since = divmod(clock - exercise.first, exercise.period)
    if turn < 0 or not exercise.motions:
        return np.zeros(3)
    motion = exercise.motions[int(turn) % len(exercise.motions)]
    reach = min(getattr(path, motion), path.speed * exercise.period / 2)
    return direction(motion) * max(0.0, reach - abs(path.speed * since - reach))


def props(patient: Patient, ankle: Array) -> tuple[Prop, ...]:
    """Return the leg, the trunk and the seat, for an ankle at a point (3,) m."""

    def at(x: float, y: float, z: float) -> Array:
        inwards = 1 if patient.side == "right" else -1
        return ankle + patient.height * np.array([x, inwards * y, z])

    return (
        Prop(at(0, 0, 0.02), at(0, 0, 0.24), 0.025 * patient.height, _SKIN),
        Prop(at(0, 0, 0.245), at(-0.245, 0, 0.245), 0.038 * patient.height, _CLOTH),
        Prop(at(-0.26, 0.045, 0.29), at(-0.27, 0.045, 0.47), 0.08 * patient.height, _CLOTH),
        Prop(at(-0.36, -0.08, 0.18), at(-0.1, 0.17, 0.205), 0.0, _SEAT),
        Prop(at(-0.33, 0.02, 0) * [1, 1, 0], at(-0.28, 0.07, 0.18), 0.0, _SEAT),
    )
