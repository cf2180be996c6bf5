"""The mirror therapy's metrics."""

import math

import numpy as np

from twin.recording.channels import starts
from twin.recording.metrics import mean, peak, while_running
from twin.recording.run import Run
from twin.therapies.mirror.exercise import MirrorExercise
from twin.therapies.mirror.movements import LEAD_IN

_ANSWER_TIME = 6.5  # s of a turn that must have run before silence counts as a miss


def metrics(exercise: MirrorExercise, run: Run) -> dict[str, float]:
    """Return how far the robot trails its commands."""
    joints = [exercise.task.spec.joints[j] for j in exercise.task.arm.indices]
    channels = [f"{kind}.{joint}" for kind in ("command", "position") for joint in joints]
    errors = (np.abs(np.subtract(*np.hsplit(b, 2))) for b in while_running(run, *channels))
    return {"mae_deg": math.degrees(mean(errors))}


def recognition_metrics(exercise: MirrorExercise, run: Run) -> dict[str, float]:
    """Match the robot's starts with the turns that were asked for."""
    settings, names = exercise.scenario.exercise, list(exercise.task.movements)
    end = float(np.nan_to_num(peak(while_running(run, "clock.exercise"))))
    played, turns, right = starts(run, "mirror.playing"), settings.turns(end), set()
    for clock, number in played:
        turn = int((clock - LEAD_IN) // settings.turn_time)
        if 0 <= turn < len(turns) and turns[turn][1] == names[number - 1]:
            right.add(turn)
    due = sum(
        n in right or (name in names and start <= end - _ANSWER_TIME)
        for n, (start, name) in enumerate(turns)
    )
    return {
        "asked_count": float(due),
        "played_count": float(len(played)),
        "wrong_count": float(len(played) - len(right)),
        "missed_pct": 100 * (1 - len(right) / due) if due else math.nan,
    }
