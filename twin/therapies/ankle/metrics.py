"""The ankle therapy's metrics."""

import math
from collections.abc import Iterator

import numpy as np

from controllers.ankle.motions import MOTIONS
from controllers.ankle.therapy import Phase
from robots.interface import Array
from robots.pivot import ANGLES
from twin.recording.channels import starts
from twin.recording.metrics import mean, peak, while_running
from twin.recording.run import Run
from twin.safety.supervisor import State
from twin.therapies.ankle.exercise import AnkleExercise
from twin.therapies.ankle.settings import Attempts

_SPARSE = 10  # cycles from one pose of the prescription to the next
_LATE = 0.5  # s after an attempt's end in which a start still answers it


def metrics(exercise: AnkleExercise, run: Run) -> dict[str, float]:
    """Return the legs' errors."""
    return {
        "leg_error_mm": 1e3 * mean(_leg_errors(exercise, run)),
        "max_leg_error_mm": 1e3 * peak(_leg_errors(exercise, run)),
        "muscle_activity_level": math.nan,
    }


def therapy_metrics(exercise: AnkleExercise, run: Run) -> dict[str, float]:
    """Return activity, recognition, and how well the path was kept while the plate moved."""
    found = {}
    errors = [f"error.{leg}" for leg in exercise.task.spec.joints]
    if all(name in run for name in errors):
        # Waiting would flatter the legs.
        moving = 1e3 * mean(map(np.abs, _during(run, (Phase.OUT, Phase.BACK), *errors)))
        if not math.isnan(moving):
            found["leg_error_mm"] = moving
    found["muscle_activity_level"] = mean(while_running(run, "activity.level"))
    found["mean_speed_deg_s"] = math.degrees(mean(_during(run, (Phase.OUT,), "path.speed")))
    for name, kind in (("plate", exercise.setup.plate_kind), ("foot", "true_angle")):
        if f"{kind}.{ANGLES[0]}" in run:
            found[f"max_{name}_off_path_deg"] = math.degrees(peak(_off_path(run, kind)))
    return found | _recognition(run, exercise.scenario.exercise)


def _leg_errors(exercise: AnkleExercise, run: Run) -> Iterator[Array]:
    """Yield the legs' distances from the controller's targets, or else the prescription's, m."""
    task, legs = exercise.task, exercise.task.spec.joints
    if all(f"error.{leg}" in run for leg in legs):
        yield from map(np.abs, while_running(run, *(f"error.{leg}" for leg in legs)))
        return
    for block in while_running(run, "clock.exercise", *(f"position.{leg}" for leg in legs)):
        for row in block[::_SPARSE]:
            yield np.abs(task.model.inverse(*task.pivot.pose(exercise.limb_pose(row[0]))) - row[1:])


def _during(run: Run, phases: tuple[Phase, ...], *channels: str) -> Iterator[Array]:
    for block in while_running(run, "motion.phase", *channels):
        yield block[np.isin(block[:, 0], phases), 1:]


def _off_path(run: Run, kind: str) -> Iterator[Array]:
    """Yield how far the two angles that a motion leaves alone are from zero, rad."""
    names = [f"{kind}.{name}" for name in ANGLES]
    states = run.streams["robot"].blocks("safety.state", "motion.played")
    for state, angles in zip(states, run.stream_of(names[0]).blocks(*names), strict=False):
        playing = (state[:, 0] == State.RUN) & (state[:, 1] > 0)
        across = np.arange(3) != (state[playing, 1:] - 1) // 2
        yield np.linalg.norm(angles[playing] * across, axis=1)


def _recognition(run: Run, settings: Attempts) -> dict[str, float]:
    """Match the robot's starts with the attempts that were asked for."""
    answered: set[int] = set()
    delays, unasked = [], 0
    for time, number in starts(run, "motion.played"):
        turn, since = divmod(time - settings.first, settings.period)
        if not settings.motions or turn < 0 or since > settings.attempt + _LATE or turn in answered:
            unasked += 1
            continue
        answered.add(int(turn))
        if MOTIONS[number - 1] == settings.motions[int(turn) % len(settings.motions)]:
            delays.append(since)
    end = peak(while_running(run, "clock.exercise"))
    # An attempt that the run's end cut short counts only if it was answered.
    whole = (end - settings.first - settings.attempt) // settings.period + 1
    attempts = max(whole if settings.motions else 0, 1 + max(answered, default=-1))
    return {
        "recognised_pct": 100 * len(delays) / attempts if attempts > 0 else math.nan,
        "start_delay_s": float(np.mean(delays)) if delays else math.nan,
        "unasked_starts_count": float(unasked),
    }
