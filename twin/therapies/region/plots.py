"""The arm therapy's plots in a report."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection

from twin.recording.run import Run
from twin.report.panels import Panel, Series, series_panel
from twin.therapies.region.exercise import RegionExercise

_TUBE = "#d5e6f5"


def panels(exercise: RegionExercise, run: Run) -> list[Panel]:
    """Return the hand in its tube from two sides, its distance, and the perceived torque."""
    names = [f"{kind}.{axis}" for kind in ("tool", "target") for axis in "xyz"]
    blocks = run.streams["robot"].blocks(*names, "region.radius")
    rows = np.concatenate([block[::10].copy() for block in blocks])
    return [
        Panel("Hand in its tube, from the side", partial(_tube, rows, 1, 2), over_time=False),
        Panel("Hand in its tube, from above", partial(_tube, rows, 1, 0), over_time=False),
        series_panel(
            run,
            "Distance from the sphere's centre",
            "mm",
            [Series("region.distance", "distance", 1e3), Series("region.radius", "radius", 1e3)],
        ),
        series_panel(
            run, "Perceived torque about the elbow", "N m", [Series("torque.elbow", "flexing")]
        ),
    ]


def _tube(rows: np.ndarray, across: int, up: int, axes: Axes) -> None:
    hand, centre, radius = rows[:, [across, up]], rows[:, [3 + across, 3 + up]], rows[:, 6]
    spheres = np.unique(np.column_stack([centre, radius]).round(3), axis=0)
    spheres = spheres[np.isfinite(spheres).all(axis=1)]
    size = 2 * spheres[:, 2]
    axes.add_collection(
        EllipseCollection(
            size,
            size,
            0,
            units="xy",
            offsets=spheres[:, :2],
            offset_transform=axes.transData,
            facecolors=_TUBE,
        ),
        autolim=False,
    )
    for sign in (-1, 1):
        axes.update_datalim(spheres[:, :2] + sign * spheres[:, 2:])
    axes.plot(*centre.T, "--", color="0.4", label="path")
    axes.plot(*hand.T, label="hand")
    axes.set(xlabel=f"{'xyz'[across]} [m]", ylabel=f"{'xyz'[up]} [m]")
    axes.set_aspect("equal", adjustable="datalim")
