"""The movement that is replayed: drinking, or one that was taught by demonstration or in a file."""

import math
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from controllers.movement import STEP
from controllers.tasks import ExoTask
from human_models.movements import minimum_jerk
from robots import InputError, Settings
from robots.arm_map import ARM_ANGLES
from robots.errors import suggest
from robots.interface import Array
from twin.therapies.strokes import through

# Take a cup, bring it to the mouth, sip, and put it back; in degrees. The paper gives a plot only.
_CUP, _MOUTH = (48, 12, 12, 35, 0), (58, 22, 12, 104, 15)
_DRINKING = ((_CUP, _MOUTH, _MOUTH, _CUP), (2.0, 2.6, 0.8, 2.6, 2.0))

_LONGEST = 300.0  # s
_KEPT_RATE = 25.0  # Hz
_SMOOTHING = 0.08  # s, the SD of a Gaussian; it passes half at 2.3 Hz, and no tremor
_SPARSE = 0.2  # s between rows, beyond which they are way points
_STILL = 0.02  # rad
_JOINING_SPEED = 0.3  # rad/s, on average
_ARM_KINDS = ("robot_angle", "angle", "position")


class Taught(Settings):
    """The movement, and how often it is made. Without a file or angles, it is drinking."""

    file: str | None = None
    """A run folder or a table to take the movement from. It is copied into the next three keys."""
    source: str = ""
    """The file that the movement came from."""
    times: tuple[float, ...] = ()
    """Rising times, s."""
    angles: dict[str, tuple[float, ...]] = Field(default_factory=dict)
    """An angle at each time, rad, for any of the arm's angles or else of the robot's joints."""
    cycles: int = Field(default=5, ge=1, le=1000)
    """How often it is made. After that the robot rests until the run's duration is up."""
    rest_time: float = Field(default=5.0, ge=1, le=600)
    """Rest before each cycle, s."""

    @model_validator(mode="before")
    @classmethod
    def _copy_file(cls, table: Any) -> Any:
        # A stored run must replay and report the same after the file has changed or gone.
        if not isinstance(table, Mapping) or not isinstance(table.get("file"), str | Path):
            return table
        return {**table, **_read(Path(table["file"])), "file": None}

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        if bool(self.times) != bool(self.angles):
            raise ValueError("times and angles go together; give both, or a file")
        if len(self.times) == 1 or any(a >= b for a, b in pairwise(self.times)):
            raise ValueError("give two times or more, each later than the one before")
        if self.times and self.times[-1] - self.times[0] > _LONGEST:
            raise ValueError(f"it lasts over {_LONGEST:g} s; cut it, or give its times in seconds")
        for name, values in self.angles.items():
            if len(values) != len(self.times):
                raise ValueError(f"angles.{name} has {len(values)} values; give one for each time")
        return self

    @property
    def origin(self) -> str:
        """The setting to change if the movement will not do."""
        return f"the movement in {self.source}" if self.source else "movement or layout.start"

    def lay_out(self, task: ExoTask) -> tuple[Array, Array]:
        """Return the joint positions (k, n) of `angles`, `STEP` apart, and the poses asked for."""
        joints = {task.spec.joints[j]: j for j in task.arm.indices}
        by_arm = bool(self.angles.keys() & set(ARM_ANGLES))
        columns = {name: j for j, name in enumerate(ARM_ANGLES)} if by_arm else joints
        home = task.start_pose if by_arm else task.start
        rows = np.tile(home, (len(self.times), 1))
        for name, values in self.angles.items():
            if name in columns:
                rows[:, columns[name]] = values
            elif by_arm or name not in task.spec.joints:
                raise InputError(
                    f"{self.origin}: '{name}' is no angle of the arm; {suggest(name, ARM_ANGLES)}"
                    + ("" if by_arm else f" (or give the joints {', '.join(joints)})")
                )
        if np.abs(rows).max() > 2 * np.pi:
            raise InputError(f"{self.origin}: no joint turns so far; are degrees marked as rad?")
        if np.ptp(rows, axis=0).max() < 2 * _STILL:
            raise InputError(f"{self.origin}: nothing moves; demonstrate it again")
        rows = _joined(home, _trimmed(_even(np.array(self.times) - self.times[0], rows)))
        return (task.arm.joints(rows), rows) if by_arm else (rows, task.arm.pose(rows))


def drinking(start: Array) -> Array:
    """Return the poses (k, 5) of the built-in movement from a start pose (5,), `STEP` apart."""
    return through(start, list(np.radians(_DRINKING[0])), _DRINKING[1])


def _read(path: Path) -> dict[str, Any]:
    """Return a file's movement as settings. A run on an exoskeleton gives the arm's angles."""
    from twin.formats.datasets import read_movement

    names, times, values = read_movement(path, _ARM_KINDS)
    if len(times) > 2 * _KEPT_RATE * times[-1]:
        # Means of short stretches, which alias less than every nth row would.
        edges = np.flatnonzero(np.diff(np.floor(times * _KEPT_RATE + 1e-6), prepend=-1))
        counts = np.diff(edges, append=len(times))[:, None]
        table = np.add.reduceat(np.column_stack([times, values]), edges) / counts
        times, values = table[:, 0], table[:, 1:]
    angles = dict(zip(names, values.T.round(5).tolist(), strict=True))
    return {"source": path.name, "times": times.round(5).tolist(), "angles": angles}


def _even(times: Array, rows: Array) -> Array:
    """Resample to `STEP`, and smooth so that it starts and ends at rest."""
    grid = np.minimum(np.arange(math.ceil(times[-1] / STEP) + 1) * STEP, times[-1])
    if np.median(np.diff(times)) > _SPARSE:
        from scipy.interpolate import PchipInterpolator

        # Unlike a spline it never overshoots a way point.
        ends = np.concatenate([[times[0] - 1], times, [times[-1] + 1]])
        even = PchipInterpolator(ends, np.vstack([rows[0], rows, rows[-1]]))(grid)
    else:
        even = np.column_stack([np.interp(grid, times, column) for column in rows.T])
    reach = round(4 * _SMOOTHING / STEP)
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) * STEP / _SMOOTHING) ** 2)
    padded = np.pad(even, ((2 * reach, 2 * reach), (0, 0)), mode="edge")
    return np.column_stack([np.convolve(c, bell / bell.sum(), "valid") for c in padded.T])


def _trimmed(rows: Array) -> Array:
    """Drop the waiting before and after a demonstration."""
    left, arriving = (np.abs(rows - end).max(axis=1) > _STILL for end in (rows[0], rows[-1]))
    margin = round(0.5 / STEP)
    return rows[
        max(0, left.argmax() - margin) : len(rows) - max(0, arriving[::-1].argmax() - margin)
    ]


def _joined(home: Array, rows: Array) -> Array:
    """Lead in from `home`, and back to it."""

    def lead(goal: Array) -> Array:
        time = math.sqrt(np.abs(goal - home).max() / _JOINING_SPEED) * 1.5
        shares = np.linspace(0, 1, math.ceil(time / STEP) + 1, endpoint=False)
        return home + np.outer(minimum_jerk(shares), goal - home)

    return np.concatenate([lead(rows[0]), rows, lead(rows[-1])[::-1]])
