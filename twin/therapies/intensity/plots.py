"""The intensity therapy's plots in a report."""

from controllers.intensity.therapy import LEVELS
from robots.arm_map import ARM_ANGLES
from twin.recording.run import Run
from twin.report.classes import APPLIED, DECODED, Bars, angle_panel, class_panel
from twin.report.panels import Panel, Series, series_panel
from twin.rigs.exercise import Exercise


def panels(_: Exercise, run: Run) -> list[Panel]:
    """Plot the robot's pose."""
    return [angle_panel(run, "The robot's pose", "robot_angle", ARM_ANGLES)]


def pacing_panels(_: Exercise, run: Run) -> list[Panel]:
    """Plot the class and what it sets, the heart rate and the deviation."""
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
        class_panel(run, "Motion intensity", LEVELS, classes),
        series_panel(run, "Speed and assistance", "%", settings),
        series_panel(run, "Heart rate", "beats a minute", heart),
        angle_panel(run, "Deviation from the movement", "deviation", ("shoulder", "elbow")),
    ]
