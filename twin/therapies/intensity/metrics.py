"""The intensity therapy's metrics."""

import math
from collections.abc import Iterator

import numpy as np

from controllers.intensity.therapy import LEVELS
from robots.interface import Array
from twin.recording.metrics import mean, peak, while_running
from twin.recording.run import Run
from twin.rigs.exercise import Exercise


def metrics(_: Exercise, run: Run) -> dict[str, float]:
    """Return the deviation from the movement."""
    return {"mae_deg": math.degrees(mean(while_running(run, "error.joints")))}


def pacing_metrics(_: Exercise, run: Run) -> dict[str, float]:
    """Return each class's share, the cycles' lengths and the heart rate."""
    found = {}

    def moving(channel: str) -> Iterator[Array]:
        return (b[b[:, 0] > 0, 1] for b in while_running(run, "phase.moving", channel))

    lengths = cycle_times(run)
    for level, name in enumerate(LEVELS):
        found[f"{name}_pct"] = 100 * mean(b == level for b in moving("intensity.level"))
    return found | {
        "mean_speed_pct": 100 * mean(moving("replay.speed")),
        "mean_assistance_pct": 100 * mean(moving("replay.assistance")),
        "cycles_count": float(len(lengths)),
        "first_cycle_s": lengths[0] if lengths else math.nan,
        "last_cycle_s": lengths[-1] if lengths else math.nan,
        "peak_heart_rate_bpm": 60 * peak(while_running(run, "heart.measured")),
    }


def cycle_times(run: Run) -> list[float]:
    """Return how long the movement took in each completed cycle, s."""
    ticks: dict[float, int] = {}
    unfinished = None
    for block in while_running(run, "phase.moving", "phase.cycle"):
        for cycle, count in zip(
            *np.unique(block[block[:, 0] > 0, 1], return_counts=True), strict=True
        ):
            ticks[cycle] = ticks.get(cycle, 0) + int(count)
        if len(block):
            unfinished = block[-1, 1] if block[-1, 0] else None
    rate = run.streams["robot"].rate
    return [count / rate for cycle, count in ticks.items() if cycle != unfinished]
