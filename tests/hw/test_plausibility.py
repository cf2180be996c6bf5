"""The checks that both backends share, on made-up observations."""

import numpy as np
import pytest

from robots import Cause, InputError, Observation, Reading
from robots.injection import Injection, Schedule
from robots.plausibility import Plausibility
from tests.hw.bench import START, toy_spec


def first_fault(change, cycles=100, electrodes=True):
    """Feed healthy observations, each passed through `change`, and return the first fault."""
    random, check = np.random.default_rng(0), Plausibility(toy_spec(), electrodes).check
    for cycle in range(cycles):
        readings = {
            "wrench": Reading(random.normal(0, 0.1, (1, 6)), 0.0),
            "emg": Reading(random.normal(0, 3e-3, (4, 2)), 0.0),
            "angle": Reading(np.ones((1, 1)), 0.0),
        }
        position = START + cycle / 250 * toy_spec().max_speed
        seen = Observation(cycle / 250, position, np.zeros(3), np.zeros(3), 0.0, readings)
        change(cycle, seen)
        if fault := check(seen):
            return cycle, fault
    return None


def test_top_speed_strong_emg_and_a_still_goniometer_are_plausible():
    assert first_fault(lambda *_: None) is None


def test_a_joint_may_move_on_while_its_readings_are_lost():
    def change(cycle, seen):
        if 10 < cycle < 15:
            seen.position, seen.age = START + 10 / 250 * toy_spec().max_speed, (cycle - 10) / 250

    assert first_fault(change) is None


def test_a_jump_is_found_in_its_cycle():
    def change(cycle, seen):
        seen.position[2] += 0.002 * (cycle >= 7)

    cycle, fault = first_fault(change)
    assert (cycle, fault.cause) == (7, Cause.ENCODER_FAULT)
    assert "leg jumped by 0.0028 m" in fault.detail


@pytest.mark.parametrize(
    ("sensor", "value", "words"),
    [("wrench", 1.5, "frozen"), ("emg", 0.0, "emg.biceps is flat")],
)
def test_a_dead_sensor_is_found(sensor, value, words):
    def change(_, seen):
        seen.sensors[sensor].samples[:] = value

    cycle, fault = first_fault(change)
    assert cycle <= 25
    assert words in fault.detail
    assert (first_fault(change, electrodes=False) is None) == (sensor == "emg")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "frozen", "target": "wrench"}, "no such fault"),
        ({"kind": "silent_drive"}, "needs a target; name the joint"),
        ({"kind": "emergency_stop", "target": "a"}, "takes no target"),
        ({"kind": "full_disk", "size": 1}, "takes no size"),
        ({"kind": "lost_frames", "size": 20}, "at most 1"),
        ({"kind": "frozen_sensor", "target": "wrenc"}, "did you mean 'wrench'"),
        ({"kind": "electrode_off", "target": "angle.elbow"}, "no such channel"),
    ],
)
def test_a_fault_that_could_never_strike_is_refused(fault, message):
    with pytest.raises(InputError, match=message):
        Schedule([Injection.parse({"at": 1, **fault})], toy_spec())
