"""The `[path]` table."""

from collections.abc import Mapping
from itertools import pairwise
from math import dist
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from robots import Settings
from twin.setups.end_effector import Point

_LONGEST = 600.0  # s
_SHORTEST = 0.5  # s
_FURTHEST = 5.0  # m from the robot's base
_KEPT_RATE = 100.0  # Hz
_LOOP_GAP = 0.005  # m between the ends of a timed path, up to which it is a loop
_WIDEST_GAP = 0.03  # m, that `closed` may spread over a loop


class PathSettings(Settings):
    """The hand's path: out, rest, back, rest, over and over. By default an arc about the elbow."""

    move_time: float = Field(default=20.0, ge=0.5, le=600)
    """Time for one way, or for one lap, s. A timed path has its own."""
    rest_time: float = Field(default=10.0, ge=0, le=600)
    """Rest at each end, or after each lap, s. A timed loop has none."""
    start_angle: float = Field(default=0.2, ge=0, le=2.5)
    """Elbow flexion at which the arc starts, rad."""
    speed: float = Field(default=0.1, ge=0, le=2)
    """Speed along the arc, rad/s."""
    points: tuple[Point, ...] | None = Field(default=None, min_length=2, max_length=1000)
    """Instead of the arc, a smooth curve through these points [x, y, z], m."""
    closed: bool | None = None
    """Whether to go round and round, not out and back. Unset: only if a timed path ends where it
    began."""
    file: str | None = None
    """Instead, a table with time, x, y and z, or a run folder. It is copied into the next three."""
    source: str = ""
    """The file that the timed path came from."""
    times: tuple[float, ...] = ()
    """A timed path's rising times, s."""
    positions: tuple[Point, ...] = ()
    """Its [x, y, z] at each time, m."""

    @field_validator("points")
    @classmethod
    def _distinct(cls, points: tuple[Point, ...] | None) -> tuple[Point, ...] | None:
        if points and any(dist(a, b) < 1e-6 for a, b in pairwise(points)):
            raise ValueError(
                "a point repeats the one before it; remove it, or give a recording as path.file"
            )
        return points

    @model_validator(mode="before")
    @classmethod
    def _copy_file(cls, table: Any) -> Any:
        # A stored run must replay and report the same after the file has changed or gone.
        if not isinstance(table, Mapping) or not isinstance(table.get("file"), str | Path):
            return table
        return {**table, **_read(Path(table["file"])), "file": None}

    @model_validator(mode="after")
    def _check_choice(self) -> Self:
        if self.points and (self.times or self.positions):
            raise ValueError("points and a timed path (file, or times) are both given; keep one")
        if self.times or self.positions:
            self._check_timed()
        elif self.closed and len(set(self.points or ())) < 3:
            raise ValueError("closed needs three different points or more, or a file; give them")
        return self

    def _check_timed(self) -> None:
        name = self.source or "the timed path"
        if len(self.times) != len(self.positions):
            raise ValueError(
                f"there are {len(self.times)} times and {len(self.positions)} positions; give one "
                "position for each time"
            )
        if len(self.times) < 2 or any(a >= b for a, b in pairwise(self.times)):
            raise ValueError("give two times or more, each later than the one before")
        if not _SHORTEST <= (duration := self.times[-1] - self.times[0]) <= _LONGEST:
            raise ValueError(
                f"{name} lasts {duration:g} s, not {_SHORTEST:g} to {_LONGEST:g} s; cut it, or "
                "state its unit, as in 'time [ms]'"
            )
        if (furthest := np.abs(self.positions).max()) > _FURTHEST:
            raise ValueError(
                f"{name} goes {furthest:g} m from the robot's base; state its units, as in 'x [mm]'"
            )
        if self.closed and self._gap > _WIDEST_GAP:
            raise ValueError(
                f"{name} ends {1000 * self._gap:.0f} mm from its start, too far to close; bring "
                "it back there, or leave closed out"
            )

    @property
    def _gap(self) -> float:
        return dist(self.positions[0], self.positions[-1])

    @property
    def loops(self) -> bool:
        """Whether the path goes round and round."""
        if self.closed is None:
            return bool(self.times) and self._gap <= _LOOP_GAP
        return self.closed

    @property
    def origin(self) -> str:
        """The settings to change if the path will not do."""
        if self.times:
            return "path.file" if self.source else "path.positions"
        return "path.points" if self.points else "path.start_angle, path.speed"


def _read(path: Path) -> dict[str, Any]:
    """Return a file's timed path as settings."""
    from twin.formats.datasets import read_path

    times, points = read_path(path)
    table = np.column_stack([times, points])
    if len(times) > 1.5 * _KEPT_RATE * times[-1] + 2:
        # Means of short stretches, which alias less than every nth row would. The ends stay.
        inner = table[1:-1]
        edges = np.flatnonzero(np.diff(np.round(inner[:, 0] * _KEPT_RATE), prepend=-1))
        means = np.add.reduceat(inner, edges) / np.diff(edges, append=len(inner))[:, None]
        table = np.vstack([table[0], means, table[-1]])
    table = table.round(6)
    return {"source": path.name, "times": table[:, 0].tolist(), "positions": table[:, 1:].tolist()}
