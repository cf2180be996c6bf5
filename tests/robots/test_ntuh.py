"""NTUH-II's description, fitting it to a person, and the map between arm and joints."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.exo.angles import kinematics_miss
from robots import InputError
from robots.arm_map import shoulder_angles, shoulder_rotation
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario


def rig(**changes):
    return build_rig(load_scenario("exo-calibrate", changes))


def test_forward_kinematics_match_the_dh_table():
    assert kinematics_miss(30) < 1e-9


def test_ranges_and_torques_are_the_thesis_s():
    spec = rig().task.spec
    slides = np.array(spec.prismatic)
    assert (spec.upper - spec.lower)[slides] == pytest.approx([0.66, 0.52, 0.2])
    assert np.degrees(spec.lower[~slides]) == pytest.approx([-20, 0, -90, 0, -90], abs=1e-3)
    assert np.degrees(spec.upper[~slides]) == pytest.approx([140, 180, 70, 120, 90], abs=1e-3)
    assert spec.max_torque[~slides] == pytest.approx([57.92, 108.64, 57.92, 103.04, 15.36])


@given(st.floats(-0.3, 2.4), st.floats(0.1, 1.4), st.floats(-1.5, 1.5), st.integers(0, 2))
def test_each_kind_of_shoulder_gives_its_angles_back(first, second, twist, order):
    angles = np.array([first, second, twist])
    assert shoulder_angles(shoulder_rotation(angles, order), order) == pytest.approx(angles)


@pytest.mark.parametrize(("side", "height"), [("right", 1.5), ("left", 2.0)])
def test_the_fitted_robot_has_its_cuffs_on_the_arm_in_every_pose(side, height):
    fitted = rig(patient={"side": side, "height": height})
    task, seat, limb = fitted.task, fitted.setup.seat, fitted.scene().limb
    random = np.random.default_rng(0)
    for pose in random.uniform([0.6, 0, -0.3, 0.1, -1], [2.5, 1, 0.3, 2, 1], (10, 5)):
        position = task.arm.joints(pose)
        if np.allclose(task.arm.pose(position), pose):
            for landmark, link in seat.cuffs.items():
                held = seat.shoulder + limb.locate(landmark, pose)
                assert seat.origin(link, position, "") == pytest.approx(held, abs=1e-6)
            height = None
    assert height is None, "no pose was in range"


def test_a_pose_out_of_range_gives_joints_in_range():
    task = rig().task
    positions = task.arm.joints(np.random.default_rng(0).uniform(-3, 3, (200, 5)))
    assert ((positions >= task.spec.lower) & (positions <= task.spec.upper)).all()


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("robot.exoskeleton.angles.elbow.sign", -1, "when 'elbow' changes"),
        ("robot.exoskeleton.angles.elbow.joint", "j77", "no joint 'j77'"),
        ("robot.exoskeleton.angles.elbow.joint", "j2", "named twice"),
        ("robot.exoskeleton.angles.shoulder_flexion.joint", "j9", "two kinds of shoulder"),
        ("robot.exoskeleton.shoulder", "sholder", "no link 'sholder'"),
        ("robot.exoskeleton.forearm.links", ["arm"], "no link 'arm'"),
        ("robot.exoskeleton.rest.j3", 0.6, "j3 would have to stand"),
        ("robot", "xmate-er3-pro", "does not say how it sits"),
        ("layout.start", [1.57, 0, 0, 1.6, 0], "outside the robot's range"),
        ("layout.start", [1.2, -0.1, 1.1, 1.9, 0], "too near the patient"),
    ],
)
def test_a_wrong_description_or_pose_is_refused(key, value, message):
    with pytest.raises(InputError, match=message):
        rig(**{key: value}).check()
