"""Decoders beside the tick: latency, late results, time-outs, and models that do not fit."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest

from controllers.perception import Feed
from controllers.perception.storage import Signal
from robots import InputError, Observation, Reading, SensorSpec
from twin.loop.perception import Perception

RATE, ZERO = 100.0, np.zeros(1)
EMG = Signal(name="emg.a", unit="V", rate_hz=1000)
SPEC = SimpleNamespace(
    rate=RATE,
    joints=("j",),
    prismatic=(False,),
    sensors=(SensorSpec("emg", ("emg.a",), ("V",), 1000.0),),
)


def perception(decode, inputs=(EMG,), step=0.1, **options):
    """Run `decode` every 10 ticks, with a latency of 3 and a time-out of 20."""
    model = SimpleNamespace(
        name="toy",
        kind="pso-svm",
        inputs=inputs,
        settings=SimpleNamespace(step=step),
        decoder=lambda _: SimpleNamespace(decode=decode),
    )
    feeds = {"toy": Feed(model, latency=0.03, timeout=0.2)}
    return Perception(SimpleNamespace(feeds=feeds, signals={"own.b": "m"}), SPEC, **options)


def cycle(running, tick, age=0.0):
    """Run one tick, whose every sample holds the tick's number, and return the result in force."""
    running.admit()
    result = running.results().get("toy")
    emg = Reading(np.full((10, 1), float(tick)), age)
    running.take(Observation(0, ZERO + tick, ZERO, ZERO, 0, {"emg": emg}), [-tick])
    return result


def newest(new):
    return new["emg.a"][-1:].copy()


def test_a_result_takes_effect_exactly_the_latency_after_its_window():
    running = perception(newest)
    results = [cycle(running, tick) for tick in range(30)]
    assert [r and r.values[0] for r in results] == [None] * 12 + [9] * 10 + [19] * 8
    assert (results[12].age, results[22].number) == (pytest.approx(0.03), 2)


def test_a_late_result_leaves_the_last_in_force_then_times_out_and_replays():
    gate = threading.Event()

    def slow(new):
        if new["emg.a"][0] > 0:
            gate.wait(60)
        return newest(new)

    running, given, overdue = perception(slow, beside=True), [], []
    for tick in range(70):
        if tick == 50:
            gate.set()
        if gate.is_set() or tick == 10:
            for *_, future in running._lanes["toy"].pending:
                future.result(60)
        result = cycle(running, tick)
        given.append(result and result.values[0])
        overdue.append(running.counts[1])
    running.close()
    assert given[:62] == [None] * 12 + [9] * 31 + [None] * 7 + [39] * 2 + [49] * 10
    assert (overdue[21], overdue[22], overdue[49], overdue[50]) == (0, 1, 3, 0)

    again = perception(newest, overdue={"toy": np.array(overdue)})
    assert [(r := cycle(again, tick)) and r.values[0] for tick in range(70)] == given


def test_a_worker_that_never_returns_does_not_fill_the_memory():
    gate = threading.Event()
    running = perception(lambda new: gate.wait(60) and None, beside=True)
    assert not any(cycle(running, tick) for tick in range(3000))
    assert running.counts[1] < 110
    running.close()
    gate.set()


def test_results_from_a_silent_sensor_time_out():
    running = perception(newest)
    results = [cycle(running, tick, age=max(0, tick - 20) / RATE) for tick in range(80)]
    assert all(results[12:53]) and not any(results[55:])


def test_a_result_that_is_not_finite_is_none_and_an_exception_reaches_the_tick():
    running = perception(lambda new: np.array([np.nan]))
    assert not any(cycle(running, tick) for tick in range(30))
    running = perception(lambda new: 1 / 0)
    for tick in range(12):
        cycle(running, tick)
    with pytest.raises(ZeroDivisionError):
        cycle(running, 12)


def test_joints_and_signals_are_inputs_too_at_the_models_own_rate():
    seen = []
    inputs = (
        Signal(name="position.j", unit="rad", rate_hz=40),
        Signal(name="own.b", unit="m", rate_hz=100),
    )
    running = perception(seen.append, inputs)
    for tick in range(20):
        cycle(running, tick)
    assert [list(new["position.j"]) for new in seen] == [[0, 2, 5, 7], [10, 12, 15, 17]]
    assert list(seen[1]["own.b"]) == list(range(-10, -20, -1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": "emg.z"}, "needs emg.z, and this rig gives emg.a"),
        ({"unit": "counts"}, "in counts, and this rig gives it in V"),
        ({"rate_hz": 200}, "at 200 Hz, and this rig gives it at 1000 Hz"),
        ({"name": "own.b", "unit": "m"}, "at 1000 Hz, and this rig gives it at 100 Hz"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        perception(newest, (EMG.model_copy(update=changes),))
