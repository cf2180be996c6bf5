"""Least squares on torque equations that are linear in their unknowns, with uncertainties."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from robots.interface import Array
from twin.recording.stream import Stream
from twin.safety.supervisor import State

_WINDOW = 0.24  # s of the low-pass window, which halves the power at 3 Hz
_STEP = 0.04  # s between smoothed samples
_MIN_ROWS = 50
_PRECISION = 0.25  # the widest 95 % interval, relative to the value, that counts as a result
_NOISE_FLOOR = 1e-3  # N m


@dataclass(frozen=True)
class Unknown:
    """A setting to fit.

    Attributes:
        key: Its dotted name in a scenario.
        joint: Its joint, if the setting has a value for each.
        unit: Its unit.
        before: Its value in the recorded scenario.
        small: A size below which the value hardly matters, and need not be known relatively.
        bounds: The values that the setting accepts.
    """

    key: str
    joint: str | None
    unit: str
    before: float
    small: float
    bounds: tuple[float, float] = (0.0, math.inf)


@dataclass(frozen=True)
class Estimate:
    """What the data say about an unknown.

    Attributes:
        unknown: The setting.
        value: The fitted value, or the value before if the data cannot determine it.
        uncertainty: Half the width of its 95 % interval; None if it is not determined.
        reason: Why it is not determined; empty if it is.
    """

    unknown: Unknown
    value: float
    uncertainty: float | None = None
    reason: str = ""


def undetermined(unknown: Unknown, reason: str) -> Estimate:
    """Leave a setting as it was."""
    return Estimate(unknown, unknown.before, None, reason)


@dataclass(frozen=True, eq=False)
class Equations:
    """One run's smoothed torques at k instants on n axes: measured = before + slopes @ changes.

    Attributes:
        times: s, (k,).
        measured: (k, n).
        before: The twin's torques for the same motion, (k, n).
        slopes: Their change with each of p unknowns, then with each sensor error, (k, n, p + e).
        usable: Where the model can be trusted, (k, n).
    """

    times: Array
    measured: Array
    before: Array
    slopes: Array
    usable: NDArray[np.bool_]

    def after(self, estimates: Sequence[Estimate]) -> Array:
        """Return the torques (k, n) of the twin with the p estimates, and no sensor error."""
        changes = [estimate.value - estimate.unknown.before for estimate in estimates]
        return self.before + self.slopes[..., : len(changes)] @ changes


class Smoother:
    """Low-pass filters and thins a run's cycles, leaving out brakes, lost cycles and bad readings.

    Every term of an equation passes the same filter, so the equation still holds afterwards.
    """

    def __init__(self, stream: Stream, readings: Array) -> None:
        """`readings` (cycles, channels) must be finite wherever a sample is taken."""
        time, state = stream.read("time", "safety.state").T
        self.period = 1 / stream.rate
        self._window = np.hanning(max(round(_WINDOW * stream.rate), 3) + 2)[1:-1]
        self._window /= self._window.sum()
        good = np.isfinite(readings).all(axis=1) & (state != State.BRAKE)
        good[1:] &= np.abs(np.diff(time) * stream.rate - 1) < 0.5
        # One more on each side, for derivatives.
        size, bad = len(self._window) + 2, np.concatenate([[0], np.cumsum(~good)])
        starts = np.arange(0, len(time) - size + 1, max(1, round(_STEP * stream.rate)))
        self._starts = starts[bad[starts + size] == bad[starts]] + 1
        self.times = self(time)

    def __call__(self, values: Array) -> Array:
        """Take (cycles, ...) to (k, ...)."""
        total = np.zeros((len(self._starts), *values.shape[1:]))
        for offset, weight in enumerate(self._window):
            total += weight * values[self._starts + offset]
        return total

    def derivatives(self, values: Array) -> tuple[Array, Array]:
        """Return the central first and second derivatives at every cycle, unsmoothed."""
        padded = np.concatenate([values[:1], values, values[-1:]])
        speed = (padded[2:] - padded[:-2]) / (2 * self.period)
        return speed, np.diff(padded, 2, axis=0) / self.period**2


def estimate(
    unknowns: Sequence[Unknown],
    errors: Sequence[float],
    gain: float,
    runs: Sequence[Equations],
    barred: Mapping[Unknown, str],
) -> list[Estimate]:
    """Fit all unknowns together, and keep those that come out precisely and in range.

    Args:
        unknowns: The p settings.
        errors: The assumed standard deviation of each sensor error. They are fitted too, so that
            what they could explain widens the intervals and does not pass for a result.
        gain: The assumed relative error of the measured torque's scale, which no fit can see.
        runs: The equations.
        barred: Reasons why some unknowns cannot be determined, whatever the fit says.
    """
    axes = list(_by_axis(runs))
    if not axes:
        return [undetermined(u, barred.get(u, "there is too little movement")) for u in unknowns]
    # The settings are all but free; this only keeps the problem regular.
    spread = np.array([*(100 * max(abs(u.before), u.small) for u in unknowns), *errors])
    noise = [max(float(gap.std()), _NOISE_FLOOR) for _, gap in axes]
    for _ in range(4):
        weighted = [(a * spread / s, gap / s) for (a, gap), s in zip(axes, noise, strict=True)]
        covariance = np.linalg.inv(np.eye(len(spread)) + sum(a.T @ a for a, _ in weighted))
        changes = spread * (covariance @ sum(a.T @ gap for a, gap in weighted))
        noise = [_effective_noise(gap - a @ changes) for a, gap in axes]
    values = changes[: len(unknowns)] + [u.before for u in unknowns]
    deviations = (spread * np.sqrt(np.abs(np.diag(covariance))))[: len(unknowns)]
    margins = 1.96 * np.hypot(
        deviations, gain * np.maximum(np.abs(values), [u.small for u in unknowns])
    )
    return [
        undetermined(u, barred[u]) if u in barred else _judge(u, value, margin)
        for u, value, margin in zip(unknowns, values.tolist(), margins.tolist(), strict=True)
    ]


def _by_axis(runs: Sequence[Equations]) -> Iterator[tuple[Array, Array]]:
    for axis in range(runs[0].measured.shape[1] if runs else 0):
        slopes = np.concatenate([run.slopes[run.usable[:, axis], axis] for run in runs])
        gaps = [(run.measured - run.before)[run.usable[:, axis], axis] for run in runs]
        if len(slopes) >= _MIN_ROWS:
            yield slopes, np.concatenate(gaps)


def _effective_noise(residual: Array) -> float:
    """Return the size of white noise that would tell as little as this correlated residual."""
    spectrum = np.abs(np.fft.rfft(residual, 2 * len(residual))) ** 2
    covariance = np.fft.irfft(spectrum)[: len(residual)] / len(residual)
    positive = covariance[: int(np.argmax(np.append(covariance, 0) <= 0))]
    return max(math.sqrt(max(2 * positive.sum() - covariance[0], 0)), _NOISE_FLOOR)


def _judge(unknown: Unknown, value: float, margin: float) -> Estimate:
    low, high = unknown.bounds
    found = f"{value:.3g} ± {margin:.2g} {unknown.unit}".strip()
    if not margin <= _PRECISION * max(abs(value), unknown.small):
        return undetermined(unknown, f"the data leave it at {found}")
    if not low - margin <= value <= high + margin:
        return undetermined(unknown, f"the fit gives {found}, which is out of range")
    return Estimate(unknown, float(f"{min(max(value, low), high):.4g}"), margin)
