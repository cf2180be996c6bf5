"""What sample times say: the rate, gaps and jumps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from robots.interface import Array

_LISTED = 3


@dataclass(frozen=True, eq=False)
class Timing:
    """A clock's behaviour. Index i stands for the step from sample i to sample i + 1.

    Attributes:
        rate: Samples per second between gaps and jumps; None if the clock never advances.
        gaps: The steps that skip samples.
        jumps: The steps that go back.
        repeats: The steps that stand still.
        even: Whether most steps are equal.
    """

    rate: float | None
    gaps: NDArray[np.intp]
    jumps: NDArray[np.intp]
    repeats: NDArray[np.intp]
    even: bool


def measure(times: Array) -> Timing:
    """Examine finite sample times in s, shape (n,)."""
    steps = np.diff(times)
    jumps, repeats = np.flatnonzero(steps < 0), np.flatnonzero(steps == 0)
    forward = steps[steps > 0]
    if not len(forward):
        return Timing(None, jumps[:0], jumps, repeats, True)
    usual = float(np.quantile(forward, 0.5, method="lower"))
    even = bool(np.mean(np.abs(forward - usual) < 0.02 * usual) >= 0.6)
    # Stamps taken on arrival come in bursts, so a gap must stand out from those.
    longest = 1.5 * usual if even else 2.5 * np.quantile(forward, 0.95, method="lower")
    gaps = np.flatnonzero(steps > longest)
    regular = steps[(steps >= 0) & (steps <= longest)]
    span = float(regular.sum())
    rate = len(regular) / span
    # Give no more digits than the rounding of the stamps supports.
    doubt = min(max(float(np.ptp(regular)) / span, 1e-9), 2e-3)
    rounded = (float(f"{rate:.{digits}g}") for digits in range(1, 12))
    return Timing(
        next(r for r in rounded if abs(r / rate - 1) <= doubt), gaps, jumps, repeats, even
    )


def describe(timing: Timing, times: Array, lines: NDArray[np.int64] | None) -> list[str]:
    """Word what is irregular about a clock, with the lines of the file if it has any."""

    def where(step: int) -> str:
        return f"{times[step]:.10g} s" + ("" if lines is None else f" (line {lines[step + 1]})")

    notes = []
    for found, what in ((timing.gaps, "gap of"), (timing.jumps, "clock jumps back by")):
        sizes = np.abs(times[found + 1] - times[found])
        largest = np.sort(np.argsort(-sizes, kind="stable")[:_LISTED])
        notes += [f"{what} {sizes[i]:.6g} s after {where(found[i])}" for i in largest]
        if len(found) > _LISTED:
            notes[-1] += f", and {len(found) - _LISTED} more that are no larger"
    if len(timing.repeats):
        notes.append(
            f"{len(timing.repeats)} samples repeat the time before them, first at "
            + where(timing.repeats[0])
        )
    if not timing.even:
        notes.append("samples are unevenly spaced; their times are kept as the file gives them")
    return notes


def count_times(counter: Array, modulus: int, rate: float) -> Array:
    """Return times in s from a packet counter that wraps, so that lost packets leave gaps."""
    if not np.isfinite(counter).all():
        return counter  # for the caller to refuse, as it does any time that is missing
    steps = np.diff(counter) % modulus
    usual = max(float(np.median(steps)), 1.0) if len(steps) else 1.0
    ticks = np.fmax(np.round(steps / usual), 1)
    return np.concatenate([[0.0], np.cumsum(ticks)]) / rate
