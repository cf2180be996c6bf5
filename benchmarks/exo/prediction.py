"""Predicting the arm's angles 200 ms ahead, on synthetic people and on real recordings."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from sklearn.linear_model import Ridge

from benchmarks.common import Row, data_folder, publish
from controllers.perception import Example, Model, load_model
from controllers.perception.kinds.ms_lstm.frames import WARM_UP
from controllers.perception.storage import Signal
from human_models import Patient, population
from robots.interface import Array
from twin.learning.collect import collect
from twin.learning.evaluate import Outcome, score
from twin.learning.examples import load_examples, read_trials
from twin.learning.train import draft, fit_model

PEOPLE = population(5, 812)
_PUBLISHED = {"ms-lstm-merged": 1.55, "lstm": 4.58, "svr": 3.43, "knn": 5.24}
_SETS = {"tasks": "The six tasks", "everyday": "Everyday speed"}
_ADL = ("horizontal_abduction", "elevation", "rotation", "elbow")
_FOLDS = 3


def record(model: Model, person: Patient, seed: int, **settings: object) -> list[Example]:
    """Return a person's trials, with the bands put on anew."""
    with tempfile.TemporaryDirectory() as folder:
        found = collect("ms-lstm", Path(folder, "trials"), [person.on_day(2)], settings, seed=seed)
        return load_examples(model, read_trials(found.manifest, "ms-lstm"))


def error(outcomes: Sequence[Outcome]) -> float:
    """Return the mean absolute error, deg."""
    return float(np.degrees(np.abs(np.concatenate([o.given - o.true for o in outcomes])).mean()))


def synthetic_rows() -> Iterator[Row]:
    """Score the shipped model and its baselines, and then fine-tune it to each person."""
    model = load_model("exo-motion")
    by_trial = model.settings.model_copy(update={"split": "trial", "validation": 0.25})
    found: dict[str, list[Outcome]] = {}
    for person in PEOPLE:
        tests = record(model, person, 1, movements=list(_SETS), trials=2, duration=75.0)
        for method, outcomes in score(model, tests).outcomes.items():
            found.setdefault(method, []).extend(outcomes)
        own = record(model, person, 2, trials=6, duration=45.0)
        # Only the adapted network is scored again.
        others = (*model.decoder().methods(model)[1:], "svr.duals")
        alone = {k: v for k, v in model.weights.items() if k == "ridge" or k not in others}
        tuned = fit_model(replace(model, weights=alone, settings=by_trial), own)
        found.setdefault("tuned", []).extend(score(tuned, tests).outcomes["ms-lstm"])
    for label, title in _SETS.items():
        errors = {
            m: error([o for o in all_ if o.example.label == label]) for m, all_ in found.items()
        }
        ours, tuned = errors.pop("ms-lstm"), errors.pop("tuned")
        slow = label == "tasks"
        reference = "below every baseline" + "; published 1.11" * slow
        yield Row(
            f"{title}: MS-LSTM Dueling, deg", f"{ours:.3f}", reference, ours < min(errors.values())
        )
        reference = "at least 1 % lower" + "; published 0.90" * slow
        yield Row(f"{title}: fine-tuned, deg", f"{tuned:.3f}", reference, tuned < 0.99 * ours)
        for method, value in errors.items():
            reference = f"published {_PUBLISHED[method]}" if slow and method in _PUBLISHED else ""
            yield Row(f"{title}: {method}, deg", f"{value:.3f}", reference)


def adl_examples(folder: Path, noise: float) -> list[Example]:
    """Return the daily activities at 20 Hz, with white noise of `noise` degrees."""
    random, examples = np.random.default_rng(0), []
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as trials:
            for name in trials:
                angles = trials[name][::5, 4:8].astype(float)
                angles = np.radians(angles + noise * random.standard_normal(angles.shape))
                samples = {f"angle.{j}": a for j, a in zip(_ADL, angles.T, strict=True)}
                examples.append(
                    Example(samples, dict.fromkeys(samples, 20.0), path.stem, name=name)
                )
    return examples


def autoregression_rows(examples: Sequence[Example]) -> tuple[Array, Array]:
    """Return the last five differences of all joints, and the change over the next four steps."""
    rows, changes = [], []
    for example in examples:
        angles = np.column_stack(list(example.samples.values()))
        for k in range(WARM_UP, len(angles) - 4):
            rows.append(np.diff(angles[k - 5 : k + 1], axis=0).ravel())
            changes.append(angles[k + 4] - angles[k])
    return np.degrees(rows), np.degrees(changes)


def real_rows(folder: Path) -> Iterator[Row]:
    """Train on angles alone, with a third of the people held out in turn."""
    signals = tuple(Signal(name=f"angle.{j}", unit="rad", rate_hz=20.0) for j in _ADL)
    settings = {"baselines": False, "split": "person", "validation": 0.12}
    model = replace(draft("ms-lstm", settings), inputs=signals, targets=signals)
    for noise, known in ((0.0, 0.4), (0.3, 1.8)):
        examples, outcomes, misses = adl_examples(folder, noise), [], []
        people = sorted({example.person for example in examples})
        for fold in range(_FOLDS):
            tests = [e for e in examples if e.person in people[fold::_FOLDS]]
            rest = [e for e in examples if e.person not in people[fold::_FOLDS]]
            regression = Ridge(1e-3).fit(*autoregression_rows(rest))
            for outcome in score(fit_model(model, rest), tests).outcomes["ms-lstm"]:
                rows, changes = autoregression_rows([outcome.example])
                same = np.rint(20 * outcome.times).astype(int) - WARM_UP
                misses.append(regression.predict(rows[same]) - changes[same])
                outcomes.append(outcome)
        ours, ridge = error(outcomes), np.abs(np.concatenate(misses)).mean()
        reference = f"ridge autoregression {ridge:.3f} (expected about {known})"
        what = f"Daily activities, {noise:g} deg of noise, deg"
        yield Row(what, f"{ours:.3f}", reference, ours <= ridge, "real")


def publish_synthetic() -> None:
    """Publish the figures on synthetic people."""
    publish(
        "exo.prediction",
        "Exoskeleton: predicting the arm 200 ms ahead",
        "Mean absolute error of four angles against what the armbands then measure. The shipped "
        "model is tried on five synthetic people whom it has not seen, 75 s each of the thesis's "
        "tasks and of everyday movement, and is fine-tuned on 4.5 other minutes of each. Unlike "
        "the thesis's, our baselines learn the change of the angles, with the same loss as the "
        "model; that makes them far stronger.",
        list(synthetic_rows()),
    )


def publish_real(data: Path) -> None:
    """Publish the figures on real recordings."""
    publish(
        "exo.prediction.real",
        "Exoskeleton: predicting real arms 200 ms ahead",
        "Motion capture of twelve people's daily activities (Huang 2021): four angles at 20 Hz, "
        "and no EMG. A third of the people are held out in turn. Ridge autoregression reads the "
        "last five differences of all four angles, and is scored on the same samples.",
        list(real_rows(data / "adl-arm-angles")),
    )


def main() -> None:
    """Measure and publish."""
    data = data_folder("exo.prediction")
    publish_synthetic()
    if data is not None:
        publish_real(data)


if __name__ == "__main__":
    main()
