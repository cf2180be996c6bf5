"""The ankle rig's plots in a report."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from controllers.ankle.task import MOTIONS
from robots.pivot import ANGLES
from twin.recording.run import Run
from twin.report.panels import Panel, Series, series_panel

if TYPE_CHECKING:
    from twin.rigs.ankle.rig import AnkleRig

_DEGREES = 180 / math.pi
_SHORT = ("rest", "dorsiflex.", "plantarfl.", "inversion", "eversion", "adduction", "abduction")
# Channel, label, colour, and the bar's lower edge and height in a motion's row.
_BARS = (
    ("motion.intended", "intended", "#b9c4d0", -0.45, 0.9),
    ("motion.recognised", "recognised", "#1f77b4", 0.0, 0.3),
    ("motion.played", "played", "#ff7f0e", -0.3, 0.3),
)


def panels(rig: "AnkleRig", run: Run) -> list[Panel]:
    """Return the plots whose channels the controller recorded."""
    plots = {
        ("Muscle activity level", "1 in calibration"): [Series("activity.level", "level")],
        ("Damping along the path", "N m s/rad"): [Series("path.damping", "damping")],
        ("Foot's torque along the path", "N m"): [Series("path.torque", "torque")],
        ("Speed along the path", "°/s"): [Series("path.speed", "speed", _DEGREES)],
        ("Plate's angles", "°"): [Series(f"angle.{name}", name, _DEGREES) for name in ANGLES],
        ("Leg errors", "mm"): [Series(f"error.{leg}", leg, 1e3) for leg in rig.task.spec.joints],
    }
    return [Panel("Recognised against intended motion", partial(_motions, run))] + [
        series_panel(run, *heading, series)
        for heading, series in plots.items()
        if series[0].channel in run
    ]


def _motions(run: Run, axes: Axes) -> None:
    robot = run.streams["robot"]
    for channel, label, colour, edge, height in _BARS:
        if channel not in run:
            continue
        changes: list[tuple[float, float]] = []
        before, end = math.nan, 0.0
        for block in robot.blocks("time", channel):
            numbers = np.nan_to_num(block[:, 1], nan=-1)
            changed = np.diff(numbers, prepend=before) != 0
            changes += zip(block[changed, 0], numbers[changed], strict=True)
            before, end = numbers[-1], block[-1, 0]
        times, numbers = np.array(changes).T
        widths = np.diff(times, append=end)
        for number in range(channel == "motion.played", len(MOTIONS) + 1):
            spans = np.column_stack([times, widths])[numbers == number].tolist()
            name = label if number == 1 else None
            axes.broken_barh(spans, (number + edge, height), facecolor=colour, label=name)
    # Minor ticks, since the page thins out major ones.
    axes.set_yticks([])
    axes.set_yticks(range(len(_SHORT)), _SHORT, minor=True, fontsize=8)
    axes.set_ylim(-0.5, len(MOTIONS) + 0.5)
