"""The motion predictor: its features, its training, and live use against scoring."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from controllers.perception import Example
from controllers.perception.kinds.ms_lstm.frames import FrontEnd
from controllers.perception.storage import Signal
from robots import InputError
from twin.learning.evaluate import score
from twin.learning.train import draft, fit_model

ANGLE = Signal(name="angle.elbow", unit="rad", rate_hz=20.0)
EMG = Signal(name="emg.biceps", unit="counts", rate_hz=200.0)


def model(*inputs, **settings):
    small = {"epochs": 2, "hidden": 8, "filters": 2} | settings
    return replace(draft("ms-lstm", small), inputs=inputs, targets=(ANGLE,))


def trial(seed, seconds=10):
    """An arm that moves wherever its EMG said 0.2 s before, which its own past cannot tell."""
    random = np.random.default_rng(seed)
    effort = np.repeat(random.choice([-1.0, 1.0], 2 * seconds + 1), 10)
    angle = 0.02 * np.cumsum(effort[: 20 * seconds])
    size = np.repeat(np.where(effort[4 : 20 * seconds + 4] > 0, 40, 2), 10)
    samples = {ANGLE.name: angle, EMG.name: size * random.standard_normal(len(size))}
    return Example(samples, {ANGLE.name: 20.0, EMG.name: 200.0}, name=str(seed))


@pytest.fixture(scope="module")
def trained():
    return fit_model(model(ANGLE, EMG, epochs=30, learning_rate=0.02), [*map(trial, range(5))])


def test_spectra_are_those_of_scipy():
    example, untrained = trial(0, 2), model(ANGLE, EMG, mains=0)
    front = FrontEnd(untrained)
    _, frames = example.run(untrained, front.push)
    clean = signal.sosfilt(
        signal.butter(4, 10, "high", fs=200, output="sos"), example.samples[EMG.name]
    )
    expected = np.abs(np.fft.rfft(clean[-19:] * signal.get_window("hamming", 19, fftbins=False)))
    assert frames[-1, front.motion : -1] == pytest.approx(expected, rel=1e-6)


def test_the_emg_stream_sees_what_the_motion_cannot(trained):
    result = score(trained, [trial(9)])
    assert len(result.baselines) == 7
    assert result.scores["mae"] < 0.85 * result.baselines["ridge"]["mae"]


def test_the_horizon_counts_from_the_newest_sample(trained):
    ramp = replace(trial(0), samples=trial(0).samples | {ANGLE.name: np.arange(200) / 20})
    baselines = score(trained, [ramp]).baselines
    assert baselines["hold"]["mae"] == pytest.approx(0.2)
    assert baselines["constant-velocity"]["mae"] == pytest.approx(0, abs=1e-9)


def test_live_results_are_the_scored_ones_also_after_a_gap(trained):
    example = trial(8, 4)
    example.samples[ANGLE.name][30:35] = np.nan
    for method in trained.decoder().methods(trained):
        _, live = example.run(trained, trained.decoder(method).decode)
        assert live == pytest.approx(trained.decoder(method).predict(example)[1], abs=1e-5)
        assert len(live) == 80 - 1 - 5 - 2 * 5


def test_fine_tuning_changes_the_late_layers_alone(trained):
    settings = trained.settings.model_copy(update={"epochs": 2, "validation": 0.0})
    tuned = fit_model(replace(trained, settings=settings), [trial(7)]).weights
    changed = {
        k.split(".")[1] for k in tuned if "network." in k and (tuned[k] != trained.weights[k]).any()
    }
    assert changed == {"value", "stimulation", "drive", "recurrence"}


@pytest.mark.parametrize("inputs", [(ANGLE,), (ANGLE, EMG)])
def test_the_published_network_runs_with_and_without_emg(inputs):
    fitted = fit_model(
        model(*inputs, preset="published", baselines=False), [trial(0, 3), trial(1, 3)]
    )
    assert (fitted.settings.window, fitted.settings.loss) == (20, "squared")
    example = trial(2, 2)
    _, live = example.run(fitted, fitted.decoder().decode)
    assert live == pytest.approx(fitted.decoder().predict(example)[1], abs=1e-5)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ((EMG,), "add it to inputs"),
        ((ANGLE, EMG.model_copy(update={"rate_hz": 100.0})), "too slow"),
        ((ANGLE,), "give longer trials"),
    ],
)
def test_unfit_data_is_refused(inputs, message):
    short = Example({ANGLE.name: np.zeros(8), EMG.name: np.ones(80)}, trial(0).rates)
    with pytest.raises(InputError, match=message):
        fit_model(model(*inputs), [short])
