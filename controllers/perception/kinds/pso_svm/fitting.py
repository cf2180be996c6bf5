"""Training PSO-SVM: windows from trials, the swarm's search, and the final machines."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from controllers.perception.classifiers import Labels, Svm, fit_lda, fit_svm
from controllers.perception.features import fit_scaling, scaled
from controllers.perception.kinds.pso_svm.front import Features, PsoSvmSettings
from controllers.perception.kinds.pso_svm.swarm import maximise
from controllers.perception.model import Example, Model
from controllers.perception.storage import Weights
from robots import InputError
from robots.interface import Array

ALL = "all"

_SEARCH_WINDOWS = 700  # on each side of the split, since every particle trains a machine
_C_RANGE = (0.3, 300.0)
_SIGMA_RANGE = (0.15, 3.0)  # times the features' spread
_INHERITED = 0.1  # weight of a base model's support vector beside a new window


def heads(model: Model[PsoSvmSettings]) -> dict[str, list[int]]:
    """Return the class numbers that each of a model's machines tells apart, by its name."""
    found = {ALL: list(range(len(model.classes)))}
    for name, labels in model.settings.groups.items():
        members = [n for n, label in enumerate(model.classes) if label in labels]
        if len(members) > 1:
            found[name] = members
    return found


def fit(
    model: Model[PsoSvmSettings],
    training: Sequence[Example],
    validation: Sequence[Example],
    progress: Callable[[float], None] = lambda _: None,
    tuned: Mapping[str, Any] | None = None,
) -> Weights:
    """Fit every machine and the LDA. C and sigma come from `tuned`, or else from `validation`."""
    settings, features, base = model.settings, Features(model), model.weights
    random = np.random.default_rng(settings.seed)
    rows, labels = _windows(model, training, settings.activity)
    if missing := [c for n, c in enumerate(model.classes) if n not in labels and not base]:
        raise InputError(
            f"no trial of '{missing[0]}' has a whole window of {settings.window:g} s; give longer "
            "trials, or lower --set window"
        )
    if not len(rows):
        raise InputError(f"no trial has a whole window of {settings.window:g} s; give longer ones")
    weights = fit_scaling(rows[:, features.hudgins], "hudgins")
    plain = scaled(rows[:, features.hudgins], weights, "hudgins")
    weights |= fit_lda(plain, labels, "lda", len(model.classes))
    filtered, unfiltered = features.levels(rows)
    low, high = np.quantile(filtered, 0.001, axis=0), np.quantile(unfiltered, 0.999, axis=0)
    weights["levels.low"] = np.minimum(low, base.get("levels.low", np.inf))
    weights["levels.high"] = np.maximum(high, base.get("levels.high", 0.0))

    def varied(rows: Array) -> Array:
        rows = rows.copy()
        gains = random.normal(0, settings.gain_spread, (len(rows), len(features.amplitudes), 1))
        rows[:, features.amplitudes] *= np.exp(gains)
        return features.for_svm(rows)

    points = varied(rows)
    held, held_labels = _windows(model, validation, 1.0)
    held = varied(held) if len(held) else points[:0]
    machines = heads(model)
    for n, (name, members) in enumerate(machines.items()):
        key, emphasis = f"svm.{name}", features.emphasis(name)
        mine = _draw(labels, members, settings.windows, random)
        if base:
            weights |= {k: v for k, v in base.items() if k.startswith(f"{key}.")}
        else:
            weights |= fit_scaling(points[mine], key)
        if not len(mine):
            continue
        x, y = scaled(points[mine], weights, key) * emphasis, labels[mine]
        weight = np.ones(len(x))
        if base:
            x, y = np.vstack([x, base[f"{key}.vectors"]]), np.append(y, base[f"{key}.labels"])
            weight = np.append(weight, np.full(len(x) - len(weight), _INHERITED))
        spread = np.linalg.norm(emphasis)
        bounds = np.log(np.array([_C_RANGE, np.multiply(_SIGMA_RANGE, spread)]))
        judged = _draw(held_labels, members, _SEARCH_WINDOWS, random)
        if tuned is not None:
            c, sigma = tuned[f"{key}.c_sigma"]
        elif len(np.unique(held_labels[judged])) > 1:
            few = _draw(y, members, _SEARCH_WINDOWS, random)
            test = scaled(held[judged], weights, key) * emphasis
            judge = _judge(x[few], y[few], weight[few], test, held_labels[judged])
            c, sigma = np.exp(maximise(judge, bounds, settings.particles, settings.rounds, random))
        else:
            c, sigma = base.get(f"{key}.c_sigma", np.exp(bounds.mean(axis=1)))
        weights |= fit_svm(x, y, key, c, sigma, weight)
        progress((n + 1) / len(machines))
    return weights


def _judge(
    x: Array, y: Labels, weight: Array, test: Array, truth: Labels
) -> Callable[[Array], float]:
    """Return the fitness of log C and log sigma: accuracy, with confidence to part the ties."""

    def fitness(place: Array) -> float:
        c, sigma = np.exp(place)
        svm = Svm(fit_svm(x, y, "svm", c, sigma, weight), "svm", max(y.max(), truth.max()) + 1)
        chances = np.array([svm(row) for row in test])
        right = chances[np.arange(len(test)), truth]
        return float(np.mean(chances.argmax(axis=1) == truth) + 0.5 * right.mean())

    return fitness


def _windows(
    model: Model[PsoSvmSettings], examples: Sequence[Example], activity: float
) -> tuple[Array, Labels]:
    found, labels = [], []
    for example in examples:
        features = Features(model)
        times, rows = example.run(model, features.push)
        rows = rows[example.active(times)]
        if len(rows):
            level = features.levels(rows)[0].sum(axis=1)
            found.append(rows[level >= np.quantile(level, 1 - activity)])
            labels += [model.classes.index(str(example.label))] * len(found[-1])
    return np.concatenate(found or [np.empty((0, 0))]), np.array(labels, dtype=int)


def _draw(labels: Labels, members: Sequence[int], most: int, random: np.random.Generator) -> Labels:
    """Return the indices of at most `most` rows, shared equally among the classes `members`."""
    each = max(2, most // len(members))
    return np.concatenate([random.permutation(np.flatnonzero(labels == m))[:each] for m in members])
