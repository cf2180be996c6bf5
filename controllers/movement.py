"""A stored movement, read at any time and speed by Lanczos resampling."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from robots.interface import Array

STEP = 0.02
"""Time from one stored point to the next, s."""

RESTART_TIME = 0.5
"""Time constant with which a movement gathers speed after a pause, s."""

_LOBES = 3


@njit(cache=True)
def lanczos(points: Array, at: float) -> Array:
    """Interpolate evenly spaced points (k, n) at a fractional row. Past the ends they repeat."""
    total, value = 0.0, np.zeros(points.shape[1])
    at = min(max(at, -_LOBES), len(points) + _LOBES)
    for row in range(math.floor(at) - _LOBES + 1, math.floor(at) + _LOBES + 1):
        weight = np.sinc(at - row) * np.sinc((at - row) / _LOBES)
        total += weight
        for column in range(len(value)):
            value[column] += weight * points[min(max(row, 0), len(points) - 1), column]
    # The raw weights sum to as little as 0.994, which would make a constant ripple.
    return value / total


@dataclass(frozen=True, eq=False)
class Movement:
    """Joint positions (k, n), `STEP` apart, that leave the start pose and return to it."""

    points: Array

    @property
    def duration(self) -> float:
        """How long it takes at its own speed, s."""
        return (len(self.points) - 1) * STEP

    def at(self, time: float) -> Array:
        """Return the joint positions (n,) at `time` s from its beginning."""
        return lanczos(self.points, time / STEP)

    def slowed(self, factor: float) -> "Movement":
        """Return the same movement, taking `factor` times as long."""
        count = math.ceil((len(self.points) - 1) * factor) + 1
        rows = np.linspace(0, len(self.points) - 1, count)
        return Movement(np.array([lanczos(self.points, row) for row in rows]))
