"""The ankle therapy's plots in a report."""

import numpy as np

from controllers.ankle.motions import MOTIONS, REST
from robots.pivot import ANGLES
from twin.recording.run import Run
from twin.report.classes import APPLIED, ASKED, DECODED, DEGREES, Bars, angle_panel, class_panel
from twin.report.panels import Panel, Series, series_panel
from twin.therapies.ankle.exercise import AnkleExercise

_MOTIONS = (
    Bars("motion.intended", "asked", ASKED),
    Bars("motion.recognised", "decoded", DECODED),
    Bars("motion.played", "played", APPLIED, lambda number: np.where(number > 0, number, -1)),
)


def panels(exercise: AnkleExercise, run: Run) -> list[Panel]:
    """Return the motions, the plate's angles, and the plots whose channels the controller has."""
    plots = {
        ("Muscle activity level", "1 in calibration"): [Series("activity.level", "level")],
        ("Damping along the path", "N m s/rad"): [Series("path.damping", "damping")],
        ("Foot's torque along the path", "N m"): [Series("path.torque", "torque")],
        ("Speed along the path", "deg/s"): [Series("path.speed", "speed", DEGREES)],
        ("Leg errors", "mm"): [
            Series(f"error.{leg}", leg, 1e3) for leg in exercise.task.spec.joints
        ],
    }
    return [
        class_panel(run, "Motions", (REST, *MOTIONS), _MOTIONS),
        angle_panel(run, "The plate's angles", exercise.setup.plate_kind, ANGLES),
        *(series_panel(run, *heading, s) for heading, s in plots.items() if s[0].channel in run),
    ]
