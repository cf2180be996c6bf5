"""The report of an evaluation."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from twin.learning.evaluate import Evaluation, Outcome
from twin.report.page import Page

_TRACES = 6  # trials drawn over time
_TARGETS = 4
_POINTS = 4000  # in a scatter plot
_MATRICES = 3  # in a row


def report_evaluation(result: Evaluation, data: str, path: Path) -> Path:
    """Write the page for a model's results on the data set named `data`, and return its path."""
    model = result.model
    own = next(iter(result.outcomes.values()))
    page = Page(f"{model.kind} model {Path(model.name).name}")
    for warning in result.warnings:
        page.text(f"{warning[0].upper()}{warning[1:]}.", "warning")
    people = {outcome.example.person for outcome in own}
    known = people & set(model.training.get("people", ()))
    base = model.training.get("adapted_from")
    origin = (
        f"It was adapted from {base['name']}, so its baselines may rest on other trials."
        if base
        else "Every baseline learnt from the same trials as the model."
    )
    page.text(
        f"Scored on {data}. Trials: {len(own)}. People: {len(people)}, of whom the model learnt "
        f"from {len(known)}. {origin}"
    )
    page.heading("Scores")
    page.table(
        ["method", *result.scores, "trials"],
        [[m, *result.measure(found).values(), len(found)] for m, found in result.outcomes.items()],
    )
    if model.classes:
        _add_confusion(page, result)
    else:
        page.text(f"The mean absolute error, mae, is in {model.targets[0].unit}.", "note")
        _add_estimates(page, result)
    page.heading("In detail")
    if len(people) > 1:
        _add_breakdown(page, result, "person", lambda outcome: outcome.example.person)
    _add_breakdown(page, result, "trial", lambda o: f"{o.example.name} ({o.example.person})")
    page.heading("Model")
    page.table(
        ["", "channel", "unit", "rate [Hz]"],
        [
            [role, signal.name, signal.unit, signal.rate_hz]
            for role, signals in (("input", model.inputs), ("target", model.targets))
            for signal in signals
        ],
    )
    page.table(["setting", "value"], model.settings.model_dump(mode="json").items(), "Settings")
    training = [item for item in model.training.items() if item[0] != "fingerprints"]
    page.table(["", "value"], training, "Training data")
    return page.write(path)


def _add_breakdown(
    page: Page, result: Evaluation, title: str, key: Callable[[Outcome], str]
) -> None:
    metric = next(name for name in ("balanced_accuracy", "mae_deg", "r2") if name in result.scores)
    groups: defaultdict[str, defaultdict[str, list[Outcome]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for method, outcomes in result.outcomes.items():
        for outcome in outcomes:
            groups[key(outcome)][method].append(outcome)
    rows = [
        [name, *(result.measure(own[m])[metric] if own[m] else None for m in result.outcomes)]
        for name, own in groups.items()
    ]
    page.table([title, *result.outcomes], rows, folded=f"{metric} by {title}")


def _add_confusion(page: Page, result: Evaluation) -> None:
    page.heading("Confusion")
    page.text("Each row is a true class, and its cells are the shares of its results, %.", "note")
    methods, names = list(result.outcomes), np.array([*result.model.classes, "no result"])
    columns = min(len(methods), _MATRICES if len(names) < 10 else 2)
    rows = -(-len(methods) // columns)
    with page.figure("Confusion matrices", rows * (3.7 if columns > 2 else 4.8)) as figure:
        grid = figure.subplots(rows, columns, squeeze=False).ravel()
        for axes in grid[len(methods) :]:
            axes.set_axis_off()
        for axes, method in zip(grid, methods, strict=False):
            counts = result.confusion(result.outcomes[method])
            true = np.flatnonzero(counts.sum(axis=1))
            given = np.union1d(true, np.flatnonzero(counts.sum(axis=0)))
            shares = 100 * counts[np.ix_(true, given)] / counts[true].sum(axis=1, keepdims=True)
            axes.imshow(shares, cmap="Blues", vmin=0, vmax=100)
            for (row, column), share in np.ndenumerate(shares):
                colour, text = "white" if share > 55 else "black", f"{share:.0f}" if share else ""
                axes.text(column, row, text, ha="center", va="center", color=colour, size=8)
            kappa = result.measure(result.outcomes[method])["kappa"]
            axes.set(title=f"{method}: kappa {kappa:.2f}", xlabel="recognised", ylabel="true")
            axes.set_xticks(range(len(given)), names[given], rotation=40, ha="right")
            axes.set_yticks(range(len(true)), names[true])
            axes.grid(False)


def _add_estimates(page: Page, result: Evaluation) -> None:
    page.heading("Estimated against true")
    methods = list(result.outcomes)
    rivals = sorted(result.baselines, key=lambda method: result.baselines[method]["mae"])
    shown = [methods[0], *rivals[:2]]
    own = result.outcomes[methods[0]]
    for column, target in enumerate(result.model.targets[:_TARGETS]):
        scale, unit = (np.degrees(1.0), "deg") if target.unit == "rad" else (1.0, target.unit)
        with page.figure(f"{target.name}, estimated against true", 3.5) as figure:
            grid = figure.subplots(1, len(shown), sharex=True, sharey=True, squeeze=False)[0]
            for axes, method in zip(grid, shown, strict=True):
                _scatter(axes, result.outcomes[method], column, scale)
                axes.set(title=f"{target.name}: {method}", xlabel=f"true [{unit}]")
            grid[0].set_ylabel(f"estimated [{unit}]")
        count = min(len(own), _TRACES if column == 0 else 2)
        with page.figure(f"{target.name} over time", 1.6 * count + 0.5) as figure:
            grid = figure.subplots(count, 1, squeeze=False)[:, 0]
            for axes, n in zip(grid, np.linspace(0, len(own) - 1, count).astype(int), strict=True):
                axes.plot(own[n].times, scale * own[n].true[:, column], "0.15", label="true")
                for method in shown:
                    given = scale * result.outcomes[method][n].given[:, column]
                    # A baseline that agrees with the model must not hide it.
                    width = 2.5 if method == methods[0] else 1.0
                    axes.plot(own[n].times, given, label=method, alpha=0.7, linewidth=width)
                axes.set(title=f"{target.name} in {own[n].example.name}", ylabel=unit, xmargin=0)
            grid[-1].set_xlabel("time [s]")
            figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)


def _scatter(axes: Axes, outcomes: list[Outcome], column: int, scale: float) -> None:
    true = np.concatenate([outcome.true[:, column] for outcome in outcomes]) * scale
    given = np.concatenate([outcome.given[:, column] for outcome in outcomes]) * scale
    every = 1 + len(true) // _POINTS
    axes.plot(true[::every], given[::every], ".", markersize=2, alpha=0.35)
    axes.axline((float(true.mean()),) * 2, slope=1, color="0.3", linestyle="--")
