"""What tuning minimises: a weighted geometric mean of up to four metrics over the patients."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from robots.errors import InputError, suggest
from twin.batch import Outcome
from twin.scenario.load import parse_value
from twin.scenario.tuning import Tuning, Weights

TERMS = tuple(Weights.model_fields)
WORST_CASE = ("tracking", "force")
"""The terms that count the worst patient. The others count the mean."""

_FLOOR = 0.01  # of a term's largest value in the first trials


def parse_weights(texts: Iterable[str]) -> dict[str, Any]:
    """Turn the `TERM=W` texts of `--weight` into overrides."""
    overrides = {}
    for text in texts:
        term, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"--weight {text}: write TERM=W, as in --weight smoothness=3")
        if term not in TERMS:
            raise InputError(f"--weight {text}: no such term; {suggest(term, TERMS)}")
        overrides[f"tuning.weights.{term}"] = parse_value(value)
    return overrides


def term_metrics(tuning: Tuning) -> dict[str, str]:
    """Return the metric of each term that has one."""
    return {term: getattr(tuning, term) for term in TERMS if getattr(tuning, term)}


def term_weights(tuning: Tuning) -> dict[str, float]:
    """Return the weights of the terms that count, which add up to 1."""
    weights = {term: weight for term, weight in tuning.weights.model_dump().items() if weight}
    for term in weights:
        if not getattr(tuning, term):
            raise InputError(
                f"the scenario does not say which metric stands for {term}; set tuning.{term} to "
                f"one that `twin run` prints, or tuning.weights.{term} to 0"
            )
    return {term: weight / sum(weights.values()) for term, weight in weights.items()}


def check_measurable(tuning: Tuning, metrics: Mapping[str, float]) -> None:
    """Refuse an objective whose metrics a completed run lacks."""
    for term in term_weights(tuning):
        if (name := getattr(tuning, term)) not in metrics:
            raise InputError(f"tuning.{term} = '{name}': no such metric; {suggest(name, metrics)}")


def measure(tuning: Tuning, outcomes: Sequence[Outcome]) -> dict[str, float]:
    """Return each term's size over some runs; NaN if no run has it."""
    terms = {}
    for term, name in term_metrics(tuning).items():
        values = [abs(v) for outcome in outcomes if math.isfinite(v := outcome.metric(name))]
        terms[term] = (max if term in WORST_CASE else fmean)(values) if values else math.nan
    return terms


@dataclass(frozen=True)
class Objective:
    """Halving a term is worth the same whatever its unit and wherever the search starts.

    Attributes:
        weights: Each term's exponent.
        floors: What is added to each term, so that one that reaches 0 does not cancel the rest.
    """

    weights: Mapping[str, float]
    floors: Mapping[str, float]

    @classmethod
    def scaled_to(cls, tuning: Tuning, samples: Iterable[Mapping[str, float]]) -> "Objective":
        """Take the floors from the terms of the first trials."""
        weights, samples = term_weights(tuning), list(samples)
        seen = {t: [s[t] for s in samples if math.isfinite(s[t])] for t in weights}
        return cls(weights, {t: _FLOOR * max(v, default=0.0) or 1e-9 for t, v in seen.items()})

    def cost(self, terms: Mapping[str, float]) -> float:
        """Return the cost of some terms; NaN if one that counts is."""
        return math.prod((terms[t] + self.floors[t]) ** w for t, w in self.weights.items())
