"""The mirror rig's plots in a report."""

from typing import TYPE_CHECKING

import numpy as np

from robots.arm_map import ARM_ANGLES
from robots.interface import Array
from twin.recording.run import Run
from twin.report.panels import Panel, Series, series_panel
from twin.rigs.exo.mirror.exercise import LEAD_IN
from twin.rigs.plots import APPLIED, ASKED, Bars, angle_panel, class_panel

if TYPE_CHECKING:
    from twin.rigs.exo.mirror.rig import MirrorRig


def panels(rig: "MirrorRig", run: Run) -> list[Panel]:
    """Return both arms' poses, and the plots whose channels the controller recorded."""
    exercise, names = rig.scenario.exercise, list(rig.task.movements)
    found = [angle_panel(run, "The robot's pose", "robot_angle", ARM_ANGLES)]
    if "free_true_angle.elbow" in run:
        found.insert(0, angle_panel(run, "The healthy arm's pose", "free_true_angle", ARM_ANGLES))
    if "mirror.playing" not in run:
        return found

    def asked(clock: Array) -> np.ndarray:
        rows = np.array([names.index(m) if m in names else -1 for m in exercise.movements])
        turn = ((clock - LEAD_IN) // exercise.turn_time).astype(int)
        return np.where(turn < 0, -1, rows[turn % len(rows)])

    movements = [
        Bars("clock.exercise", "asked", ASKED, asked),
        Bars("mirror.playing", "played", APPLIED, lambda number: number - 1),
    ]
    trust = [Series(f"mirror.{name}", name) for name in ("active", "confidence", "novelty")]
    return [
        class_panel(run, "Movements", names, movements),
        *found,
        series_panel(run, "Segments of EMG", "", trust),
    ]
