"""The metrics that every scenario has, and the means to compute more in flat memory."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from robots.interface import Array, Cause
from twin.recording.run import Run
from twin.safety.supervisor import State

_CHATTER_TIME = 1.0  # s; a bounce off a wall is over sooner
_NOISE_FLOOR = 0.002  # of a joint's top torque; encoder steps alone cause up to this ripple
_JERK_TIME = 0.04  # s over which positions are averaged, or encoder steps would be all the jerk

CHATTER_PCT = 1.0
"""The `chatter_pct` above which a run counts as chattering."""


def while_running(run: Run, *channels: str) -> Iterator[Array]:
    """Yield blocks (k, channels) of the `robot` stream from the cycles the controller commanded."""
    for block in run.streams["robot"].blocks("safety.state", *channels):
        yield block[block[:, 0] == State.RUN, 1:]


def peak(blocks: Iterable[Array]) -> float:
    """Return the largest finite value, or NaN if there is none."""
    return max((float(b.max()) for b in _finite(blocks)), default=math.nan)


def mean(blocks: Iterable[Array]) -> float:
    """Return the mean of the finite values, or NaN if there is none."""
    total, count = 0.0, 0
    for block in _finite(blocks):
        total, count = total + float(block.sum()), count + block.size
    return total / count if count else math.nan


def common_metrics(run: Run) -> dict[str, float]:
    """Return the peak and mean force, the tool's jerk, and the highest lasting oscillation."""
    robot = run.streams["robot"]
    window = round(_CHATTER_TIME * robot.rate)
    chatter, recent = 0.0, np.zeros(window)
    for block in robot.blocks("safety.oscillation"):
        recent = np.concatenate([recent[-window:], block[:, 0]])
        chatter = max(chatter, float(sliding_window_view(recent, window).min(axis=1).max()))
    if any(event["cause"] == Cause.OSCILLATION for event in run.events):
        chatter = peak(robot.blocks("safety.oscillation"))  # stopped before it could last
    return {
        "peak_force_n": peak(robot.blocks("safety.force")),
        "mean_force_n": mean(while_running(run, "safety.force")),
        "rms_jerk_m_s3": math.sqrt(mean(_squared_jerks(run))),
        "chatter_pct": 100 * chatter if chatter > _NOISE_FLOOR else 0.0,
    }


def _squared_jerks(run: Run) -> Iterator[Array]:
    rate = run.streams["robot"].rate
    width, rest = max(1, round(_JERK_TIME * rate)), np.empty((0, 3))
    for block in while_running(run, "tool.x", "tool.y", "tool.z"):
        rest = np.concatenate([rest, block])
        count = len(rest) // width
        if count > 3:
            points = rest[: count * width].reshape(count, width, 3).mean(axis=1)
            yield ((np.diff(points, 3, axis=0) * (rate / width) ** 3) ** 2).sum(axis=1)
            rest = rest[(count - 3) * width :]


def _finite(blocks: Iterable[Array]) -> Iterator[Array]:
    return (kept for block in blocks if (kept := block[np.isfinite(block)]).size)
