"""The Kalman filter, whose measurement is the network's estimate."""

import numpy as np

from robots.interface import Array

_PERSISTENCE = 0.8  # share of a trend that lasts into the next step
_AGILITIES = np.logspace(-3, 3, 13)


class Kalman:
    """Tracks values and their change per step, which fades and is disturbed at random.

    Args:
        agility: Variance of that disturbance over the variance of a measurement. It may be an
            array that broadcasts with the values.
    """

    def __init__(self, agility: Array) -> None:
        self._agility = agility
        self._state: tuple[Array, Array] | None = None
        self._covariance = (np.ones_like(agility), np.zeros_like(agility), agility)

    def __call__(self, measured: Array) -> Array:
        """Take one step's measurement, and return the estimate."""
        if self._state is None:
            self._state = (measured + 0 * self._agility, 0 * measured)
            return self._state[0]
        (value, trend), (vv, vt, tt), q = self._state, self._covariance, self._agility
        value, trend = value + trend, _PERSISTENCE * trend
        vv, vt = vv + 2 * vt + tt + q / 4, _PERSISTENCE * (vt + tt) + q / 2
        tt = _PERSISTENCE**2 * tt + q
        gain, trend_gain, surprise = vv / (vv + 1), vt / (vv + 1), measured - value
        self._state = (value + gain * surprise, trend + trend_gain * surprise)
        self._covariance = (gain, trend_gain, tt - trend_gain * vt)
        return self._state[0]


def fit_agility(trials: list[tuple[Array, Array]]) -> Array:
    """Return each target's best agility, from trials of measurements and truths (m, targets)."""
    squares = np.zeros((len(_AGILITIES), trials[0][0].shape[1]))
    for measured, true in trials:
        track = Kalman(_AGILITIES[:, None])
        estimates = np.array([track(row) for row in measured])
        squares += np.nansum((estimates - true[:, None]) ** 2, axis=0)
    return _AGILITIES[squares.argmin(axis=0)]
