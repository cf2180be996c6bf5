"""The kinds of plot that the rigs' reports share."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from robots.interface import Array
from twin.recording.channels import stretches
from twin.recording.run import Run
from twin.report.panels import Panel, Series, series_panel

DEGREES = 180 / math.pi

# A bar's colour, and its lower edge and height in a class's row.
ASKED = ("#b9c4d0", -0.45, 0.9)
DECODED = ("#1f77b4", 0.0, 0.3)
APPLIED = ("#ff7f0e", -0.3, 0.3)

_LONGEST_WORD = 10  # letters that fit beside the axes


@dataclass(frozen=True)
class Bars:
    """A channel that numbers classes, drawn as bars in each class's row.

    Attributes:
        channel: Of the `robot` stream. It is left out if the run lacks it.
        label: For the legend.
        style: `ASKED`, `DECODED` or `APPLIED`.
        rows: Takes the channel's values (k,) to rows, counted from 0. Others are not drawn.
    """

    channel: str
    label: str
    style: tuple[str, float, float]
    rows: Callable[[Array], np.ndarray] = np.asarray


def angle_panel(run: Run, title: str, kind: str, names: Iterable[str]) -> Panel:
    """Plot the channels `kind.name`, which are in rad, in degrees."""
    series = [Series(f"{kind}.{name}", name.replace("_", " "), DEGREES) for name in names]
    return series_panel(run, title, "deg", series)


def class_panel(run: Run, title: str, names: Sequence[str], bars: Sequence[Bars]) -> Panel:
    """Plot which of the classes `names` was asked for, decoded and applied, over time."""
    return Panel(title, partial(draw_classes, run, names, bars))


def draw_classes(run: Run, names: Sequence[str], bars: Sequence[Bars], axes: Axes) -> None:
    """Draw `class_panel`."""
    for own in bars:
        if own.channel not in run:
            continue
        blocks = run.streams["robot"].blocks("time", own.channel)
        found = stretches(np.column_stack([b[:, 0], own.rows(b[:, 1])]) for b in blocks)
        colour, edge, height = own.style
        for row in range(len(names)):
            spans, label = found[found[:, 2] == row, :2].tolist(), None if row else own.label
            axes.broken_barh(spans, (row + edge, height), facecolor=colour, label=label)
    # Minor ticks, since the page thins out major ones.
    axes.set_yticks([])
    axes.set_yticks(range(len(names)), map(_shortened, names), minor=True, size=7, linespacing=0.9)
    axes.set_ylim(-0.5, len(names) - 0.5)
    axes.update_datalim([(0, 0), (len(run.streams["robot"]) / run.streams["robot"].rate, 0)])


def _shortened(name: str) -> str:
    words = name.split("_", 1)
    return "\n".join(w if len(w) <= _LONGEST_WORD else w[: _LONGEST_WORD - 1] + "." for w in words)
