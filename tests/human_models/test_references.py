"""Quick guards of what the benchmarks set beside published models and measured people."""

import numpy as np
import pytest

from benchmarks.patient import muscles, signals


@pytest.mark.parametrize("direction", ["flexion", "extension"])
def test_elbow_torque_against_angle(data, direction):
    _, ours, theirs = muscles.torque_curve(data, direction)
    assert muscles.rms(ours - theirs) <= 0.15


@pytest.mark.parametrize("table", muscles.MOMENT_ARMS, ids=lambda table: table[0])
def test_moment_arms(data, table):
    _, curves = muscles.moment_arm_curves(data, *table)
    assert max(muscles.rms(ours - theirs) for ours, theirs in curves.values()) <= 5


@pytest.mark.parametrize("direction", muscles.STRENGTH)
def test_strength(direction):
    kind, pose, mean, spread = muscles.STRENGTH[direction]
    assert muscles.strength(kind(), direction, pose) == pytest.approx(mean, abs=spread)


@pytest.mark.parametrize("effort", muscles.EFFORTS)
def test_endurance(effort):
    assert muscles.endurance(effort) == pytest.approx(muscles.measured_endurance(effort), rel=0.3)


def test_free_movement_is_as_quick_as_daily_activities(data):
    ours = np.mean([muscles.travel(trial) for trial in muscles.free_movement(3, 30)], axis=0)
    theirs = np.median([muscles.travel(trial) for trial in muscles.daily_activities(data)], axis=0)
    np.testing.assert_allclose(ours, theirs, rtol=0.3)


@pytest.mark.parametrize("effort", [0.05, 0.3])
def test_steady_emg(effort):
    emg = signals.summarise(signals.steady_emg(effort))
    assert 55 <= emg.median_frequency <= 110
    assert 3 <= emg.kurtosis <= 7
    assert 10e-6 <= np.median(emg.rms) <= 291e-6


def test_the_emg_spectrum_is_as_like_peoples_as_theirs_are_like_each_other(data):
    def apart(one, other):
        grid = np.arange(20, 300, 4)
        a, b = (np.interp(grid, x.frequencies, x.spectrum) for x in (one, other))
        return np.abs(a - b).sum()

    real, ours = (
        list(signals.real_emg(data).values()),
        signals.summarise(signals.steady_emg(0.1, 20)),
    )
    assert max(apart(ours, x) for x in real) < max(apart(x, y) for x in real for y in real)


def test_emg_leads_force():
    lags, correlation = signals.lead_over_force()
    assert 30 <= lags[correlation.argmax()] <= 100


def test_the_median_frequency_falls_with_fatigue():
    medians = signals.tiring_spectrum()
    assert medians[0] > medians[4] > medians[-1]
    assert medians[-1] < 0.9 * medians[0]


def test_the_pulse_quickens_and_steadies_with_effort():
    _, resting, sdnn, rmssd = signals.heart(0.0, 120)
    _, working, _, working_rmssd = signals.heart(0.3, 120)
    assert resting == pytest.approx(68, abs=2)
    assert sdnn == pytest.approx(50, abs=16)
    assert rmssd == pytest.approx(42, abs=15)
    assert 10 < working - resting < 25
    assert working_rmssd < 0.7 * rmssd


def test_people_share_the_ankles_work_as_differently_as_the_papers_do():
    assert signals.ankle_spread(16) == pytest.approx(0.093, abs=0.015)
