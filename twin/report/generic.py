"""The plots that need only a recording, and not the code that made it."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from robots.interface import WRENCH, SensorSpec
from twin.recording.run import Run
from twin.report.panels import Panel, Series, series_panel
from twin.rigs.sensors import force_sensor

_LINES = 8  # in one plot
_PATH_POINTS = 2000


def controller_signals(run: Run) -> list[str]:
    """Return the channels of the controller's `signals`."""
    names = list(run.streams["robot"].units)
    # The recorder puts them between the supervisor's channels and the tool's.
    own = names[names.index("age.joints") + 1 : names.index("tool.x")]
    estimates = {name for sensor in estimated_sensors(run) for name in sensor.channels}
    own = [name for name in own if name not in estimates]
    return [name for name in own if not name.startswith(("decoded.", "overdue."))]


def estimated_sensors(run: Run) -> list[SensorSpec]:
    """Return the force sensors whose channels hold the supervisor's estimate."""
    names = run.streams["robot"].units if "robot" in run.streams else {}
    places = (found[1] for name in names if (found := re.fullmatch(r"moment\.(\w*)x", name)))
    sensors = (force_sensor(f"{WRENCH.name}_{place}".rstrip("_")) for place in places)
    # Only a real sensor's readings have an age.
    return [s for s in sensors if set(s.channels) <= set(names) and f"age.{s.name}" not in names]


def channel_panels(run: Run, source: str, channels: Sequence[str]) -> list[Panel]:
    """Plot channels `KIND.NAME`, together if kind and unit agree. A target comes with the tool."""
    groups: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for channel in channels:
        if channel in run:
            groups[channel.partition(".")[0], run.stream_of(channel).units[channel]].append(channel)
    panels = []
    for (kind, unit), group in groups.items():
        if group == [f"target.{axis}" for axis in "xyz"]:
            group += [f"tool.{axis}" for axis in "xyz"]
            panels.append(Panel("Tool and target", partial(_draw_paths, run), over_time=False))
        for first in range(0, len(group), _LINES):
            some = group[first : first + _LINES]
            alone = len(some) == 1 or sum(other == kind for other, _ in groups) > 1 or first
            title = f"{source}: {some[0] if alone else kind}"
            panels.append(series_panel(run, title, unit, [Series(name, name) for name in some]))
    return panels


def _draw_paths(run: Run, axes: Axes) -> None:
    """Draw both in the plane of the base frame in which they travel most."""
    robot = run.streams["robot"]
    every = max(1, len(robot) // _PATH_POINTS)
    blocks = robot.blocks(*(f"{kind}.{axis}" for kind in ("target", "tool") for axis in "xyz"))
    target, tool = np.hsplit(np.concatenate([block[::every].copy() for block in blocks]), 2)
    across, up = sorted(np.argsort(target.var(axis=0) + tool.var(axis=0))[1:])
    axes.plot(target[:, across], target[:, up], "--", label="target")
    axes.plot(tool[:, across], tool[:, up], label="tool")
    axes.set(xlabel=f"{'xyz'[across]} [m]", ylabel=f"{'xyz'[up]} [m]")
    axes.set_aspect("equal", adjustable="datalim")


def recorded_panels(run: Run, max_force: float) -> list[Panel]:
    """Plot the force on the limb, its angles and the joints' efforts, with no setup at hand."""

    def series(kind: str, label: str = "", scale: float = 1.0) -> list[Series]:
        names = [name for stream in run.streams.values() for name in stream.units]
        split = [name.partition(".") for name in names]
        return [Series(f"{kind}.{n}", label + n, scale) for k, _, n in split if k == kind]

    source = "from motor torque" if estimated_sensors(run) else "measured"
    forces = [Series("safety.force", source), *series("true_peak_force", "true, ")]
    angles = "true_angle" if series("true_angle") else "limb_angle"
    title = "Limb angles, " + ("true" if angles == "true_angle" else "estimated")
    efforts = series("effort")
    unit = " or ".join(dict.fromkeys(run.streams["robot"].units[s.channel] for s in efforts))
    return [
        series_panel(run, "Interaction force", "N", forces, max_force),
        series_panel(run, title, "deg", series(angles, scale=180 / math.pi)),
        series_panel(run, "Joint forces" if unit == "N" else "Joint torques", unit, efforts),
    ]
