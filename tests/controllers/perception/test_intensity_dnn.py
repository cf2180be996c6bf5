from dataclasses import replace

import numpy as np
import pytest

from controllers.perception import Example, load_model
from controllers.perception.kinds.intensity_dnn import approximate_entropy, pulse_features
from controllers.perception.storage import Signal
from robots import InputError
from twin.learning.evaluate import score
from twin.learning.train import draft, fit_model

TIMES = np.arange(1000) / 100


def test_approximate_entropy_is_that_of_its_definition():
    wave = np.sin(7 * TIMES[:300]) + np.random.default_rng(0).normal(0, 0.1, 300)

    def phi(m):
        vectors = np.lib.stride_tricks.sliding_window_view(wave, m)
        return np.log((np.abs(vectors[:, None] - vectors).max(axis=2) <= 0.15).mean(axis=1)).mean()

    assert approximate_entropy(wave, 3, 0.15) == pytest.approx(phi(3) - phi(4), abs=1e-12)


@pytest.mark.parametrize("rate", [60, 100, 1000])
def test_the_features_of_two_tones(rate):
    times = np.arange(3 * rate) / rate
    spread, _, rms, width = pulse_features(
        5 + np.sin(4 * np.pi * times) + np.sin(8 * np.pi * times), rate
    )
    assert (spread, rms, width) == pytest.approx((1, np.sqrt(10), 1), rel=0.03)


def trial(label, beats, seed):
    wave = np.sin(2 * np.pi * beats / 60 * TIMES) + np.random.default_rng(seed).normal(0, 0.1, 1000)
    return Example({"pulse.ear": wave}, {"pulse.ear": 100.0}, label=label)


def blank(name="pulse.ear"):
    inputs = (Signal(name=name, unit="V", rate_hz=100),)
    return replace(draft("intensity-dnn", {"validation": 0}), inputs=inputs)


def test_it_learns_from_a_pulse_alone_and_adapts_to_another_heart():
    model = fit_model(blank(), [trial("weak", 60, 0), trial("strong", 90, 1)])
    result = score(model, [trial("weak", 62, 2), trial("strong", 88, 3)])
    assert result.scores["balanced_accuracy"] == 1
    assert [s["balanced_accuracy"] > 0.7 for s in result.baselines.values()] == [True, True]
    assert [model.weights[f"dnn.slopes{n}"].shape[1] for n in (0, 1)] == [10, 8]

    quick = [trial("weak", 90, 4), trial("strong", 120, 5)]
    assert score(model, quick).scores["balanced_accuracy"] < 0.7
    adapted = fit_model(model, [trial("weak", 90, 6), trial("strong", 120, 7)])
    assert score(adapted, quick).scores["balanced_accuracy"] > 0.95


def test_a_flat_or_missing_pulse_is_refused():
    flat = Example({"pulse.ear": np.ones(1000)}, {"pulse.ear": 100.0}, label="weak")
    with pytest.raises(InputError, match="no 'weak' trial has 3 s of pulse"):
        fit_model(blank(), [flat, trial("strong", 90, 1)])
    angles = [
        Example({"angle.elbow": TIMES + n}, {"angle.elbow": 100.0}, label=str(n)) for n in (0, 1)
    ]
    with pytest.raises(InputError, match="needs a pulse wave"):
        fit_model(blank("angle.elbow"), angles)


def test_the_shipped_model_holds_table_1():
    baselines = load_model("exo-intensity").scores["baselines"]
    subsets = ("published", "tde+fde", "fde+avd", "tde+avd")
    assert {f"{m}:{s}" for m in ("dnn", "knn", "svm") for s in subsets} < set(baselines)
