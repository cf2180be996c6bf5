"""The following therapy's plots in a report."""

from twin.recording.run import Run
from twin.report.classes import DEGREES
from twin.report.panels import Panel, Series, series_panel
from twin.therapies.following.exercise import FollowingExercise
from twin.therapies.following.metrics import ANGLES, arm_channels

_WAYS = {"x": "forward", "y": "left", "z": "up"}


def panels(exercise: FollowingExercise, run: Run) -> list[Panel]:
    """Return each angle of the leading arm beside the robot's, and the force on the grip."""
    measured, true = arm_channels(run, exercise.task.sensed_in_robot)
    found = []
    for i, name in enumerate(ANGLES):
        lines = {"arm, measured": measured[i : i + 1], "arm, true": true[i : i + 1]}
        lines["robot"] = [f"robot_angle.{name}"]
        series = [Series(c, label, DEGREES) for label, channels in lines.items() for c in channels]
        found.append(series_panel(run, name.replace("_", " ").capitalize(), "deg", series))
    grip = [Series(f"grip_force.{axis}", way) for axis, way in _WAYS.items()]
    return [*found, series_panel(run, "Force on the grip", "N", grip)]
