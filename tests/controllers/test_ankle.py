"""The fuzzy rules, the trigger and the activity level, each on its own."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllers.ankle import pid
from controllers.ankle.trigger import Trigger
from controllers.perception import Example, load_model
from controllers.perception.storage import Signal
from robots import InputError
from twin.learning.train import draft, fit_model


@given(st.floats(-0.001, 0.001), st.floats(-0.01, 0.01))
def test_the_rules_are_symmetric_bounded_and_continuous(error, rate):
    factors = np.array(pid.infer(error, rate))
    assert factors == pytest.approx(pid.infer(-error, -rate))
    assert (factors >= 0).all()
    assert (factors <= 2 + 1e-12).all()
    assert factors == pytest.approx(pid.infer(error + 1e-8, rate + 1e-8), abs=0.01)


def test_the_rules_leave_a_settled_leg_alone_and_press_on_a_growing_error():
    assert pid.infer(0.0, 0.0) == (1, 1, 1)
    assert pid.infer(2e-4, 0.003)[0] > pid.infer(2e-4, 0.0)[0] > pid.infer(2e-4, -0.003)[0]


def test_the_plain_pid_answers_a_steady_error_as_the_textbook_says():
    state, target = np.zeros((4, 1)), np.array([0.001])
    for _ in range(250):
        velocity = pid.track(state, target, np.zeros(1), 0.004, 10.0, 20.0, 0.1, 1.0, False)
    assert velocity == pytest.approx(10 * 0.001 + 20 * 0.001)


def play(*runs):
    """Show a trigger (class, results in a row) pairs, and return what it starts."""
    model = load_model("ankle-motion")
    trigger, started = Trigger(model, 0.5, 0.16), []
    for name, count in runs:
        for _ in range(count):
            trigger.update(name and np.array([c == name for c in model.classes], dtype=float))
            started.append(trigger.start())
    return [number for number in started if number]


def test_only_a_lasting_attempt_from_rest_starts_the_robot():
    assert play(("rest", 5), ("inversion", 5)) == [3]
    assert play(("rest", 5), ("inversion", 4), ("rest", 1), ("inversion", 4)) == []
    assert play(("rest", 5), ("inversion", 4), (None, 1), ("inversion", 4)) == []
    assert play(("inversion", 50)) == []
    assert play(("rest", 5), ("eversion", 9), ("inversion", 9), ("rest", 5), ("abduction", 5)) == [
        4,
        6,
    ]


@pytest.fixture(scope="module")
def noise_model():
    """Trained on white noise whose two channels have known amplitudes."""
    inputs = tuple(Signal(name=name, unit="V", rate_hz=1000) for name in ("emg.a", "emg.b"))
    sizes = {"rest": (1, 1), "push": (30, 10), "pull": (10, 40)}
    trials = [noise(*size, label=label) for label, size in sizes.items()]
    return fit_model(replace(draft("ar-svm", {"validation": 0}), inputs=inputs), trials)


def noise(a, b, label=None):
    samples = 1e-6 * np.random.default_rng([a, b]).standard_normal((2, 12000)) * [[a], [b]]
    return Example(
        {"emg.a": samples[0], "emg.b": samples[1]}, {"emg.a": 1000, "emg.b": 1000}, label=label
    )


def test_weights_and_level_follow_the_published_equations(noise_model):
    push = noise_model.classes.index("push")
    assert noise_model.weights["muscle_weights"][push] == pytest.approx([0.75, 0.25], abs=0.01)
    for (a, b), level in {(30, 10): 1, (60, 20): 2, (30, 30): 0.75 + 0.25 * 3}.items():
        results = noise_model.decoder().predict(noise(a, b))[1]
        assert results[:, 3 + push].mean() == pytest.approx(level, rel=0.04)


def test_coefficients_alone_are_blind_to_amplitude(noise_model):
    def share_right(method):
        results = noise_model.decoder(method).predict(noise(11, 39))[1]
        return np.mean(results[:, :3].argmax(axis=1) == noise_model.classes.index("pull"))

    assert share_right("ar-svm") == 1
    assert share_right("published") < 0.7


def test_a_model_of_other_classes_cannot_trigger(noise_model):
    with pytest.raises(InputError, match="tells apart pull, push, rest"):
        Trigger(noise_model, 0.5, 0.1)
