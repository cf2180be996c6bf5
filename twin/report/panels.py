"""Plots of a run, and laying out several runs' plots side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from twin.recording.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from twin.report.page import Page

_EVENT_COLOURS = {"hold": "#c0392b", "yield": "#c0392b", "brake": "#c0392b", "pause": "#d99a00"}
_MARGIN_LEFT, _MARGIN_RIGHT, _MARGIN_TOP, _MARGIN_BOTTOM = 0.75, 0.15, 0.3, 0.5  # inches
_LABEL_LEFT, _LABEL_BELOW = 0.56, 0.26  # inches from the axes


@dataclass(frozen=True)
class Panel:
    """One plot. Panels of the same title share a row and, over time, a scale."""

    title: str
    draw: Callable[["Axes"], None]
    over_time: bool = True


@dataclass(frozen=True)
class Series:
    """One channel in a plot, multiplied by `scale` and moved up by `offset`."""

    channel: str
    label: str
    scale: float = 1.0
    offset: float = 0.0


def series_panel(
    run: Run, title: str, unit: str, series: Sequence[Series], limit: float | None = None
) -> Panel:
    """Plot channels against time, with a dashed line at `limit`."""

    def draw(axes: "Axes") -> None:
        for stream in run.streams.values():
            held = [s for s in series if s.channel in stream.units]
            if held:
                time, *columns = stream.envelope([s.channel for s in held], 700).T
                for s, values in zip(held, columns, strict=True):
                    axes.plot(time, values * s.scale + s.offset, label=s.label, alpha=0.85)
        if limit is not None:
            axes.axhline(limit, color="#c0392b", linestyle="--", label="limit")
        axes.set_ylabel(unit)

    return Panel(title, draw)


def add_panels(page: "Page", columns: Sequence[tuple[str, Run, Sequence[Panel]]]) -> None:
    """Draw each (label, run, panels) as a column, with the run's safety events marked."""
    from twin.report.page import WIDTH

    for over_time, row_height in ((False, 3.4), (True, 2.0)):
        chosen = [
            {p.title: p for p in panels if p.over_time == over_time} for *_, panels in columns
        ]
        titles = list(dict.fromkeys(title for column in chosen for title in column))
        if not titles:
            continue
        # One run's spatial plots stand in a row; otherwise each run has a column.
        in_a_row = len(columns) == 1 and not over_time
        shape = (1, len(titles)) if in_a_row else (len(titles), len(columns))
        height = row_height * shape[0] + 0.1
        with page.figure("; ".join(titles), height, auto_layout=False) as figure:
            # Laid out by hand: the automatic layout would triple the time a report takes.
            gaps = {
                "left": _MARGIN_LEFT / WIDTH,
                "right": 1 - _MARGIN_RIGHT / WIDTH,
                "top": 1 - (_MARGIN_TOP + 0.25 * (len(columns) > 1)) / height,
                "bottom": _MARGIN_BOTTOM / height,
                "hspace": 0.42 if over_time else 0.34,
                "wspace": 0.08 * shape[1] if not over_time else 0.06,
            }
            grid = figure.subplots(
                *shape, squeeze=False, sharey="row" if over_time else False, gridspec_kw=gaps
            )
            for (label, run, _), panels, column in zip(
                columns, chosen, grid if in_a_row else grid.T, strict=True
            ):
                for title, axes in zip(titles, column, strict=True):
                    if title in panels:
                        _draw(axes, panels[title], run)
                    else:
                        axes.set_axis_off()
                if over_time:
                    column[-1].set_xlabel("time [s]")
                if len(columns) > 1:
                    column[0].annotate(
                        label, (0, 1), (0, 22), "axes fraction", "offset points", weight="bold"
                    )
            for row in grid.T if in_a_row else grid:
                _add_legends([axes for axes in row if axes.axison], shared=over_time)


def _add_legends(row: Sequence["Axes"], *, shared: bool) -> None:
    """Put one legend above a row whose plots show the same lines, or else one in each plot."""
    labels = [axes.get_legend_handles_labels()[1] for axes in row]
    if len(row) == 1 or (shared and all(own == labels[0] for own in labels)):
        for axes in row[1:]:
            axes.set_title("")
        if (lines := len(labels[0])) > 1:
            row[-1].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=lines, borderaxespad=0)
        return
    for axes, own in zip(row, labels, strict=True):
        if len(own) > 1:
            axes.legend(ncols=4, columnspacing=0.8, handlelength=1.0, frameon=True)


def _draw(axes: "Axes", panel: Panel, run: Run) -> None:
    panel.draw(axes)
    axes.set_title(panel.title)
    axes.locator_params(nbins=6)
    if panel.over_time:
        axes.margins(x=0)
        _pin_labels(axes)
        if not axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel("")
        for event in run.events:
            if event["kind"] in _EVENT_COLOURS:
                axes.axvline(event["time"], color=_EVENT_COLOURS[event["kind"]], linestyle=":")


def _pin_labels(axes: "Axes") -> None:
    """Line the axis labels up. Finding each a place would lay out every tick label twice more."""
    from matplotlib.transforms import ScaledTranslation

    inches = axes.figure.dpi_scale_trans
    left = axes.transAxes + ScaledTranslation(-_LABEL_LEFT, 0, inches)
    below = axes.transAxes + ScaledTranslation(0, -_LABEL_BELOW, inches)
    axes.yaxis.set_label_coords(0, 0.5, left)
    axes.xaxis.set_label_coords(0.5, 0, below)
