"""Reference paths of the tool."""

from collections.abc import Callable

import numpy as np

from robots.errors import InputError
from robots.interface import Array

_SAMPLE_RATE = 100.0  # Hz
_BLEND = 0.5  # s in which a movement gathers or loses its speed
_SMOOTHING = 0.03  # s, the SD of a Gaussian, which passes half at 6 Hz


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
    shares = _travelled(times, move_time) - _travelled(times - period / 2, move_time)
    return Path(curve(shares.clip(0, 1)), period)


def laps(curve: Callable[[Array], Array], move_time: float, rest_time: float) -> Path:
    """Go round a closed curve in `move_time` s, and rest. With no rest the pace never changes."""
    period = move_time + rest_time
    times = np.linspace(0, period, round(period * _SAMPLE_RATE) + 1)
    shares = _travelled(times, move_time).clip(0, 1) if rest_time else times / period
    return Path(curve(shares), period)


def point_to_point(stops: Array, move_time: float, dwell_time: float) -> Path:
    """Move straight from each of the stops (k, 3) to the next, and from the last to the first.

    Each movement takes `move_time` s, with minimum jerk. The path begins and ends in the middle
    of the `dwell_time` s at the first stop.
    """
    slot = move_time + dwell_time
    period = len(stops) * slot
    times = np.linspace(0, period, round(period * _SAMPLE_RATE) + 1)
    index = np.minimum(times // slot, len(stops) - 1).astype(int)
    phase = ((times - index * slot - dwell_time / 2) / move_time).clip(0, 1)[:, None]
    share = phase**3 * (10 - 15 * phase + 6 * phase**2)
    return Path((1 - share) * stops[index] + share * np.roll(stops, -1, axis=0)[index], period)


def timed(times: Array, points: Array, rest_time: float | None) -> Path:
    """Follow points (k, 3) at their own rising times (k,), s.

    Args:
        times: Rows far apart are way points, which are joined without overshoot.
        points: m. They are smoothed a little, since a recording's noise would be all its speed.
        rest_time: The rest at each end, s, with the way back between as a mirror of the way out.
            None for a loop, which repeats at once; a gap between its ends is spread over it.
    """
    from scipy.interpolate import PchipInterpolator
    from scipy.ndimage import gaussian_filter1d

    times = times - times[0]
    duration = float(times[-1])
    if rest_time is None:
        points = points - np.outer(times / duration, points[-1] - points[0])
        before = points[-2] if len(points) > 2 else points[0]
        beyond = (before, points[1])
    else:
        beyond = (points[0], points[-1])
    # One more row at each end gives the speed there: the loop's own, or none.
    around = np.concatenate([[times[-2] - duration], times, [duration + times[1]]])
    curve = PchipInterpolator(around, np.vstack([beyond[0], points, beyond[1]]))
    period = duration if rest_time is None else 2 * (duration + rest_time)
    clock = np.linspace(0, period, max(2, round(period * _SAMPLE_RATE)) + 1)[:-1]
    if rest_time is not None:
        clock = np.minimum(clock, period - rest_time - clock).clip(0, duration)
    even = gaussian_filter1d(curve(clock), _SMOOTHING * _SAMPLE_RATE, axis=0, mode="wrap")
    return Path(np.vstack([even, even[0]]), period)


def spline(points: Array, *, closed: bool = False) -> Callable[[Array], Array]:
    """Return a smooth curve through distinct points (k, 3), parametrised by its length.

    A `closed` one goes on from the last point to the first, which need not be given twice.
    """
    from scipy.interpolate import CubicSpline

    if closed:
        repeated = np.linalg.norm(points[-1] - points[0]) < 1e-6
        points = np.vstack([points[:-1] if repeated else points, points[0]])

    def shares(vertices: Array) -> Array:
        length = np.cumsum(np.linalg.norm(np.diff(vertices, axis=0), axis=1))
        return np.concatenate([[0], length / length[-1]])

    curve = CubicSpline(shares(points), points, bc_type="periodic" if closed else "natural")
    dense = np.linspace(0, 1, 200 * len(points))
    lengths = shares(curve(dense))
    return lambda share: curve(np.interp(share, lengths, dense))


def _travelled(times: Array, move_time: float) -> Array:
    """Return the share of the way at times (k,) s since a movement began, with its speed ramps."""
    cruise = cruise_time(move_time)
    blend = move_time - cruise

    def ramp(time: Array) -> Array:
        return time.clip(0, blend) ** 2 / (2 * blend) + (time - blend).clip(0)

    return (ramp(times) - ramp(times - cruise)) / cruise
