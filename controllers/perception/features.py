"""Time-domain features of a window of EMG, (channels, n)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numba import njit

from robots.interface import Array

MAV, WL, RMS, ZC, SSC = range(5)
"""The columns of `time_domain`."""


@njit(cache=True)
def time_domain(window: Array) -> Array:
    """Return (channels, 5): MAV, waveform length, RMS, zero crossings and slope sign changes.

    Waveform length and the two counts are per sample, so that the window's length drops out.
    """
    channels, length = window.shape
    features = np.empty((channels, 5))
    for c in range(channels):
        x = window[c]
        size = path = power = crossings = turns = 0.0
        for n in range(length):
            size += abs(x[n])
            power += x[n] * x[n]
            if n > 0:
                path += abs(x[n] - x[n - 1])
                crossings += x[n] * x[n - 1] < 0
            if n > 1:
                turns += (x[n] - x[n - 1]) * (x[n - 1] - x[n - 2]) < 0
        features[c, MAV], features[c, WL] = size / length, path / length
        features[c, RMS] = np.sqrt(power / length)
        features[c, ZC], features[c, SSC] = crossings / length, turns / length
    return features


@njit(cache=True)
def autoregression(window: Array, order: int) -> Array:
    """Return Yule-Walker coefficients (channels, order): x[n] = a[0] x[n-1] + a[1] x[n-2] + ...

    The window should have zero mean. A silent channel gives zeros.
    """
    channels, length = window.shape
    found = np.zeros((channels, order))
    for c in range(channels):
        x, a, r = window[c], found[c], np.zeros(order + 1)
        for lag in range(order + 1):
            total = 0.0
            for n in range(lag, length):
                total += x[n] * x[n - lag]
            r[lag] = total
        error = r[0]
        for m in range(order):  # Levinson-Durbin
            if error <= 1e-12 * r[0]:
                break
            reflection, before = r[m + 1], a.copy()
            for j in range(m):
                reflection -= a[j] * r[m - j]
            reflection /= error
            for j in range(m):
                a[j] -= reflection * before[m - 1 - j]
            a[m] = reflection
            error *= 1 - reflection**2
    return found


def fit_scaling(rows: Array, name: str) -> dict[str, Array]:
    """Return the weights `NAME.mean` and `NAME.scale` that z-score rows (n, features)."""
    spread = rows.std(axis=0)
    varies = spread > 1e-9 * np.abs(rows).max(axis=0)
    return {f"{name}.mean": rows.mean(axis=0), f"{name}.scale": np.where(varies, spread, 1.0)}


def scaled(rows: Array, weights: Mapping[str, Any], name: str) -> Array:
    """Z-score rows (..., features) as `fit_scaling` found."""
    return (rows - weights[f"{name}.mean"]) / weights[f"{name}.scale"]
