"""Tables of movement: checking a user's, and inventing everyday ones."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from human_models.anatomy.parts import Anatomy
from robots import InputError
from robots.errors import suggest
from robots.interface import Array

_LARGEST_ANGLE = 3.5
_STEP = 0.01


def minimum_jerk(share: Array) -> Array:
    """Return how much of a smooth movement is done at a share of its time."""
    x = np.clip(share, 0, 1)
    return x**3 * (10 - 15 * x + 6 * x**2)


def finite(name: str, values: object) -> Array:
    """Return values as a new array, or raise `InputError` unless all are finite numbers."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} should be numbers, in rows of equal length") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; fill or cut the gaps")
    return array


def joint_index(name: str, joints: Sequence[str]) -> int:
    """Return a joint's index, or raise `InputError` with the nearest name."""
    if name not in joints:
        raise InputError(f"no joint '{name}'; {suggest(str(name), joints)}")
    return joints.index(name)


def as_angles(
    angles: ArrayLike | Mapping[str, ArrayLike], joints: Sequence[str], others: Array
) -> Array:
    """Return checked angles in the shape of `others`, which fills in joints that are not named."""
    if isinstance(angles, Mapping):
        table = others.copy()
        for name, values in angles.items():
            column = finite(f"the angle of '{name}'", values)
            if column.shape not in ((), table.shape[:-1]):
                raise InputError(
                    f"'{name}' has shape {column.shape}; give one angle, or one for each time"
                )
            table[..., joint_index(name, joints)] = column
    else:
        table = finite("angles", angles)
    if table.shape != others.shape:
        raise InputError(
            f"the angles have shape {table.shape}; give {others.shape} for {', '.join(joints)}, "
            "or give joints by name"
        )
    if np.abs(table).max() > _LARGEST_ANGLE:
        raise InputError(f"no joint turns {np.abs(table).max():g} rad; give radians, not degrees")
    return table


def as_plan(
    times: ArrayLike,
    angles: ArrayLike | Mapping[str, ArrayLike],
    joints: Sequence[str],
    pose: Array,
) -> Array:
    """Return rows of a time and all joint angles. Joints that are not named stay at `pose`."""
    clock = finite("times", times)
    if clock.ndim != 1 or not len(clock) or (np.diff(clock) <= 0).any():
        raise InputError("times should be one row of seconds, each later than the one before")
    table = as_angles(angles, joints, np.tile(pose, (len(clock), 1)))
    return np.ascontiguousarray(np.column_stack([clock, table]))


def everyday(anatomy: Anatomy, random: np.random.Generator, start: Array, speed: float) -> Array:
    """Invent about half a minute of daily activity, as a plan that starts and ends at rest.

    Each movement goes to a posture near an everyday one. The joints start and finish at slightly
    different times, the path bows, and a movement may begin before the last has ended.
    """
    postures = np.radians(anatomy.postures)
    low, high = np.radians([joint.span for joint in anatomy.joints]).T
    span = high - low
    strokes, pose, time, last = [], start, 0.15, -1
    for _ in range(20):
        goes_home = last > 0 and random.random() < 0.5
        others = np.array([k for k in range(1, len(postures)) if k != last])
        odds = 1 / (others + 2)
        last = 0 if goes_home else int(random.choice(others, p=odds / odds.sum()))
        goal = postures[last] + 0.055 * span * random.standard_normal(len(span))
        goal = goal.clip(low + 0.06 * span, high - 0.08 * span)
        distance = np.abs((goal - pose) / span).max()
        duration = (0.7 + 1.05 * distance) * random.lognormal(0, 0.18) / speed
        starts = time + duration * random.uniform(0, 0.12, len(span))
        lengths = duration * random.uniform(0.82, 1.0, len(span))
        bow = 0.06 * distance * span * random.standard_normal(len(span))
        strokes.append((starts, lengths, goal - pose, bow))
        pause = random.exponential(0.35) / speed if random.random() < 0.6 else -0.15 * duration
        pose, time = goal, time + duration + pause
    end = max((starts + lengths).max() for starts, lengths, _, _ in strokes) + 0.2
    times = np.arange(0, end, _STEP / min(1.0, speed))
    angles = np.tile(start, (len(times), 1))
    for starts, lengths, travel, bow in strokes:
        done = minimum_jerk((times[:, None] - starts) / lengths)
        angles += travel * done + 4 * bow * done * (1 - done)
    return np.column_stack([times, angles])
