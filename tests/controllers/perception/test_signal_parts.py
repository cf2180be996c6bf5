"""Filters, features and classifiers against SciPy, scikit-learn and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.svm import SVC

from controllers.perception.classifiers import Svm, fit_lda, fit_svm, lda
from controllers.perception.features import autoregression, time_domain
from controllers.perception.filters import Window, butterworth, emg_sections
from controllers.perception.kinds.lstm_kf.kalman import Kalman, fit_noise_ratio
from controllers.perception.kinds.pso_svm.swarm import maximise
from controllers.perception.storage import Signal
from robots import InputError

NOISE = np.random.default_rng(0).standard_normal(600)


def filtered(sections, samples):
    window = Window([Signal(name="emg.a", unit="V", rate_hz=1)], len(samples), sections)
    return window.push({"emg.a": samples})[0]


@pytest.mark.parametrize("order", [1, 2, 5])
@pytest.mark.parametrize("kind", ["low", "high"])
def test_butterworth_is_scipys_and_starts_settled(order, kind):
    theirs, samples = signal.butter(order, 20, kind, fs=655.36, output="sos"), NOISE + 50
    expected, _ = signal.sosfilt(theirs, samples, zi=signal.sosfilt_zi(theirs) * samples[0])
    ours = filtered(butterworth(order, 20, 655.36, high_pass=kind == "high"), samples)
    np.testing.assert_allclose(ours, expected, atol=1e-9)


@pytest.mark.parametrize("rate", [200, 655.36, 1000, 4000])
def test_the_emg_filter_fits_itself_to_the_rate(rate):
    _, response = signal.sosfreqz(emg_sections(rate, mains=60), [5, 60, 80], fs=rate)
    assert np.abs(response) == pytest.approx([0, 0, 1], abs=0.02)


def test_a_rate_too_low_for_the_high_pass_is_refused():
    with pytest.raises(InputError, match="30 Hz is too low"):
        emg_sections(30)


@given(st.lists(st.integers(0, len(NOISE)), max_size=8))
def test_a_window_is_the_same_however_its_samples_arrive(cuts):
    sections = emg_sections(1000, mains=50)
    window = Window([Signal(name="emg.a", unit="V", rate_hz=1000)], 0.25, sections)
    for block in np.split(NOISE, sorted(cuts)):
        held = window.push({"emg.a": block})
    np.testing.assert_array_equal(held[0], filtered(sections, NOISE)[-250:])


def test_a_missing_sample_voids_only_the_windows_that_hold_it():
    window = Window([Signal(name="emg.a", unit="V", rate_hz=1000)], 0.2, emg_sections(1000))
    samples = np.where(np.arange(600) == 250, np.inf, NOISE)
    whole = [window.push({"emg.a": block}) is not None for block in np.split(samples, 6)]
    assert whole == [False, True, False, False, True, True]


def test_time_domain_features_of_a_sine():
    sine = 3 * np.sin(2 * np.pi * 50 * np.arange(10000) / 10000 + 0.01)
    expected = [6 / np.pi, 4 * 3 * 50 / 10000, 3 / np.sqrt(2), 0.01, 0.01]
    assert time_domain(sine[None])[0] == pytest.approx(expected, rel=0.02)


def test_autoregression_solves_yule_walker():
    x = signal.lfilter([1], [1, -0.5, 0.3], NOISE)
    r = np.correlate(x, x, "full")[len(x) - 1 :]
    found = autoregression(np.array([x, 0 * x]), 4)
    assert found[0] == pytest.approx(linalg.solve_toeplitz(r[:4], r[1:5]))
    assert not found[1].any()


@pytest.mark.parametrize("known", [(0, 3), (0, 1, 3, 4)])
def test_stored_classifiers_answer_as_scikit_learn_does(known):
    labels = np.resize(known, 200)
    rows = NOISE.reshape(200, 3) + labels[:, None]
    svm = Svm(fit_svm(rows, labels, "a", 3.0, 1.0), "a", 5)
    theirs = SVC(C=3, gamma=0.5, decision_function_shape="ovo").fit(rows, labels)
    margins = theirs.decision_function(rows).reshape(200, -1) * (-1 if len(known) == 2 else 1)
    np.testing.assert_allclose([svm.margins(row) for row in rows], margins, atol=1e-4)
    chances = np.array([svm(row) for row in rows])
    assert chances.sum(axis=1) == pytest.approx(1)
    assert not chances[:, 2].any()
    assert np.mean(chances.argmax(axis=1) == theirs.predict(rows)) > 0.97

    weights = fit_lda(rows, labels, "b", 5)
    expected = LinearDiscriminantAnalysis().fit(rows, labels).predict(rows)
    assert [lda(row, weights, "b").argmax() for row in rows] == list(expected)


def test_the_swarm_finds_a_peak_and_keeps_within_bounds():
    def hill(place):
        return -np.sum((place - [1.0, 9.0]) ** 2)

    best = maximise(hill, np.array([[-5.0, 5], [-5, 5]]), 10, 40, np.random.default_rng(0))
    assert best == pytest.approx([1, 5], abs=0.02)


def test_the_kalman_filter_is_the_textbook_one():
    move, push = np.array([[1, 1], [0, 0.8]]), np.array([0.5, 1])
    state, covariance, ours = np.array([NOISE[0], 0]), np.diag([1, 0.3]), Kalman(np.array([0.3]))
    ours(NOISE[:1])
    for measured in NOISE[1:50]:
        state, covariance = move @ state, move @ covariance @ move.T + 0.3 * np.outer(push, push)
        gain = covariance[:, 0] / (covariance[0, 0] + 1)
        state, covariance = (
            state + gain * (measured - state[0]),
            covariance - np.outer(gain, covariance[0]),
        )
        assert ours(np.array([measured]))[0] == pytest.approx(state[0])


def test_the_filter_smooths_only_as_far_as_it_helps():
    true = np.column_stack([np.sin(np.arange(600) / 30), NOISE[::-1]])
    measured = true + np.outer(NOISE, [0.3, 0])
    ratio = fit_noise_ratio([(measured, true)])
    track = Kalman(ratio)
    error = np.array([track(row) for row in measured]) - true
    assert error.std(axis=0).max() < 0.15
    assert ratio[0] < 0.1 < 100 < ratio[1]
