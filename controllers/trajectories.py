"""Reference paths of the tool."""

from collections.abc import Callable

import numpy as np

from robots.errors import InputError
from robots.interface import Array

_SAMPLE_RATE = 100.0  # Hz
_BLEND = 0.5  # s in which a movement gathers or loses its speed


class Path:
    """A point that moves in the base frame, and starts again after `period` s."""

    def __init__(self, points: Array, period: float) -> None:
        """Take positions (k, 3) in m, evenly spaced in time from 0 to `period` inclusive."""
        self.points = np.array(points, dtype=float)
        shape = self.points.shape
        if shape[1:] != (3,) or shape[0] < 2 or not np.isfinite(self.points).all():
            raise InputError(
                f"a path's points have shape {shape}; give two or more finite [x, y, z]"
            )
        if not 0 < period < np.inf:
            raise InputError(f"a path's period is {period}; give a time above 0 s")
        self.points.setflags(write=False)
        self.period = period
        self.times = np.linspace(0, period, len(self.points))
        self._per_second = (len(self.points) - 1) / period
        self._steps = np.diff(self.points, axis=0, append=self.points[-1:])

    def position(self, time: float) -> Array:
        """Return the position at `time` s, (3,), m."""
        index, share = divmod(time % self.period * self._per_second, 1.0)
        return self.points[int(index)] + share * self._steps[int(index)]

    def velocity(self, time: float) -> Array:
        """Return the velocity at `time` s, (3,), m/s."""
        return self._steps[int(time % self.period * self._per_second)] * self._per_second

    def positions(self, times: Array) -> Array:
        """Return the positions at times (k,) s, (k, 3), m."""
        index, share = np.divmod(times % self.period * self._per_second, 1.0)
        return self.points[index.astype(int)] + share[:, None] * self._steps[index.astype(int)]


def cruise_time(move_time: float) -> float:
    """Return how long a movement of `move_time` s would take without its two speed ramps."""
    return move_time - min(_BLEND, move_time / 2)


def there_and_back(curve: Callable[[Array], Array], move_time: float, rest_time: float) -> Path:
    """Travel a curve at a steady pace, rest, return, and rest.

    Args:
        curve: Takes shares of the way (k,), 0 to 1, to positions (k, 3).
        move_time: Time for one way, s.
        rest_time: Time at each end, s.
    """
    period = 2 * (move_time + rest_time)
    times = np.linspace(0, period, round(period * _SAMPLE_RATE) + 1)
    cruise = cruise_time(move_time)
    blend = move_time - cruise

    def ramp(time: Array) -> Array:
        return time.clip(0, blend) ** 2 / (2 * blend) + (time - blend).clip(0)

    def travelled(time: Array) -> Array:
        return (ramp(time) - ramp(time - cruise)) / cruise

    return Path(curve((travelled(times) - travelled(times - period / 2)).clip(0, 1)), period)


def spline(points: Array) -> Callable[[Array], Array]:
    """Return a smooth curve through distinct points (k, 3), parametrised by its length."""
    from scipy.interpolate import CubicSpline

    def shares(vertices: Array) -> Array:
        length = np.cumsum(np.linalg.norm(np.diff(vertices, axis=0), axis=1))
        return np.concatenate([[0], length / length[-1]])

    curve = CubicSpline(shares(points), points, bc_type="natural")
    dense = np.linspace(0, 1, 200 * len(points))
    lengths = shares(curve(dense))
    return lambda share: curve(np.interp(share, lengths, dense))
