"""The intensity rig's plots in a report."""

from controllers.intensity.therapy import LEVELS
from robots.arm_map import ARM_ANGLES
from twin.recording.run import Run
from twin.report.panels import Panel, Series, series_panel
from twin.rigs.plots import APPLIED, DECODED, Bars, angle_panel, class_panel


def panels(run: Run) -> list[Panel]:
    """Return the robot's pose, and the plots whose channels the controller recorded."""
    pose = angle_panel(run, "The robot's pose", "robot_angle", ARM_ANGLES)
    if "intensity.level" not in run:
        return [pose]
    classes = [
        Bars("intensity.decoded", "decoded", DECODED),
        Bars("intensity.level", "in force", APPLIED),
    ]
    settings = [
        Series("support.share", "weight borne", 100),
        Series("replay.assistance", "assistance", 100),
        Series("replay.speed", "speed", 100),
    ]
    heart = [
        Series("heart.measured", "measured", 60),
        Series("heart.ceiling", "ceiling", 60),
        Series("heart.rate", "true", 60),
    ]
    return [
        pose,
        class_panel(run, "Motion intensity", LEVELS, classes),
        series_panel(run, "Speed and assistance", "%", settings),
        series_panel(run, "Heart rate", "beats a minute", heart),
        angle_panel(run, "Deviation from the movement", "deviation", ("shoulder", "elbow")),
    ]
