"""The plots that show a run from the patient's side."""

import math
from functools import partial

from matplotlib.axes import Axes

from twin.recording.run import Run
from twin.report.panels import Panel, Series, series_panel
from twin.rigs.rig import Rig

_DEGREES = 180 / math.pi
_STRETCH, _BEYOND = "#fbe9c6", "#f6d0cb"
_SHOWN_BEYOND = 15.0  # degrees


def patient_panels(rig: Rig, run: Run) -> list[Panel]:
    """Return true against measured force, and each of the limb's angles against its range."""
    forces = [Series("safety.force", "from motor torque" if rig.estimated else "measured")]
    forces += [
        Series(f"true_peak_force.{cuff.landmark}", f"true, {cuff.landmark.replace('_', ' ')}")
        for cuff in rig.limb.cuffs
    ]
    panels = [series_panel(run, "Interaction force", "N", forces, rig.scenario.safety.max_force)]
    for index, joint in enumerate(rig.limb.range.joints):
        kinds = {"true_angle": "true", "limb_angle": "estimated"}
        if f"limb_angle.{joint}" not in run and rig.limb.goniometers:
            kinds |= {"angle": "measured", "robot_angle": "robot"}
        angles = [Series(f"{kind}.{joint}", label, _DEGREES) for kind, label in kinds.items()]
        if any(series.channel in run for series in angles):
            curves = series_panel(run, f"Range: {joint.replace('_', ' ')}", "deg", angles)
            panels.append(Panel(curves.title, partial(_draw_range, curves, rig, index)))
    return panels


def _draw_range(curves: Panel, rig: Rig, joint: int, axes: Axes) -> None:
    curves.draw(axes)
    limits = rig.limb.range
    lowest, highest = _DEGREES * limits.allowed[:, joint]
    low, high = _DEGREES * limits.measured[:, joint]
    bottom = min(axes.get_ylim()[0], lowest - _SHOWN_BEYOND)
    top = max(axes.get_ylim()[1], highest + _SHOWN_BEYOND)
    if (lowest, highest) != (low, high):
        axes.axhspan(lowest, low, facecolor=_STRETCH, label="prescribed stretch", zorder=0)
        axes.axhspan(high, highest, facecolor=_STRETCH, zorder=0)
    axes.axhspan(bottom, lowest, facecolor=_BEYOND, label="beyond the range", zorder=0)
    axes.axhspan(highest, top, facecolor=_BEYOND, zorder=0)
    axes.margins(y=0)
