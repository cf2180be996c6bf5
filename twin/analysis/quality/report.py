"""The report of imported recordings: signals, spectra, and what looks wrong with them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from twin.analysis.quality.channel import Quality, assess
from twin.formats.source import listed
from twin.formats.units import for_export
from twin.recording.run import REPORT, Run
from twin.recording.stream import Stream
from twin.report.page import Page

_AXIS = re.compile(r"[._]([xyz])(?=(_\d+)?$)")
_MAX_PLOTS = 48
_PLOTS_PER_FIGURE = 8
_MAX_EVENTS = 500
_ADVICE = {
    "dead": "Dead channels. Check that the sensor was on, connected and in view",
    "clipping": "Clipping. Lower the amplifier's gain",
    "hum": "Mains hum. Check the reference electrode, the skin contact and nearby cables",
}


@dataclass(frozen=True, eq=False)
class _Channel:
    """A channel's figures, in the `unit` in which it is shown: SI times `factor`."""

    name: str
    stream: Stream
    unit: str
    factor: float
    samples: int
    missing: int
    span: tuple[float, float, float]
    quality: Quality


def report_imports(runs: Sequence[Run], path: Path | None = None) -> Path:
    """Write the report, by default `report.html` in the first run's folder, and return its path."""
    page = Page(", ".join(run.folder.resolve().name for run in runs))
    for run in runs:
        prefix = f"{run.folder.resolve().name}: " if len(runs) > 1 else ""
        channels = [_examine(s, name) for s in run.streams.values() for name in s.units]
        page.heading(prefix + "Findings")
        _add_findings(page, run, channels)
        page.heading(prefix + "Signals and spectra")
        _add_plots(page, channels)
        page.heading(prefix + "Channels")
        page.table(
            ["channel", "unit", "rate [Hz]", "samples", "missing", "min", "max", "SD", "problems"],
            [
                [
                    *(c.name, c.unit, f"{c.stream.rate:.7g}", c.samples, c.missing, *c.span),
                    "; ".join(f"{key}: {text}" for key, text in c.quality.problems.items()),
                ]
                for c in channels
            ],
        )
        if events := run.events:
            rows = [[f"{e['time']:.3f}", e["cause"], e["detail"]] for e in events[:_MAX_EVENTS]]
            page.table(
                ["time [s]", "source", "text"], rows, f"Events: {len(rows)} of {len(events)}"
            )
    return page.write(path or runs[0].folder / REPORT)


def _examine(stream: Stream, name: str) -> _Channel:
    values, si = stream.read(name)[:, 0], stream.units[name]
    finite = values[np.isfinite(values)]
    unit, factor = for_export(si)
    if si in ("V", "T") and np.abs(finite).max(initial=0) < 0.1:
        unit, factor = f"µ{si}", 1e6
    shown = finite * factor if len(finite) else np.array([np.nan])
    span = float(shown.min()), float(shown.max()), float(shown.std())
    quality = assess(name, si, stream.rate, values)
    missing = len(values) - len(finite)
    return _Channel(name, stream, unit, factor, len(values), missing, span, quality)


def _add_findings(page: Page, run: Run, channels: Sequence[_Channel]) -> None:
    sources = [f"{s['file']} ({s['format']})" for s in run.header.get("sources", [])]
    page.text(f"{len(channels)} channels, imported from {listed(sources)}.")
    for problem, advice in _ADVICE.items():
        if hit := [c for c in channels if problem in c.quality.problems]:
            each = [f"{c.name} ({c.quality.problems[problem]})" for c in hit]
            page.text(f"{advice}: {listed(each, 6)}.", "warning")
    if not any(channel.quality.problems for channel in channels):
        page.text("No hum, clipping or dead channel is found.", "good")
    for warning in run.summary.get("warnings", []):
        page.text(f"On import: {warning}.", "warning")


def _add_plots(page: Page, channels: Sequence[_Channel]) -> None:
    # The axes of one marker or sensor share a plot.
    groups = defaultdict(list)
    for channel in channels:
        if channel.span[0] < channel.span[1]:
            title = _AXIS.sub("", channel.name)
            groups[title, channel.stream.name, channel.unit].append(channel)
    plots = [(title, group) for (title, *_), group in groups.items()]
    plots.sort(key=lambda plot: -plot[1][0].stream.rate)
    left_out = len(channels) - sum(len(group) for _, group in plots[:_MAX_PLOTS])
    if left_out:
        page.text(
            f"Channels that never change, and any beyond the first {_MAX_PLOTS} plots, are not "
            f"drawn ({left_out} here). All are checked, and listed below.",
            "note",
        )
    for start in range(0, min(len(plots), _MAX_PLOTS), _PLOTS_PER_FIGURE):
        shown = plots[start : start + _PLOTS_PER_FIGURE]
        height = 1.45 * len(shown) + 0.4
        description = "Signals and spectra of " + ", ".join(title for title, _ in shown)
        with page.figure(description, height, auto_layout=False) as figure:
            gaps = {"left": 0.08, "right": 0.985, "hspace": 0.55, "wspace": 0.16}
            gaps |= {"top": 1 - 0.3 / height, "bottom": 0.5 / height}
            grid = figure.subplots(
                len(shown), 2, squeeze=False, width_ratios=(5, 2), gridspec_kw=gaps
            )
            for (title, group), (left, right) in zip(shown, grid, strict=True):
                _draw(left, right, title, group)
            left.set_xlabel("time [s]")
            right.set_xlabel("frequency [Hz]")


def _draw(left: Axes, right: Axes, title: str, group: Sequence[_Channel]) -> None:
    stream, unit = group[0].stream, group[0].unit
    time, *columns = stream.envelope([channel.name for channel in group], 700).T
    steps = np.diff(time)
    gaps = np.flatnonzero(steps > 10 * np.quantile(steps, 0.9)) + 1
    for channel, values in zip(group, columns, strict=True):
        label = axis[1] if (axis := _AXIS.search(channel.name)) else channel.name
        broken = np.insert(values * channel.factor, gaps, np.nan)
        left.plot(np.insert(time, gaps, time[gaps]), broken, label=label, linewidth=0.7)
        power = np.maximum(channel.quality.density * channel.factor**2, 1e-30)
        right.plot(channel.quality.frequencies, 10 * np.log10(power), linewidth=0.7)
    problems = sorted({problem for channel in group for problem in channel.quality.problems})
    title = title if len(group) > 1 else group[0].name
    left.set_title(", ".join([title, *problems]), color="#c0392b" if problems else "black")
    left.set_ylabel(unit)
    right.set_title(f"dB re 1 ({unit})²/Hz", fontsize=8)
    if len(group) > 1:
        left.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
    for axes in (left, right):
        axes.margins(x=0)
        axes.locator_params(axis="y", nbins=3)
