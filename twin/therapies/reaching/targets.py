"""Laying out the centre and the targets within the patient's range."""

from typing import NamedTuple

import numpy as np

from robots import InputError
from robots.arm_map import ARM_ANGLES
from robots.interface import Array
from twin.setups.arm import ArmSetup

_STEP = 0.01  # m by which a reach is shortened
_WORTHWHILE = 0.04  # m; if a reach would be shorter, the centre moves
_SHORTEST = 0.02  # m
_SEARCH = np.arange(-12, 13) * 0.02  # m from the hand's resting place, along x and along y
_SOLVER_STEPS = 20  # enough from the resting pose; more only delay the answer "out of reach"
_PLACING = np.array([name != "pronation" for name in ARM_ANGLES])  # the joints that move the palm


class Star(NamedTuple):
    """The places of a centre-out exercise, in the base frame.

    Attributes:
        centre: (3,) m.
        targets: (k, 3) m, in the order in which they come.
        narrowing: How the patient's range changed them; empty if it did not.
    """

    centre: Array
    targets: Array
    narrowing: str


def lay_out(setup: ArmSetup, directions: Array, distance: float) -> Star:
    """Put targets `distance` m from the resting hand, or as far as the patient's range allows.

    Args:
        setup: The patient's arm and range.
        directions: Angles (k,) in the level plane, rad: 0 is outward and pi/2 is forward.
        distance: m.
    """
    arm = setup.arm
    outward = -1.0 if setup.scenario.patient.side == "right" else 1.0
    forward, left = arm.shoulder.rotation.T[:2]
    ways = np.outer(np.cos(directions), outward * left) + np.outer(np.sin(directions), forward)
    rest = centre = arm.palm(arm.home)
    lengths = _lengths(setup, centre, ways, distance)
    if lengths.min() < min(distance, _WORTHWHILE):
        other = _roomiest(setup, rest, distance)
        if (theirs := _lengths(setup, other, ways, distance)).min() > lengths.min():
            centre = other
            lengths = theirs
    if lengths.min() < min(distance, _SHORTEST):
        asked = (arm.reach(point, arm.home) for point in rest + distance * ways)
        poses = np.array([arm.home, *(pose for pose in asked if pose is not None)])
        excess = np.where(_PLACING, setup.range.excess(poses), -np.inf)
        joint = int(excess.max(axis=0).argmax())
        raise InputError(
            f"the patient's {ARM_ANGLES[joint]}, with {setup.range.describe(joint)}, leaves no "
            f"room for reaches of {100 * _SHORTEST:g} cm at this table; change patient.range, "
            "safety.stretch, layout.forearm_support or exercise.directions"
        )
    shortened = {
        f"{100 * length:.0f} cm at {np.degrees(direction):.0f} deg": None
        for direction, length in zip(directions, lengths, strict=True)
        if length < distance
    }
    notes = []
    if shortened:
        notes.append(f"reaches of {', '.join(shortened)} instead of {100 * distance:g} cm")
    if centre is not rest:
        notes.append(f"the centre is moved by {100 * np.linalg.norm(centre - rest):.0f} cm")
    return Star(centre, centre + lengths[:, None] * ways, "; ".join(notes))


def _allowed(setup: ArmSetup, point: Array) -> bool:
    """Return whether the palm can be at `point` (3,) with every joint clear of its range's ends."""
    pose = setup.arm.reach(point, setup.arm.home, _SOLVER_STEPS)
    if pose is None:
        return False
    margin = np.minimum(setup.margin, np.ptp(setup.range.allowed, axis=0) / 4)
    return bool((setup.range.excess(pose) <= -margin)[_PLACING].all())


def _lengths(setup: ArmSetup, centre: Array, ways: Array, distance: float) -> Array:
    """Return how far (k,), up to `distance` m, the palm may go from `centre` along ways (k, 3)."""
    lengths = np.zeros(len(ways))
    for index, way in enumerate(ways):
        for length in (*np.arange(0, distance - _STEP / 2, _STEP), distance):
            if not _allowed(setup, centre + length * way):
                break
            lengths[index] = length
    return lengths


def _roomiest(setup: ArmSetup, rest: Array, distance: float) -> Array:
    """Return the place (3,) level with `rest` that is furthest from all that is not allowed."""
    from scipy.ndimage import distance_transform_edt

    shifts = np.array([[x, y, 0.0] for x in _SEARCH for y in _SEARCH])
    allowed = np.reshape([_allowed(setup, rest + shift) for shift in shifts], (len(_SEARCH), -1))
    room = distance_transform_edt(np.pad(allowed, 1), _SEARCH[1] - _SEARCH[0])[1:-1, 1:-1]
    # Of places with about the same room, the nearest.
    merit = np.minimum(room.ravel(), distance) - 0.1 * np.linalg.norm(shifts, axis=1)
    return rest + shifts[np.where(allowed.ravel(), merit, -np.inf).argmax()]
