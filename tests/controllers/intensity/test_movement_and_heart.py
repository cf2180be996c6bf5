import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllers.intensity.heart import HeartMeter
from controllers.movement import STEP, Movement, lanczos


@given(st.floats(-1e9, 1e9))
def test_a_constant_does_not_ripple(at):
    assert lanczos(np.full((20, 2), 1.7), at) == pytest.approx([1.7, 1.7], abs=1e-12)


def test_lanczos_has_three_lobes_and_keeps_the_stored_points():
    impulse = np.eye(21)[10][:, None]
    # L(x) = 3 sin(pi x) sin(pi x / 3) / (pi x)^2 at 0.5, 1.5 and 2.5, worked out by hand.
    raw = np.array([6, -4 / 3, 6 / 25]) / np.pi**2
    found = [lanczos(impulse, 10.5 + lobe)[0] for lobe in range(4)]
    assert found == pytest.approx([*raw / (2 * raw.sum()), 0])
    assert [lanczos(impulse, row)[0] for row in (9.0, 10.0, 11.0)] == pytest.approx([0, 1, 0])


def test_a_movement_is_read_at_200_hz_and_at_any_speed():
    def wave(times):
        return 1 - np.cos(np.pi * times)

    movement = Movement(wave(np.arange(101) * STEP)[:, None])
    times = np.arange(0, 2, 0.005)
    assert [movement.at(t)[0] for t in times] == pytest.approx(wave(times), abs=2e-3)
    slow = movement.slowed(2)
    assert slow.duration == pytest.approx(4)
    assert [slow.at(2 * t)[0] for t in times] == pytest.approx(wave(times), abs=3e-3)


def pulse(beats, seconds, rate):
    phase = np.arange(round(seconds * rate)) / rate * beats / 60 % 1
    return 1 + np.exp(-(((phase - 0.2) / 0.08) ** 2)) + 0.5 * np.exp(-(((phase - 0.55) / 0.1) ** 2))


def feed(meter, wave, block=10):
    for start in range(0, len(wave), block):
        meter.push(wave[start : start + block])
    return meter.rate


@pytest.mark.parametrize("rate", [50, 100, 500])
@pytest.mark.parametrize("beats", [42, 60, 97, 150, 190])
def test_the_heart_rate_is_neither_doubled_nor_halved(beats, rate):
    assert feed(HeartMeter(rate), pulse(beats, 9, rate)) == pytest.approx(beats, abs=2)


@pytest.mark.parametrize("loose", [np.ones(1200), np.random.default_rng(0).normal(1, 0.1, 1200)])
def test_a_loose_clip_makes_the_rate_unknown_until_it_is_back(loose):
    meter = HeartMeter(100)
    feed(meter, pulse(70, 9, 100))
    assert np.isnan(feed(meter, loose))
    assert feed(meter, pulse(110, 9, 100)) == pytest.approx(110, abs=2)
    assert meter.resting == pytest.approx(70, abs=2)


def test_the_heart_rate_of_a_real_finger(data):
    meter, wave = HeartMeter(100), np.loadtxt(data / "ppg-heartpy" / "data.csv")
    rates = [feed(meter, part) for part in np.array_split(wave, 24)]
    assert np.median(rates[6:]) == pytest.approx(58.8, abs=2)
    assert 50 < min(rates[6:]) < max(rates[6:]) < 68  # the beats themselves vary as much
