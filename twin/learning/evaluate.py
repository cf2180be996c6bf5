"""Scoring a model and its baselines on trials, through the code that runs live."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controllers.perception import Example, Model, load_model
from controllers.perception.model import find_kind
from robots.errors import InputError, suggest
from robots.interface import Array
from twin.learning.examples import fingerprint, load_examples, read_trials

_log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """One method's results on one trial.

    Attributes:
        example: The trial.
        times: When each result was given, (m,) s.
        given: Class numbers (m,), or estimates (m, targets).
        true: What they should have been.
    """

    example: Example
    times: Array
    given: np.ndarray
    true: np.ndarray


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A model's results on some trials.

    Attributes:
        model: The model.
        outcomes: By method, the model's own first.
        warnings: Why the scores may mislead.
    """

    model: Model
    outcomes: dict[str, list[Outcome]]
    warnings: tuple[str, ...] = ()

    @cached_property
    def scores(self) -> dict[str, Any]:
        """The model's own scores; see `measure`."""
        return self.measure(next(iter(self.outcomes.values())))

    @cached_property
    def baselines(self) -> dict[str, dict[str, Any]]:
        """The scores of its other methods, by name."""
        others = list(self.outcomes.items())[1:]
        return {method: self.measure(outcomes) for method, outcomes in others}

    def summary(self) -> dict[str, Any]:
        """Return the scores, with the baselines' under `baselines`."""
        return self.scores | {"baselines": self.baselines}

    def measure(self, outcomes: Sequence[Outcome]) -> dict[str, Any]:
        """Return `balanced_accuracy` and `kappa`, or `r2`, `mae` and for angles `mae_deg`."""
        if self.model.classes:
            return agreement(self.confusion(outcomes))
        true = np.concatenate([outcome.true for outcome in outcomes])
        error = np.concatenate([outcome.given for outcome in outcomes]) - true
        spread = true.var(axis=0)
        unexplained = (error**2).mean(axis=0)[spread > 0] / spread[spread > 0]
        scores = {
            "r2": float(1 - unexplained.mean()) if len(unexplained) else np.nan,
            "mae": float(np.abs(error).mean()),
        }
        if all(target.unit == "rad" for target in self.model.targets):
            scores["mae_deg"] = float(np.degrees(scores["mae"]))
        return scores

    def confusion(self, outcomes: Sequence[Outcome]) -> np.ndarray:
        """Count true (rows) against given classes. A last column counts trials with no result."""
        count = len(self.model.classes)
        counts = np.zeros((count, count + 1), dtype=int)
        for outcome in outcomes:
            np.add.at(counts, (outcome.true, outcome.given), 1)
        return counts


def agreement(confusion: np.ndarray) -> dict[str, float]:
    """Return the balanced accuracy and Cohen's kappa of counts of true (rows) against given."""
    true, given = confusion.sum(axis=1), confusion.sum(axis=0)[: len(confusion)]
    hits, total = np.diagonal(confusion), true.sum()
    chance = float(true @ given) / total**2
    return {
        "balanced_accuracy": float((hits[true > 0] / true[true > 0]).mean()),
        "kappa": float((hits.sum() / total - chance) / (1 - chance)) if chance < 1 else np.nan,
    }


def evaluate(
    model: Model | str | Path,
    manifest: str | Path,
    progress: Callable[[float], None] = lambda _: None,
) -> Evaluation:
    """Score a model, or the name or folder of one, on the trials of a manifest."""
    model = model if isinstance(model, Model) else load_model(model)
    trials = read_trials(manifest, model.kind)
    examples = load_examples(model, trials, lambda share: progress(0.3 * share))
    result = score(model, examples, lambda share: progress(0.3 + 0.7 * share))
    known = set(str(model.training.get("fingerprints", "")).split())
    seen = [example.name for example in examples if fingerprint(model, example) in known]
    if seen:
        warning = (
            f"{len(seen)} of {len(examples)} trials, such as {seen[0]}, are this model's training "
            "data, so the scores are too good; evaluate on other trials"
        )
        result = replace(result, warnings=(warning, *result.warnings))
    for warning in result.warnings:
        _log.warning("%s", warning)
    return result


def score(
    model: Model, examples: Sequence[Example], progress: Callable[[float], None] = lambda _: None
) -> Evaluation:
    """Run the model and each of its baselines over the examples."""
    methods = find_kind(model.kind).methods(model)
    outcomes: dict[str, list[Outcome]] = {method: [] for method in methods}
    silent = []
    for n, example in enumerate(match_labels(model, examples) if model.classes else examples):
        decoders = {method: model.decoder(method) for method in methods}
        results = {
            method: decoder.predict(example)
            for method, decoder in decoders.items()
            if decoder.scope is None or example.label in decoder.scope
        }
        found = (_classified if model.classes else _estimated)(model, example, results)
        for method, outcome in found.items():
            outcomes[method].append(outcome)
        if not found or not len(found[methods[0]].times):
            silent.append(example.name)
        progress((n + 1) / len(examples))
    if len(silent) == len(examples):
        raise InputError(
            f"the model gives no result in any trial, such as {silent[0]}: they are shorter than "
            "its window, full of gaps, or at rest; give longer trials"
        )
    fate = "count as wrong" if model.classes else "are left out"
    note = f"{len(silent)} trials, such as {silent[0]}, gave no result and {fate}" if silent else ""
    kept = {method: found for method, found in outcomes.items() if found}
    return Evaluation(model, kept, (note,) if note else ())


def match_labels(model: Model, examples: Sequence[Example]) -> list[Example]:
    """Spell labels as the model does, and refuse one that it does not know."""
    spelt = {name.casefold(): name for name in model.classes}
    for example in examples:
        if str(example.label).casefold() not in spelt:
            raise InputError(
                f"{example.name} is labelled '{example.label}', which the model does not know; "
                f"{suggest(str(example.label), model.classes)}"
            )
    return [replace(e, label=spelt[str(e.label).casefold()]) for e in examples]


_Results = dict[str, tuple[Array, Array]]


def _classified(model: Model, example: Example, results: _Results) -> dict[str, Outcome]:
    count, found = len(model.classes), {}
    for method, (times, outputs) in results.items():
        active = example.active(times)
        given = outputs[active, :count].argmax(axis=1) if active.any() else np.array([count])
        true = np.full(len(given), model.classes.index(str(example.label)))
        found[method] = Outcome(example, times[active], given, true)
    return found


def _estimated(model: Model, example: Example, results: _Results) -> dict[str, Outcome]:
    """Keep the moments that have a truth and a result from every method."""
    shared = reduce(np.intersect1d, (times.round(6) for times, _ in results.values()))
    true = example.targets(model, shared)
    known = np.isfinite(true).all(axis=1)
    shared, true = shared[known], true[known]
    return {
        method: Outcome(
            example, shared, outputs[np.isin(times.round(6), shared), : true.shape[1]], true
        )
        for method, (times, outputs) in results.items()
        if len(shared)
    }
