"""What a person can mean to do. Give one to `Limb.intend`, or to `simulate`.

An intention only sets how the person drives the muscles. Whether the limb obeys depends on
strength, impairments and whatever it is strapped to.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from human_models.anatomy.parts import Anatomy
from human_models.movements import as_plan, everyday, minimum_jerk
from human_models.patient import Patient
from robots import InputError
from robots.errors import suggest
from robots.interface import Array

Pose = Mapping[str, float] | ArrayLike
"""Joint angles in rad: all of them in order, or some by name."""

_FIRM, _LOOSE = 1e-4, 0.05


class Actor(Protocol):
    """What an intention uses of the `Limb` that acts it out."""

    patient: Patient
    anatomy: Anatomy
    joints: tuple[str, ...]

    @property
    def directions(self) -> Mapping[str, tuple[int, float]]:
        """By the name of a motion, its joint's index and its sign."""

    def pose(self, angles: Pose | None = None, others: Array | None = None) -> Array:
        """Return all joint angles, (n,) rad."""

    def pose_at(self, point: ArrayLike, start: Pose | None = None) -> Array:
        """Return the joint angles, (n,) rad, that bring the limb's end nearest a point."""

    def whim(self, clock: float) -> np.random.Generator:
        """Return the random numbers for a choice made at `clock` s."""


@dataclass(frozen=True, eq=False)
class Manner:
    """An intention in the kernel's terms. Arrays are per joint.

    Attributes:
        plan: Rows of a time (s) and the joint angles (rad) to aim for.
        period: The time after which the plan repeats, s; 0 for never.
        until: When the intention must be asked again, s.
        carry: Share of the limb's weight and inertia that the person supplies.
        track: Strength of corrections, 1 for a healthy person's.
        push: Isometric effort, as a signed share of the person's strength.
        slack: How little the person minds a stray torque at each joint.
        resist: Force at the tip against the plan's direction, N.
        brace: Drive of all muscles, for stiffness.
        adapt: Share of an outside load that the person learns to cancel.
        insist: Extra correction of an error that lasts, over the first correction.
        lag: How far the person's aim trails the plan, s.
        wander: Standard deviation of the aim, rad.
        onset: Time constant with which the intention takes hold, s.
        persists: Whether the person holds the pose while the clock stands still.
        rests: Whether the person relaxes while the plan stands still.
    """

    plan: Array
    period: float = 0.0
    until: float = math.inf
    carry: Array | float = 0.0
    track: Array | float = 0.0
    push: Array | float = 0.0
    slack: Array | float = _FIRM
    resist: float = 0.0
    brace: float = 0.0
    adapt: float = 0.0
    insist: float = 0.0
    lag: float = 0.0
    wander: float = 0.0
    onset: float = 0.12
    persists: bool = False
    rests: bool = False


class Intention(ABC):
    """The base of all intentions."""

    @abstractmethod
    def manner(self, limb: Actor, clock: float, pose: Array) -> Manner:
        """Return how this limb acts it out, from this time (s) and pose (rad)."""


def _check(name: str, value: float, low: float, high: float) -> None:
    if not isinstance(value, int | float | np.number) or not low <= value <= high:
        raise InputError(f"{name} = {value!r}: give a number from {low:g} to {high:g}")


def _staying(pose: Array) -> Array:
    return np.array([[0.0, *pose]])


def _skilled(plan: Array, limb: Actor) -> Manner:
    wander = 0.01 * limb.patient.motor_noise
    return Manner(plan, carry=1.0, track=1.0, brace=0.008, adapt=0.9, wander=wander, persists=True)


@dataclass(frozen=True)
class Relax(Intention):
    """Let the limb go."""

    def manner(self, limb: Actor, clock: float, pose: Array) -> Manner:
        return Manner(_staying(pose))


@dataclass(frozen=True, eq=False)
class Hold(Intention):
    """Keep a pose against gravity and disturbances.

    Attributes:
        pose: Joint angles, rad. Joints left out stay where they are.
        stiffen: Extra drive of all muscles, 0 to 1.
    """

    pose: Pose | None = None
    stiffen: float = 0.0

    def manner(self, limb: Actor, clock: float, pose: Array) -> Manner:
        _check("stiffen", self.stiffen, 0, 1)
        manner = _skilled(_staying(limb.pose(self.pose, pose)), limb)
        return replace(manner, brace=manner.brace + self.stiffen)


@dataclass(frozen=True, eq=False)
class Reach(Intention):
    """Move smoothly to a pose, or bring the palm (or the ball of the foot) to a point, and stay.

    Attributes:
        pose: Joint angles, rad. Joints left out stay where they are.
        duration: Time for the movement, s.
        point: Instead of a pose, a point in the limb's base frame, (3,) m. If it is out of
            reach, the person gets as near as the joints allow.
    """

    pose: Pose | None = None
    duration: float = 1.0
    point: ArrayLike | None = None

    def manner(self, limb: Actor, clock: float, pose: Array) -> Manner:
        _check("duration", self.duration, 0.1, 3600)
        if (self.pose is None) == (self.point is None):
            raise InputError("Reach needs one goal; give either a pose or a point")
        goal = limb.pose(self.pose, pose) if self.point is None else limb.pose_at(self.point, pose)
        share = np.linspace(0, 1, 101)
        angles = pose + np.outer(minimum_jerk(share), goal - pose)
        # The command must leave before the movement can start.
        return _skilled(np.column_stack([clock + 0.1 + self.duration * share, angles]), limb)


