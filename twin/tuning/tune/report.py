"""A tuning's report: before and after, the search, the trade-off front and the margin."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from twin.recording.metrics import CHATTER_PCT
from twin.recording.run import REPORT
from twin.report.page import Page
from twin.tuning.axes import plain_log_ticks
from twin.tuning.objective import term_metrics
from twin.tuning.tables import label
from twin.tuning.tune import summary
from twin.tuning.tune.search import SCREENED, Trial
from twin.tuning.tune.stages import TUNED, Result

_RED = "#c0392b"
_COLUMNS = {"published": "#b9c2cc", "before": "#5b6877", "after": "#1f77b4", "stressed": "#e08a00"}
_STATES: dict[str, dict[str, Any]] = {
    "complete": {"color": "#1f77b4", "marker": "o"},
    "pruned": {"color": "#8a96a3", "marker": "o", "markerfacecolor": "none"},
    "infeasible": {"color": _RED, "marker": "x"},
}


def front(points: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """Return the points that no other beats on both counts, from left to right."""
    kept: list[tuple[float, float]] = []
    for x, y in sorted(p for p in points if math.isfinite(sum(p))):
        if not kept or y < kept[-1][1]:
            kept.append((x, y))
    return kept


def report_tuning(result: Result) -> Path:
    """Write the page, whatever the result."""
    page, scenario = Page(f"Tuning of {result.scenario.name}"), result.scenario
    if result.status == "tuned" and result.winner is not None:
        chosen = ", ".join(f"{k} = {label(v)}" for k, v in result.winner.settings.items())
        page.text(f"{chosen}, written to {TUNED}.", "good")
    else:
        page.text(f"No scenario was written: {result.problem}.", "bad")
    page.text(summary.objective_text(result))
    protocols = ", ".join(dict.fromkeys(case.scenario.patient.protocol for case in result.cases))
    page.text(
        f"All patients are synthetic, and follow protocol {protocols}. The values were not tried "
        "under other protocols, paths or robots.",
        "note",
    )
    if result.columns:
        _before_and_after(page, result)
    _search(page, result)
    if result.margins:
        _margins(page, result)

    page.heading("Details")
    page.table(
        ["trial", *(p.key for p in result.parameters), "state", "cost", ""],
        (
            [t.number, *map(label, t.settings.values()), t.state, t.cost, t.problem]
            for t in result.search.trials
        ),
        folded="Every trial",
    )
    metrics = list(dict.fromkeys(term_metrics(scenario.tuning).values()))
    runs = [
        [name, case.name, case.scenario.seed, case.condition, o.verdict, *map(o.metric, metrics)]
        for name, column in result.columns.items()
        for case, o in zip(column.cases, column.outcomes, strict=True)
    ]
    if runs:
        header = ["values", "patient", "seed", "condition", "ending", *metrics]
        page.table(header, runs, folded="Every run on the unseen patients")
    return page.write(result.folder / REPORT)


def _before_and_after(page: Page, result: Result) -> None:
    page.heading("Before and after")
    page.table(*summary.comparison(result))
    page.text(f"Runs of {result.scenario.duration:g} s. {summary.STRESSED.capitalize()}.", "note")
    metrics = term_metrics(result.scenario.tuning)
    with page.figure("Each unseen patient, before and after", 2.8) as figure:
        plots = figure.subplots(1, len(metrics), squeeze=False)[0]
        for axes, (term, metric) in zip(plots, metrics.items(), strict=True):
            for x, (name, column) in enumerate(result.columns.items()):
                spread = np.linspace(-0.2, 0.2, len(column.outcomes) + 2)[1:-1]
                axes.bar(x, column.terms[term], 0.7, color=_COLUMNS[name], alpha=0.35)
                for dx, outcome in zip(spread, column.outcomes, strict=True):
                    style = ("o", _COLUMNS[name]) if outcome.safe else ("x", _RED)
                    axes.plot(x + dx, abs(outcome.metric(metric)), style[0], c=style[1], ms=4)
            axes.set_xticks(range(len(result.columns)), list(result.columns), size=7.5)
            axes.set(title=term, ylabel=metric)
            axes.grid(False, axis="x")
    page.text("A dot is a patient; a cross, a run that stopped or chattered.", "note")


def _search(page: Page, result: Result) -> None:
    metrics, trials = term_metrics(result.scenario.tuning), result.search.trials
    page.heading("Search and trade-offs")
    page.text(summary.trials_text(result))
    if result.winner is not None and result.winner is not result.search.ranking()[0]:
        page.text(
            "Trials that scored better failed the whole exercise under stress, or were passed "
            "over for ranking next to one that did.",
            "note",
        )
    lead, *others = metrics
    with page.figure("The values tried, and the trade-off fronts", 3.2) as figure:
        space, *plots = figure.subplots(1, 1 + len(others), squeeze=False)[0]
        first, second = result.parameters[0], next(iter(result.parameters[1:]), None)
        points = [
            (t.settings[first.key], t.settings[second.key] if second else t.number) for t in trials
        ]
        _scatter(space, result, trials, points)
        space.set(title="values tried", xlabel=first.key, ylabel=second.key if second else "trial")
        if first.logarithmic:
            space.set_xscale("log")
        if second and second.logarithmic:
            space.set_yscale("log")
        if second is None:
            space.locator_params(axis="y", integer=True)
        feasible = [trial for trial in trials if trial.state != "infeasible"]
        for axes, term in zip(plots, others, strict=True):
            points = [(t.screening[lead], t.screening[term]) for t in feasible]
            _scatter(axes, result, feasible, points)
            if best := front(points):
                axes.step(*zip(*best, strict=True), where="post", color="#2e8b57", label="front")
                if max(x for x, _ in points) > 10 * best[0][0] > 0:
                    axes.set_xscale("log")
            axes.set(title=f"{lead} or {term}", xlabel=metrics[lead], ylabel=metrics[term])
        for axes in figure.axes:
            plain_log_ticks(axes)
        keys = {
            n: h for a in figure.axes for h, n in zip(*a.get_legend_handles_labels(), strict=True)
        }
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys))
    page.text(
        f"The fronts are measured on the first {min(SCREENED, len(result.cases))} of the patients, "
        "whom every trial met. To move along a front, change a --weight.",
        "note",
    )


def _scatter(
    axes: Axes, result: Result, trials: Sequence[Trial], points: Sequence[tuple[float, float]]
) -> None:
    for trial, point in zip(trials, points, strict=True):
        axes.plot(*point, linestyle="", ms=4.5, label=trial.state, **_STATES[trial.state])
        if trial is result.winner:
            axes.plot(*point, "*", color="#e08a00", mec="#1d2733", ms=13, zorder=3, label="winner")


def _margins(page: Page, result: Result) -> None:
    page.heading("Margin to chatter")
    page.table(["raised", "margin"], ([margin.name, str(margin)] for margin in result.margins))
    with page.figure("Chatter as the values rise", 2.8, 7.0) as figure:
        axes = figure.subplots()
        for margin in result.margins:
            ripple = margin.chatter_pct
            axes.plot(list(ripple), list(ripple.values()), ".-", label=margin.name)
        axes.axhline(CHATTER_PCT, color=_RED, linestyle="--", label="chatter")
        axes.set_xscale("log")
        ticks = sorted({1.0, *(factor for m in result.margins for factor in m.chatter_pct)})
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
        axes.set_ylim(-0.1, 4 * CHATTER_PCT)
        axes.set(xlabel="times the tuned value", ylabel="torque ripple [% of top torque]")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    page.text(
        f"At the usual delay, on up to {SCREENED} unseen patients nearest to chatter. The runs are "
        "short, but the last safe factor also lasted one patient's whole exercise.",
        "note",
    )
