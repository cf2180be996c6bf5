"""The mirror rig's metrics."""

import math
from typing import TYPE_CHECKING

import numpy as np

from twin.recording.metrics import mean, peak, while_running
from twin.recording.run import Run
from twin.rigs.channels import starts
from twin.rigs.exo.mirror.exercise import LEAD_IN

if TYPE_CHECKING:
    from twin.rigs.exo.mirror.rig import MirrorRig

_ANSWER_TIME = 6.5  # s of a turn that must have run before silence counts as a miss


def metrics(rig: "MirrorRig", run: Run) -> dict[str, float]:
    """Return what the recording allows: a controller of one's own may lack the signals."""
    joints = [rig.task.spec.joints[j] for j in rig.task.arm.indices]
    channels = [f"{kind}.{joint}" for kind in ("command", "position") for joint in joints]
    errors = (np.abs(np.subtract(*np.hsplit(b, 2))) for b in while_running(run, *channels))
    found = {"mae_deg": math.degrees(mean(errors))}
    return found | _recognition(rig, run) if "mirror.playing" in run else found


def _recognition(rig: "MirrorRig", run: Run) -> dict[str, float]:
    """Match the robot's starts with the turns that were asked for."""
    exercise, names = rig.scenario.exercise, list(rig.task.movements)
    end = float(np.nan_to_num(peak(while_running(run, "clock.exercise"))))
    played, turns, right = starts(run, "mirror.playing"), exercise.turns(end), set()
    for clock, number in played:
        turn = int((clock - LEAD_IN) // exercise.turn_time)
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
