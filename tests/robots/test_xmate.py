from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from robots import InputError
from robots.description import Description, read_description
from robots.model import RobotModel

TABLE = read_description("xmate-er3-pro", Path())
MODEL = RobotModel(Description.parse(TABLE))
poses = st.lists(st.floats(-2, 2), min_size=7, max_size=7).map(np.array)


def dh_flange(angles):
    """The flange's pose from the vendor's standard DH table."""
    pose = np.eye(4)
    lengths, twists = [0.3415, 0, 0.394, 0, 0.366, 0, 0.2503], [-90, 90, -90, 90, -90, 90, 0]
    for angle, d, twist in zip(angles, lengths, np.radians(twists), strict=True):
        c, s, ca, sa = np.cos(angle), np.sin(angle), np.cos(twist), np.sin(twist)
        pose = pose @ [
            [c, -s * ca, s * sa, 0],
            [s, c * ca, -c * sa, 0],
            [0, sa, ca, d],
            [0, 0, 0, 1],
        ]
    return pose


@given(poses)
def test_the_model_follows_the_dh_table(angles):
    flange = RobotModel(Description.parse(TABLE | {"tool": "link7"})).at(angles)
    expected = dh_flange(angles)
    assert flange.position == pytest.approx(expected[:3, 3], abs=1e-12)
    assert flange.rotation == pytest.approx(expected[:3, :3], abs=1e-12)


def test_the_engine_follows_the_dh_table():
    from twin.sim.engine import Engine, pybullet

    engine = Engine()
    body = engine.load(MODEL.description.urdf_path)
    for angles in np.random.default_rng(0).uniform(-2, 2, (20, 7)):
        engine.place(body, [engine.joints(body)[name] for name in MODEL.joints], angles)
        link = pybullet.getLinkState(body, engine.links(body)["link7"], 0, 1, engine.id)
        expected = dh_flange(angles)
        assert link[4] == pytest.approx(expected[:3, 3], abs=1e-6)
        rotation = np.reshape(pybullet.getMatrixFromQuaternion(link[5]), (3, 3))
        assert rotation == pytest.approx(expected[:3, :3], abs=1e-6)
    engine.close()


@given(poses)
def test_jacobians_match_finite_differences(angles):
    for joint, nudge in enumerate(1e-6 * np.eye(7)):
        moved = MODEL.at(angles + nudge).position - MODEL.at(angles - nudge).position
        assert MODEL.at(angles).jacobian[:3, joint] == pytest.approx(moved / 2e-6, abs=1e-7)
        moved = MODEL.guard_points(angles + nudge)[2] - MODEL.guard_points(angles - nudge)[2]
        assert MODEL.guard_jacobian(angles, 2)[:, joint] == pytest.approx(moved / 2e-6, abs=1e-7)


def test_a_payload_adds_its_weight():
    angles = np.full(7, 0.5)
    loaded = RobotModel(Description.parse(TABLE | {"payload": 2.0})).at(angles)
    extra = loaded.gravity - MODEL.at(angles).gravity
    assert extra == pytest.approx(2 * 9.81 * loaded.jacobian[2])


def test_inverse_kinematics_finds_a_pose_or_says_so():
    goal = MODEL.at(np.array([0.2, 0.6, 0.1, 1.4, -0.2, 0.9, 0.3]))
    guess = np.array([0, 0.7, 0, 1.5, 0, 0.9, 0])
    found = MODEL.at(MODEL.solve(goal.position, goal.rotation, guess))
    assert found.position == pytest.approx(goal.position, abs=1e-6)
    assert MODEL.solve(np.array([2.0, 0, 0]), goal.rotation, guess) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tool": "toool"}, "did you mean 'tool'"),
        ({"urdf": "absent.urdf"}, "cannot load absent.urdf"),
        ({"rotor_inertia": [1, 2]}, "robot.rotor_inertia has 2 values"),
    ],
)
def test_a_wrong_description_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        RobotModel(Description.parse(TABLE | change))