@dataclass(frozen=True, eq=False)
class _Along(Intention):
    times: ArrayLike
    angles: ArrayLike | Mapping[str, ArrayLike]
    repeat: bool = False

    def _plan(self, limb: Actor, pose: Array) -> tuple[Array, float]:
        plan = as_plan(self.times, self.angles, limb.joints, pose)
        return plan, float(plan[-1, 0] - plan[0, 0]) if self.repeat else 0.0


@dataclass(frozen=True, eq=False)
class Follow(_Along):
    """Make a movement as well as the person can.

    Attributes:
        times: Rising times on the exercise's clock, (k,) s.
        angles: Joint angles, (k, n) rad, or (k,) for some joints by name.
        repeat: Whether the movement starts again at its end.
    """

    def manner(self, limb: Actor, clock: float, pose: Array) -> Manner:
        plan, period = self._plan(limb, pose)
        return replace(_skilled(plan, limb), period=period)


@dataclass(frozen=True, eq=False)
class Resist(_Along):
    """Push against a movement that something else imposes, and rest while it stands still.

    Attributes:
        times: As in `Follow`.
        angles: As in `Follow`.
        repeat: As in `Follow`.
        force: Force at the palm, or the ball of the foot, N.
    """

    force: float = 20.0

    def manner(self, limb: Actor, clock: float, pose: Array) -> Manner:
        _check("force", self.force, 0, 1000)
        return _resisting(*self._plan(limb, pose), self.force)


def _moving_joints(plan: Array) -> Array:
    """Mark the joints that an exercise moves. The others rest on the bed or the robot."""
    travel = np.ptp(plan[:, 1:], axis=0)
    return (travel >= 0.1 * travel.max()).astype(float)


def _resisting(plan: Array, period: float, force: float) -> Manner:
    moves = _moving_joints(plan)
    return Manner(
        plan, period, carry=0.8 * moves, track=0.4 * (1 - moves), resist=force, brace=0.008,
        onset=0.4, rests=True,
    )  # fmt: skip


# Share of the weight carried, strength of corrections, insistence, bracing,
# lag (s) and wander (rad).
_ASSISTING = {
    "PT": (0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
    "PT+": (0.15, 0.1, 0.0, 0.004, 0.6, 0.1),
    "AT-": (0.5, 0.6, 1.5, 0.008, 0.4, 0.06),
    "AT": (0.72, 0.8, 2.5, 0.008, 0.25, 0.04),
    "AT+": (0.92, 1.0, 4.0, 0.008, 0.1, 0.025),
}
_RESISTING = {"RT-": 16.0, "RT": 28.0}
"""The reference man's force at the hand, N."""


@dataclass(frozen=True, eq=False)
class Perform(_Along):
    """Act out an exercise as the patient's protocol says. The arguments are `Follow`'s."""

    def manner(self, limb: Actor, clock: float, pose: Array) -> Manner:
        patient = limb.patient
        plan, period = self._plan(limb, pose)
        protocol = patient.protocol_at(clock)
        if protocol in _RESISTING:
            # Weaker people try relatively harder.
            force = _RESISTING[protocol] * patient.effort * limb.anatomy.strength**0.35
            manner = _resisting(plan, period, force)
        else:
            carry, track, insist, brace, lag, wander = _ASSISTING[protocol]
            moves = _moving_joints(plan)
            manner = Manner(
                plan,
                period,
                carry=min(1.0, carry * patient.effort) * moves,
                track=min(1.0, track * patient.effort) * (0.5 + 0.5 * moves),
                brace=brace * patient.effort * patient.cocontraction,
                adapt=0.6 * track,
                insist=insist,
                lag=lag,
                wander=wander * patient.motor_noise,
                onset=0.3,
            )
        changes = [e.time for e in patient.events if e.protocol and e.time > clock]
        return replace(manner, until=min(changes, default=math.inf))


@dataclass(frozen=True)
class Push(Intention):
    """Push in one direction against whatever holds the limb.

    Attributes:
        direction: One of `Limb.directions`, such as "elbow_flexion" or "eversion".
        effort: Share of the person's own strength when fresh, 0 to 1.
    """

    direction: str
    effort: float = 0.3

    def manner(self, limb: Actor, clock: float, pose: Array) -> Manner:
        _check("effort", self.effort, 0, 1)
        if self.direction not in limb.directions:
            remedy = suggest(str(self.direction), limb.directions)
            raise InputError(f"the {limb.anatomy.name} has no '{self.direction}'; {remedy}")
        joint, sign = limb.directions[self.direction]
        pushed = np.arange(len(pose)) == joint
        slack = np.where(pushed, _FIRM, _LOOSE)
        return Manner(_staying(pose), push=sign * self.effort * pushed, slack=slack, onset=0.08)


@dataclass(frozen=True)
class MoveFreely(Intention):
    """Go about everyday movements, without end and never the same twice.

    Attributes:
        speed: Pace relative to healthy adults' daily activities.
    """

    speed: float = 1.0

    def manner(self, limb: Actor, clock: float, pose: Array) -> Manner:
        _check("speed", self.speed, 0.05, 2)
        plan = everyday(limb.anatomy, limb.whim(clock), pose, self.speed)
        plan[:, 0] += clock
        return replace(_skilled(plan, limb), until=plan[-1, 0])
