"""A sweep's heat maps, and its report."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Patch, Rectangle

from twin.batch import Outcome
from twin.recording.run import REPORT
from twin.report.page import WIDTH, Page
from twin.tuning.axes import plain_log_ticks
from twin.tuning.objective import term_metrics
from twin.tuning.sweep.grid import Sweep
from twin.tuning.tables import label

PICTURE = "heatmap.png"

_REPEATS = ("seed", "patient")  # go on an axis only if no setting wants it
_MAX_LABELLED = 12  # cells along an axis, beyond which their numbers no longer fit
_MARKS = {
    "not run": {"edgecolor": "#5b6877", "hatch": ".."},
    "stopped": {"edgecolor": "#c0392b", "hatch": "xx"},
    "harm": {"edgecolor": "#8e44ad", "hatch": "++"},
    "chatter": {"edgecolor": "#e08a00", "hatch": "//"},
}


def shown_metrics(sweep: Sweep, chosen: Sequence[str] = ()) -> list[str]:
    """Return the chosen metrics, or else those of the scenario's objective."""
    wanted = chosen or term_metrics(sweep.scenario.tuning).values()
    return [name for name in dict.fromkeys(wanted) if name in sweep.metrics] or sweep.metrics[:1]


def mark(outcomes: Sequence[Outcome]) -> str:
    """Name the worst that happened in some runs: a key of the legend, or nothing."""
    if any(o.status in ("refused", "failed") for o in outcomes):
        return "not run"
    if any(o.status == "stopped" for o in outcomes):
        return "stopped"
    if any(o.breaches for o in outcomes):
        return "harm"
    return "chatter" if any(o.chatters for o in outcomes) else ""


def report_sweep(sweep: Sweep, chosen: Sequence[str] = ()) -> Path:
    """Write the heat maps as a picture, and a page with them and every run."""
    metrics = shown_metrics(sweep, chosen) or ["no metric"]
    keys = sorted(sweep.grid, key=lambda key: (len(sweep.grid[key]) == 1, key in _REPEATS))
    page = Page(f"Sweep of {sweep.scenario.name}")
    endings = Counter(outcome.verdict for outcome in sweep.outcomes)
    summary = ", ".join(f"{count} {ending}" for ending, count in endings.most_common())
    page.text(f"{len(sweep.cells)} runs: {summary}.", "warning" if mark(sweep.outcomes) else "good")

    columns = min(2, len(metrics))
    rows = -(-len(metrics) // columns)
    tall = min(6.0, 1.2 + 0.45 * len(sweep.grid[keys[1]])) if len(keys) > 1 else 1.6
    with page.figure("Heat maps", rows * tall + 0.4, WIDTH if columns > 1 else 7.5) as figure:
        for index, metric in enumerate(metrics):
            _draw(figure.add_subplot(rows, columns, index + 1), sweep, keys[:2], metric)
        legend = [Patch(label=name, fill=False, **style) for name, style in _MARKS.items()]  # type: ignore[arg-type]
        note = f"each cell is the largest value over {', '.join(keys[2:])}" if keys[2:] else None
        figure.legend(handles=legend, loc="outside lower center", ncols=3, title=note)
        figure.savefig(sweep.folder / PICTURE)
        figure.set_layout_engine("none")  # laid out once is enough

    page.heading("Runs")
    page.text("A stopped run's figures cover only the time before its stop.", "note")
    page.table(
        [*sweep.grid, "ending", *metrics, ""],
        (
            [*map(label, cell.values()), o.verdict, *map(o.metric, metrics), o.detail]
            for cell, o in zip(sweep.cells, sweep.outcomes, strict=True)
        ),
    )
    return page.write(sweep.folder / REPORT)


def _draw(axes: Axes, sweep: Sweep, keys: Sequence[str], metric: str) -> None:
    across, up = sweep.grid[keys[0]], sweep.grid[keys[1]] if len(keys) > 1 else [""]
    groups = defaultdict(list)
    for cell, outcome in zip(sweep.cells, sweep.outcomes, strict=True):
        row = up.index(cell[keys[1]]) if len(keys) > 1 else 0
        groups[row, across.index(cell[keys[0]])].append(outcome)
    values = np.full((len(up), len(across)), np.nan)
    for at, group in groups.items():
        # A run that was cut short would flatter the cell.
        if mark(group) in ("", "chatter"):
            values[at] = np.fmax.reduce([outcome.metric(metric) for outcome in group])

    finite = values[np.isfinite(values)]
    wide = finite.size and finite.max() > 20 * finite.min() > 0
    norm = LogNorm() if wide else Normalize()
    image = axes.imshow(values, "Blues", norm, aspect="auto", origin="lower", alpha=0.75)
    if finite.size:
        plain_log_ticks(axes.figure.colorbar(image, ax=axes, pad=0.02).ax)
    for (row, column), group in groups.items():
        if kind := mark(group):
            corner = (column - 0.48, row - 0.47)
            axes.add_patch(Rectangle(corner, 0.96, 0.94, fill=False, lw=1.5, **_MARKS[kind]))  # type: ignore[arg-type]
        if max(values.shape) <= _MAX_LABELLED:
            box = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1.5}
            ending = next((o.verdict for o in group if o.status != "completed"), "")
            text = ending.replace("_", "\n") or f"{values[row, column]:.3g}"
            axes.text(
                column, row, text, ha="center", va="center", size=8, bbox=box, in_layout=False
            )
    crowded = sum(len(label(value)) + 2 for value in across) > 60
    axes.set_xticks(range(len(across)), [label(v)[:24] for v in across], rotation=60 * crowded)
    axes.set_yticks(range(len(up)), [label(value)[:24] for value in up])
    axes.set(title=metric, xlabel=keys[0], ylabel=keys[1] if len(keys) > 1 else "")
    axes.tick_params(length=0)
    axes.grid(False)
