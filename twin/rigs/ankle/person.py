"""The seated person: the instrumented ankle, its range, what it attempts, and how it is drawn."""

import math

import numpy as np

from controllers.ankle.motions import MOTIONS, direction
from controllers.tasks import AnkleTask
from human_models import Ankle, Electrodes, Limb, Patient, Push, Relax
from human_models.intentions import Manner
from robots import InputError
from robots.interface import Array
from twin.rigs.ankle.settings import AnkleScenario, Exercise
from twin.rigs.figure import CLOTHES, HEAD_RADIUS, SKIN, TRUNK_RADIUS, Figure
from twin.safety.limb import LimbRange
from twin.sim.scene import Prop

SITES = ("soleus", "tibialis_anterior", "flexor_digitorum_longus", "gastrocnemius_medialis")

_SEAT = (0.8, 0.82, 0.85, 1.0)


def wired_ankle(patient: Patient, seed: int, step: float = 0.001) -> Ankle:
    """Return a person's ankle with the four electrodes on."""
    limb = Ankle(patient, step=step, seed=seed)
    limb.wear(Electrodes(SITES))
    return limb


def patient_range(scenario: AnkleScenario, limb: Ankle) -> LimbRange:
    """Return how far this person may be taken. `layout.ranges` gets no stretch."""
    limits = LimbRange.of(limb, scenario.safety.stretch)
    for motion, angle in scenario.layout.ranges.items():
        joint, sign = limb.directions[motion]
        end = (int(sign > 0), joint)
        healthy = sign * limits.healthy[end]
        if not 0 < angle <= healthy:
            raise InputError(
                f"layout.ranges.{motion} = {angle:g}: give radians above 0 and at most "
                f"{healthy:.3f}, a healthy ankle's range"
            )
        if getattr(scenario.patient.range, limb.joints[joint], None):
            angle = min(angle, sign * limits.allowed[end])
        limits.measured[end] = limits.allowed[end] = sign * angle
    return limits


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


def prescribed(exercise: Exercise, task: AnkleTask, clock: float) -> Array:
    """Return the angles (3,) of a foot that goes out and back on cue at the path's speed, rad."""
    turn, since = divmod(clock - exercise.first, exercise.period)
    if turn < 0 or not exercise.motions:
        return np.zeros(3)
    motion = exercise.motions[int(turn) % len(exercise.motions)]
    reach = min(task.amplitudes[motion], task.speed * exercise.period / 2)
    return direction(motion) * max(0.0, reach - abs(task.speed * since - reach))


def props(patient: Patient, ankle: Array) -> tuple[Prop, ...]:
    """Return the leg, the trunk, the head and the seat, for an ankle at a point (3,) m."""
    # From the ankle: forward, inwards and up.
    part = Figure(ankle, patient.height, 1 if patient.side == "right" else -1).part
    floor = -ankle[2] / patient.height
    return (
        part((0, 0, 0.02), (0, 0, 0.24), 0.025, SKIN),
        part((0, 0, 0.245), (-0.245, 0, 0.245), 0.038, CLOTHES),
        part((-0.26, 0.045, 0.28), (-0.26, 0.045, 0.47), TRUNK_RADIUS, CLOTHES),
        part((-0.255, 0.045, 0.6), (-0.255, 0.045, 0.6), HEAD_RADIUS, SKIN),
        part((-0.36, -0.08, 0.18), (-0.1, 0.17, 0.205), 0.0, _SEAT),
        part((-0.33, 0.02, floor), (-0.28, 0.07, 0.18), 0.0, _SEAT),
    )
