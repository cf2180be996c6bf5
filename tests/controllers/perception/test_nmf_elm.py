from dataclasses import replace

import numpy as np
import pytest

from controllers.perception import Example
from controllers.perception.kinds.nmf_elm.elm import truncated_solution
from controllers.perception.kinds.nmf_elm.nmf import factorise, synergy_features
from controllers.perception.results import NmfElmResult
from controllers.perception.storage import Signal
from robots import InputError
from twin.learning.evaluate import score
from twin.learning.train import draft, fit_model

SYNERGIES = np.array([[0.8, 0.0], [0.6, 0.0], [0.0, 0.28], [0.0, 0.96]])
BURSTS = np.exp(-(((np.arange(40) - np.array([[12], [27]])) / 5) ** 2))
RATE = 500.0
PATTERNS = {"up": (1, 0.3, 0.1), "out": (0.1, 1, 0.3), "across": (0.3, 0.1, 1)}
NAMES = ("emg.a", "emg.b", "emg.c")


def test_the_features_are_the_synergies_in_the_order_they_act_at_any_gain():
    envelopes = SYNERGIES @ BURSTS
    features = synergy_features(envelopes, 2, 0.2).reshape(2, 4)
    expected = SYNERGIES.T * BURSTS.mean(axis=1)[:, None] / np.sqrt(np.mean(envelopes**2))
    assert features == pytest.approx(expected, abs=0.01)
    assert synergy_features(1e-5 * envelopes[:, ::-1], 2, 0.2) == pytest.approx(
        features[::-1].ravel(), abs=0.01
    )


def test_the_penalty_separates_synergies_that_plain_nmf_leaves_mixed():
    true = np.array([[0.8, 0.2], [0.5, 0.3], [0.3, 0.5], [0.2, 0.8]])
    true /= np.linalg.norm(true, axis=0)
    plain, sparse = (factorise(true @ BURSTS, true**3, sparsity)[0] for sparsity in (0.0, 0.2))
    assert np.abs(sparse - true).max() < 0.03 < 0.1 < np.abs(plain - true).max()


def test_real_walking_is_explained_as_well_as_by_the_reference(data):
    from benchmarks.exo.mirror import SPARSITY, gait_fit

    file = data / "gait-synergies" / "syns.npz"
    with np.load(file) as arrays:
        person = next(iter(arrays)).rpartition("_")[0]
    ours, reference = gait_fit(file, person, SPARSITY)
    assert ours == pytest.approx(reference, abs=0.02)


def test_cross_validation_cuts_off_directions_that_only_fit_noise():
    random = np.random.default_rng(1)
    causes = random.normal(size=(200, 4))
    hidden = causes @ random.normal(size=(4, 20)) + 1e-7 * random.normal(size=(200, 20))
    targets = causes @ random.normal(size=(4, 5)) + random.normal(0, 0.1, (200, 5))
    solution, rank = truncated_solution(hidden, targets)
    assert rank == 4
    assert solution == pytest.approx(np.linalg.pinv(hidden, 1e-4) @ targets)


def trial(label, seed, seconds=(1, 2, 1), strength=20, pattern=None):
    """Noise that swells in a movement's pattern between two rests."""
    random, (before, during, after) = np.random.default_rng(seed), (int(s * RATE) for s in seconds)
    swell = np.pad(np.hanning(during) ** 0.5, (before, after))
    sizes = 1 + strength * np.outer(pattern or PATTERNS[label], swell)
    samples = dict(zip(NAMES, 1e-6 * sizes * random.standard_normal(sizes.shape), strict=True))
    return Example(samples, dict.fromkeys(NAMES, RATE), label=label)


def fit(trials, **settings):
    inputs = tuple(Signal(name=name, unit="V", rate_hz=RATE) for name in NAMES)
    model = draft("nmf-elm", {"validation": 0, "gain_spread": 0} | settings)
    return fit_model(replace(model, inputs=inputs), trials)


@pytest.fixture(scope="module")
def model():
    return fit([trial(label, n) for n, label in enumerate([*PATTERNS] * 6)])


def last(model, example):
    return NmfElmResult.unpack(example.run(model, model.decoder().decode)[1][-1])


def test_live_and_offline_give_one_and_the_same_answer(model):
    example = trial("out", 99)
    (time,), (answer,) = model.decoder().predict(example)
    assert 3.0 < time < 3.7
    assert model.classes[answer[:-1].argmax()] == "out"
    live = last(model, example)
    assert [*live.probabilities, live.novelty, live.segments] == pytest.approx([*answer, 1])
    assert answer[-1] < 1.3


@pytest.mark.parametrize(
    "change", [{"pattern": (1, 1, 1)}, {"seconds": (1, 6, 1)}], ids=["shape", "length"]
)
def test_an_unknown_movement_is_novel(model, change):
    assert last(model, trial("up", 99, **change)).novelty > 1.5


@pytest.mark.parametrize(
    "seconds", [(20, 0, 0), (1, 0.3, 2), (1, 15, 2)], ids=["rest", "twitch", "hold"]
)
def test_what_is_no_movement_gives_no_segment(model, seconds):
    assert last(model, trial("up", 99, seconds)).segments == 0


def test_a_gap_drops_the_segment_that_it_cuts(model):
    example = trial("up", 99)
    example.samples["emg.a"][950:1250] = np.nan
    assert last(model, example).segments == 0


def test_trials_that_come_cut_are_taken_whole(caplog):
    def cut(label, seed):
        whole = trial(label, seed, (0, 4, 0))
        return replace(whole, samples={k: v[500:1500] for k, v in whole.samples.items()})

    model = fit([cut(label, n) for n, label in enumerate([*PATTERNS] * 5)])
    assert "taken whole" in caplog.text
    assert score(model, [cut(label, 99) for label in PATTERNS]).scores["balanced_accuracy"] == 1


def test_adapting_keeps_the_classes_that_the_new_trials_lack(model):
    adapted = fit_model(model, [trial("up", 50 + n, pattern=(1, 1, 0.1)) for n in range(5)])
    tests = [trial("up", 99, pattern=(1, 1, 0.1)), trial("out", 99), trial("across", 99)]
    assert score(adapted, tests).scores["balanced_accuracy"] == 1


def test_what_cannot_be_learnt_is_refused():
    trials = [trial("up", 0), trial("up", 1), trial("out", 2, strength=0)]
    with pytest.raises(InputError, match="no movement stands out from rest in any 'out'"):
        fit(trials)
    with pytest.raises(InputError, match="synergies = 4 needs"):
        fit(trials, synergies=4)
