"""The mirror therapy's plots in a report."""

import numpy as np

from robots.arm_map import ARM_ANGLES
from robots.interface import Array
from twin.recording.run import Run
from twin.report.classes import APPLIED, ASKED, Bars, angle_panel, class_panel
from twin.report.panels import Panel, Series, series_panel
from twin.therapies.mirror.exercise import MirrorExercise
from twin.therapies.mirror.movements import LEAD_IN


def panels(exercise: MirrorExercise, run: Run) -> list[Panel]:
    """Return both arms' poses."""
    found = [angle_panel(run, "The robot's pose", "robot_angle", ARM_ANGLES)]
    if "free_true_angle.elbow" in run:
        found.insert(0, angle_panel(run, "The healthy arm's pose", "free_true_angle", ARM_ANGLES))
    return found


def recognition_panels(exercise: MirrorExercise, run: Run) -> list[Panel]:
    """Plot the movements that were asked for and played, and how far the decoder was trusted."""
    settings, names = exercise.scenario.exercise, list(exercise.task.movements)

    def asked(clock: Array) -> np.ndarray:
        rows = np.array([names.index(m) if m in names else -1 for m in settings.movements])
        turn = ((clock - LEAD_IN) // settings.turn_time).astype(int)
        return np.where(turn < 0, -1, rows[turn % len(rows)])

    movements = [
        Bars("clock.exercise", "asked", ASKED, asked),
        Bars("mirror.playing", "played", APPLIED, lambda number: number - 1),
    ]
    trust = [Series(f"mirror.{name}", name) for name in ("active", "confidence", "novelty")]
    return [
        class_panel(run, "Movements", names, movements),
        series_panel(run, "Segments of EMG", "", trust),
    ]
