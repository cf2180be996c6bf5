"""The Kalman filter, whose measurement is the network's estimate."""

import numpy as np

from robots.interface import Array

_PERSISTENCE = 0.8  # share of a trend that lasts into the next step
_NOISE_RATIOS = np.logspace(-3, 3, 13)
NOISE_RATIO = "agility"
"""The name under which a model's weights store the noise ratio."""


class Kalman:
    """Tracks x = (value, its change per step) from measurements z of the value.

        x <- F x + G w,    z = x_0 + v,    F = [[1, 1], [0, 0.8]],    G = (1/2, 1)

    The covariance P is in units of R = var(v), so that Q = noise_ratio G G^T and R = 1.

    Args:
        noise_ratio: var(w) / var(v). It may be an array that broadcasts with the values.
    """

    def __init__(self, noise_ratio: Array) -> None:
        self._noise_ratio = noise_ratio
        self._state: tuple[Array, Array] | None = None
        self._covariance = (np.ones_like(noise_ratio), np.zeros_like(noise_ratio), noise_ratio)

    def __call__(self, measured: Array) -> Array:
        """Take one step's measurement, and return the estimate."""
        q = self._noise_ratio
        if self._state is None:
            self._state = (measured + 0 * q, 0 * measured)
            return self._state[0]
        value, trend = self._state
        p00, p01, p11 = self._covariance
        value = value + trend
        p00 = p00 + 2 * p01 + p11 + q / 4
        p01 = _PERSISTENCE * (p01 + p11) + q / 2
        p11 = _PERSISTENCE**2 * p11 + q
        innovation = measured - value
        gain = (p00 / (p00 + 1), p01 / (p00 + 1))
        self._state = (value + gain[0] * innovation, _PERSISTENCE * trend + gain[1] * innovation)
        self._covariance = (*gain, p11 - gain[1] * p01)
        return self._state[0]


def fit_noise_ratio(trials: list[tuple[Array, Array]]) -> Array:
    """Return each target's best ratio, from trials of measurements and truths (m, targets)."""
    squares = np.zeros((len(_NOISE_RATIOS), trials[0][0].shape[1]))
    for measured, true in trials:
        track = Kalman(_NOISE_RATIOS[:, None])
        estimates = np.array([track(row) for row in measured])
        squares += np.nansum((estimates - true[:, None]) ** 2, axis=0)
    return _NOISE_RATIOS[squares.argmin(axis=0)]
