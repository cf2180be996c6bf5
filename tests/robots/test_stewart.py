"""The Stewart platform's kinematics and statics, against independent answers."""

from pathlib import Path

import numpy as np
import pinocchio as pin
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from robots import InputError
from robots.description import Description, read_description
from robots.model import RobotModel
from robots.pivot import Pivot
from robots.stewart.model import StewartModel


def describe(name="stewart", **changes):
    return Description.parse(read_description(name, Path()) | changes)


def vectors(size):
    return st.tuples(*[st.floats(-size, size)] * 3).map(np.array)


MODEL = StewartModel(describe())
LEGS = np.array([0.03, -0.02, 0.05, 0.04, -0.06, -0.01])


def test_the_joints_lie_as_published():
    for first, radius, pair in ((0, 0.27, 22), (3, 0.18, 28)):
        x, y = MODEL.legs[:, first : first + 2].T
        gaps = np.diff(np.sort(np.degrees(np.arctan2(y, x))))
        assert np.hypot(x, y) == pytest.approx(radius)
        assert sorted(set(gaps.round(6))) == [pair, 120 - pair]


@settings(max_examples=300)
@given(vectors(0.12), vectors(0.7))
def test_forward_after_inverse_kinematics_returns_the_pose(shift, turn):
    point, rotation = MODEL.home.position + shift, pin.exp3(turn)
    legs = MODEL.solve(point, rotation, np.zeros(6))
    assume(legs is not None and MODEL.dexterity(point, rotation) >= 0.05)
    tool = MODEL.forward(legs)
    assert np.abs(tool.position - point).max() < 1e-9
    assert np.abs(tool.rotation - rotation).max() < 1e-9


def test_a_lift_lengthens_every_leg_by_pythagoras():
    span = np.sqrt(0.27**2 + 0.18**2 - 2 * 0.27 * 0.18 * np.cos(np.radians(35)))
    legs = MODEL.inverse(MODEL.home.position + np.array([0, 0, 0.1]), np.eye(3))
    assert legs == pytest.approx(np.hypot(span, 0.7) - np.hypot(span, 0.6))


def test_the_jacobian_and_the_gravity_forces_match_finite_differences():
    model, tool = MODEL.pinocchio, MODEL.at(LEGS)
    for leg, step in enumerate(1e-6 * np.eye(6)):
        before, after = MODEL.at(LEGS - step), MODEL.at(LEGS + step)
        twist = [*(after.position - before.position), *pin.log3(after.rotation @ before.rotation.T)]
        assert tool.jacobian[:, leg] == pytest.approx(np.array(twist) / 2e-6, abs=1e-5)
        low, high = (
            pin.computePotentialEnergy(model, model.createData(), MODEL.configuration(legs))
            for legs in (LEGS - step, LEGS + step)
        )
        assert tool.gravity[leg] == pytest.approx((high - low) / 2e-6, abs=1e-3)


def test_a_quarter_turn_about_the_vertical_is_singular():
    def dexterity(degrees):
        return MODEL.dexterity(MODEL.home.position, pin.exp3(np.radians([0, 0, degrees])))

    assert dexterity(0) > dexterity(80) > 0 > dexterity(100)
    assert dexterity(90) == pytest.approx(0, abs=1e-9)


def test_poses_beyond_the_stroke_and_lengths_that_fit_no_pose_have_no_answer():
    assert MODEL.solve(MODEL.home.position + np.array([0, 0, 0.2]), np.eye(3), np.zeros(6)) is None
    for legs in ([2.0, 0, 0, 0, 0, 0], [np.nan] * 6):
        assert MODEL.forward(legs) is None
        assert np.isnan(MODEL.at(legs).position).all()
        assert np.isfinite(MODEL.at(legs).gravity).all()


@given(vectors(0.8), st.sampled_from([1, -1]))
def test_a_pivot_recovers_its_angles_and_stays_in_place(angles, side):
    pivot = Pivot(np.ones(3), np.array([0.06, 0, -0.07]), side, -np.ones(3), np.ones(3), 0.01)
    point, rotation = pivot.pose(angles)
    assert pivot.angles(rotation) == pytest.approx(angles, abs=1e-12)
    assert pivot.shift(point, rotation) == pytest.approx(0, abs=1e-12)


def test_robots_of_another_build_are_refused(tmp_path):
    with pytest.raises(InputError, match="no Stewart platform"):
        StewartModel(describe("xmate-er3-pro"))
    with pytest.raises(InputError, match="needs an open chain"):
        RobotModel(describe())
    crossed = describe().loops | {"rod1": "socket2", "rod2": "socket1"}
    with pytest.raises(InputError, match="'rod1' to slide on the line"):
        StewartModel(describe(loops=crossed))
    idle = describe().urdf_path.read_text().replace('effort="600"', 'effort="0"', 1)
    (tmp_path / "idle.urdf").write_text(idle)
    with pytest.raises(InputError, match="six driven rods"):
        StewartModel(describe(urdf=str(tmp_path / "idle.urdf")))
