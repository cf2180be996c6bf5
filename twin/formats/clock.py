"""What sample times say: the rate, gaps and jumps."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from robots.errors import InputError
from robots.interface import Array
from twin.formats.naming import matches
from twin.formats.source import Options
from twin.formats.units import to_si

TIME_TITLE = re.compile(
    r"(?:t|times?|timer|time[ _]?stamps?|date[ _]?time|elapsed(?:[ _]time)?|zeit|temps|tiempo)"
    r"(?:[ _](s|sec|seconds|us|ns))?|(seconds|sec)",
    re.IGNORECASE,
)
LATEST = 1e15  # s; no clock reads more
_EPOCH = (1e9, 2.2e9)  # s since 1970: the years 2001 to 2039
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
    forward = steps[steps > 1e-12]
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
    rounding = max(float(np.ptp(regular)), 2 * float(np.spacing(abs(times[-1]))))
    doubt = min(max(rounding / span, 1e-9), 2e-3)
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


def to_seconds(
    stamps: Array, label: str, unit: str | None, options: Options, where: str, notes: list[str]
) -> Array:
    """Convert a time column in place. `unit` is what the file states, `where` is for messages."""
    if not unit and (named := re.search(r"(?i)(?:^|[ _])(s|sec|seconds|us|ns)$", label)):
        unit = named[1]
    for rule in options.unit:
        pattern, _, given = rule.rpartition("=")
        unit = given if pattern and "*" not in pattern and matches(pattern, label) else unit
    remedy = f"--unit '{label}=s' or --unit '{label}=ms'"
    for fraction, factor in (("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if not unit and _EPOCH[0] < stamps[0] / factor < _EPOCH[1]:
            unit = fraction
            notes.append(
                f"'{label}' has no unit and is read as {unit} since 1970; else pass --unit"
            )
    if not unit and not options.seconds:
        steps = np.diff(stamps[:1000])
        if (steps > 0).any() and np.median(steps[steps > 0]) >= 0.5:
            raise InputError(
                f"{where}: '{label}' has no unit, and its steps are too long to be seconds beyond "
                f"doubt; title it '{label} [ms]', say, or pass {remedy}"
            )
        notes.append(f"'{label}' has no unit and is read as seconds; else pass --unit")
    si, factor = to_si((unit or "s").lower()) or ("", 1.0)
    if si != "s":
        raise InputError(f"{where}: '{label}' is in '{unit}', no unit of time; pass {remedy}")
    # Dividing by 1000 gives the same doubles as a file written in seconds.
    stamps /= round(1 / factor) if factor < 1 else 1 / factor
    return stamps


def count_times(counter: Array, modulus: int, rate: float) -> Array:
    """Return times in s from a packet counter that wraps, so that lost packets leave gaps."""
    if not np.isfinite(counter).all():
        return counter  # for the caller to refuse, as it does any time that is missing
    steps = np.diff(counter) % modulus
    usual = max(float(np.median(steps)), 1.0) if len(steps) else 1.0
    ticks = np.fmax(np.round(steps / usual), 1)
    return np.concatenate([[0.0], np.cumsum(ticks)]) / rate
