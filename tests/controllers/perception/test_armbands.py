"""Orientation filters, and the arm's angles from two bands."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.exo.angles import angle_errors, broad_error
from controllers.perception.armbands.tracker import SEGMENTS, ArmTracker, Bands
from human_models import Patient
from robots import InputError, Reading, SensorSpec

START = np.array([np.pi / 2, 0, 0, 0.1, 0])
SENSORS = [
    SensorSpec(
        f"imu_{s}",
        (*(f"gyro.{s}_{x}" for x in "xyz"), *(f"quat.{s}_{x}" for x in "wxyz")),
        ("1",) * 7,
        50.0,
    )
    for s in SEGMENTS
]
# Like a real Myo, each band has x up the arm, any roll about it, and a heading of its own.
MOUNTS = Rotation.from_euler("yz", [[-np.pi / 2, 0.8], [-np.pi / 2, -2.0]])
HEADINGS = Rotation.from_euler("z", [[2.0], [-1.0]])


def readings(pose, side="right", age=0.0):
    sign = 1 if side == "right" else -1
    upper = Rotation.from_euler("YXZ", [-pose[0], -sign * pose[1], sign * pose[2]])
    fore = upper * Rotation.from_euler("YZ", [-pose[3], sign * pose[4]])
    turns = (HEADINGS * Rotation.concatenate([upper, fore]) * MOUNTS).as_quat(scalar_first=True)
    return {
        s.name: Reading(np.r_[0, 0, 0, q][None], age) for s, q in zip(SENSORS, turns, strict=True)
    }


def tracking(side="right", held=lambda time: START, start=START):
    tracker = ArmTracker(SENSORS, side, start, Bands(gains=(1, 1, 1, 1), axes=("x", "x")))
    for time in np.arange(0, 1.03, 0.02):
        found = tracker.update(time, readings(held(time), side))
        assert (found is None) == (time < 0.999)
    return tracker


@pytest.mark.parametrize("side", ["right", "left"])
def test_angles_are_exact_outside_the_vertical_plane_however_the_bands_are_turned(side):
    tracker = tracking(side)
    for pose in np.random.default_rng(1).uniform(
        [0, -0.5, -1, 0, -1], [3, 1.2, 1, 2.4, 1], (20, 5)
    ):
        assert tracker.update(2.0, readings(pose, side))[:4] == pytest.approx(pose[:4], abs=1e-9)


def test_there_is_no_answer_for_a_lost_band_or_an_arm_straight_out_to_the_side():
    tracker = tracking()
    assert tracker.update(2.0, readings([1.5, 1.5, 0, 0, 0])) is None
    assert tracker.update(2.0, readings(START, age=0.2)) is None
    assert tracker.update(2.1, readings(START)) is None
    assert tracker.update(2.5, readings(START)) is not None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"held": lambda time: START * 0.3}, "degrees off"),
        ({"held": lambda time: START + 1.5 * time * np.eye(5)[1]}, "swayed"),
        ({"start": np.zeros(5)}, "upright"),
    ],
)
def test_a_start_pose_that_was_not_held_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        tracking(**changes)


def test_nine_axis_bands_follow_a_moving_arm():
    assert angle_errors(Patient(), "nine_axis", Bands()).mean() < 3


def test_vqf_is_the_default_because_it_is_better_on_real_recordings(data):
    path = data / "imu-broad" / "07_undisturbed_fast_rotation_B.hdf5"
    assert broad_error(path, Bands().fusion) == pytest.approx(1.75, abs=0.02)
    assert 2.2 < broad_error(path, "complementary") < 10
