"""The following therapy's metrics: the thesis's equations 4.2 to 4.7, in flat memory."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from robots.arm_map import ARM_ANGLES
from robots.interface import Array
from twin.recording.run import Run
from twin.safety.supervisor import State
from twin.therapies.following.exercise import FollowingExercise
from twin.therapies.following.plan import thesis_angles

ANGLES = ARM_ANGLES[:4]
"""The angles that the armbands measure."""

_SAMPLING = 0.05  # s, as in the thesis
_LAGS = np.arange(-8, 21)  # samples by which the robot may trail the arm
_MEMORY = _LAGS[-1] - _LAGS[0]
_MOVING = 0.01  # rad/s or m/s
_SETTLED = 0.7  # s after a movement should have ended


class _Block(NamedTuple):
    """Samples of the cycles in which the controller commanded. Angles are `thesis_angles`."""

    clock: Array
    robot: Array
    arm: Array
    true_arm: Array
    hand: Array
    force: Array


def arm_channels(run: Run, strapped: bool) -> tuple[list[str], list[str]]:
    """Return the leading arm's channels as measured and as true; either may be empty."""
    kinds = ("angle", "true_angle" if strapped else "free_true_angle")
    measured, true = ([f"{kind}.{name}" for name in ANGLES] for kind in kinds)
    return (
        measured if set(measured) <= run.streams["robot"].units.keys() else [],
        true if true[0] in run else [],
    )


def metrics(exercise: FollowingExercise, run: Run) -> dict[str, float]:
    """Return the measures. One that the recording does not allow is NaN."""
    plan, strapped, rate = exercise.plan, exercise.task.sensed_in_robot, run.streams["robot"].rate
    every = max(1, round(_SAMPLING * rate))
    step = every / rate
    sums: defaultdict[str, Array] = defaultdict(lambda: np.zeros(2))
    rests: defaultdict[int, Array] = defaultdict(lambda: np.zeros((3, 4)))
    gaps, jerk, peak, count = np.zeros((3, len(_LAGS), 4)), np.zeros(4), np.zeros(4), 0
    past = _Block(*(np.full((_MEMORY, *s), np.nan) for s in ((), (4,), (4,), (4,), (3,), (3,))))

    def add(name: str, values: Array) -> None:
        kept = values[np.isfinite(values)]
        sums[name] += (kept.sum(), kept.size)

    for new in _blocks(run, strapped, every):
        whole = _Block(*map(np.concatenate, zip(past, new, strict=True)))
        past, size = _Block(*(part[-_MEMORY:] for part in whole)), len(new.clock)
        rows = plan.rows(new.clock)
        involved, still_for = plan.involved[rows], plan.still_for[rows]
        add("mae", np.abs(new.arm - new.robot)[involved])
        add("exercise", np.abs(thesis_angles(plan.poses[rows]) - new.robot)[involved])
        add("true_mae", np.abs(new.true_arm - new.robot)[involved])

        speed = np.diff(whole.robot, axis=0)[-size:] / step
        turning = involved & (np.abs(speed) > _MOVING)
        add("delay", (new.arm - new.robot)[turning] / speed[turning])
        gaps += _gaps(whole, size)
        jerk += step * np.nansum((np.diff(whole.robot, 3, axis=0)[-size:] / step**3) ** 2, axis=0)
        peak = np.fmax(peak, np.fmax.reduce(np.abs(speed) * involved))
        count += size

        velocity = np.diff(whole.hand, axis=0)[-size:] / step
        pace = np.linalg.norm(velocity, axis=1)
        going = (still_for == 0) & (pace > _MOVING)
        add("force", np.abs((new.force * velocity).sum(axis=1))[going] / pace[going])
        resting = (still_for > _SETTLED) & involved.any(axis=1)
        # Each rest is known by its first row, counted through all repeats of the plan.
        begins = new.clock // plan.times[-1] * len(plan.times) + rows - still_for / plan.times[1]
        for begin in np.unique(begins[resting].round()):
            its = resting & (begins.round() == begin)
            powers = new.robot[its] ** np.arange(3)[:, None, None]
            rests[int(begin)] += (powers * involved[its]).sum(axis=1)

    for number, total, squares in rests.values():
        sums["spread"] += ((squares - total**2 / number.clip(1)).sum(), number.sum())
    mean: defaultdict[str, float] = defaultdict(lambda: math.nan)
    mean |= {name: float(total / number) for name, (total, number) in sums.items() if number}
    moved = peak > 5 * _MOVING
    smoothness = (count * step) ** 3 * jerk[moved] / peak[moved] ** 2
    measures = {
        "mae_deg": math.degrees(mean["mae"]),
        "delay_s": _best_lag(gaps) * step if moved.any() else math.nan,
        "exercise_error_deg": math.degrees(mean["exercise"]),
        "thesis_delay_s": mean["delay"],
        "dimensionless_jerk": float(smoothness.mean()) if moved.any() else math.nan,
        "moving_force_n": mean["force"],
        "rest_spread_deg": math.degrees(math.sqrt(abs(mean["spread"]))),
    }
    if "truth" in run.streams:
        measures["true_mae_deg"] = math.degrees(mean["true_mae"])
    return measures


def _blocks(run: Run, strapped: bool, every: int) -> Iterator[_Block]:
    measured, true = arm_channels(run, strapped)
    vectors = [f"{kind}.{axis}" for kind in ("tool", "grip_force") for axis in "xyz"]
    own = ["safety.state", "clock.exercise", *vectors, *(f"robot_angle.{a}" for a in ANGLES)]
    truths = run.streams["truth"].blocks(*true) if true else None
    seen = 0
    for block in run.streams["robot"].blocks(*own, *measured):
        truth = np.full((len(block), 4), np.nan)
        if truths is not None:
            known = next(truths, truth)[: len(block)]
            truth[: len(known)] = known
        kept = (block[:, 0] == State.RUN) & ((seen + np.arange(len(block))) % every == 0)
        seen += len(block)
        if kept.any():
            block, truth = block[kept], truth[kept]
            # A controller that measures no angles is held to the true ones.
            poses = block[:, 8:12], block[:, 12:] if measured else truth, truth
            robot, arm, true_arm = thesis_angles(np.array(poses))
            yield _Block(block[:, 1], robot, arm, true_arm, block[:, 2:5], block[:, 5:8])


def _gaps(whole: _Block, size: int) -> Array:
    """Return the count, sum and sum of squares of robot less arm at each of `_LAGS`."""
    rows = np.arange(_MEMORY, _MEMORY + size) + _LAGS[0]
    gaps = whole.robot[rows] - whole.arm[rows - _LAGS[:, None]]
    gaps = gaps[:, np.isfinite(gaps).all(axis=(0, 2))]
    return (gaps ** np.arange(3)[:, None, None, None]).sum(axis=2)


def _best_lag(gaps: Array) -> float:
    """Return the lag, in samples, at which robot and arm differ least but for an offset.

    That is the peak of their cross-correlation, without its bias in a movement that is cut off.
    """
    count, total, squares = gaps
    misfit = (squares - total**2 / count.clip(1)).sum(axis=1)
    best = int(misfit.argmin())
    if not 0 < best < len(misfit) - 1:
        return math.nan
    before, least, after = misfit[best - 1 : best + 2]
    return float(_LAGS[best] + (before - after) / (2 * (before - 2 * least + after)))
