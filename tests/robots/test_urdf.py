"""Makers' URDFs, read as they are."""

import math
from xml.etree import ElementTree

import numpy as np
import pytest

from robots import InputError, urdf
from robots.description import Description
from robots.meshes import find_mesh
from robots.model import RobotModel

LIMIT = '<limit lower="-2" upper="2" effort="30" velocity="3"/>'
DRIVES = {
    "name": "ours",
    "tool": "tcp",
    "modes": ["torque"],
    "rate": 500,
    "max_torque_rate": 1000,
    "encoder_resolution": 1e-5,
    "drive_stiffness": 400,
    "drive_damping": 10,
    "hold_stiffness": 100,
    "hold_damping": 5,
}


def part(parent, child, kind="revolute", x=0.0, mass=1.0, more=LIMIT):
    """A joint about y, `x` m along its parent, and its link with a point mass at its origin."""
    inertia = '<inertia ixx="1e-3" iyy="1e-3" izz="1e-3" ixy="0" ixz="0" iyz="0"/>'
    inertial = f'<inertial><mass value="{mass}"/>{inertia}</inertial>' if mass else ""
    return (
        f'<link name="{child}">{inertial}</link><joint name="to_{child}" type="{kind}">'
        f'<parent link="{parent}"/><child link="{child}"/><origin xyz="{x} 0 0"/>'
        f'<axis xyz="0 1 0"/>{more}</joint>'
    )


def robot(*parts):
    return f'<robot name="ours"><link name="base"/>{"".join(parts)}</robot>'


GRIPPER = robot(
    part("base", "upper", "continuous", more='<limit effort="30" velocity="3"/>'),
    part("upper", "hand", x=0.4),
    part("hand", "camera", "fixed", x=0.2, mass=0),
    part("hand", "tcp", "fixed", x=0.1, mass=0),
    part("hand", "left", "prismatic", x=0.05, mass=0.5),
    part("hand", "right", "prismatic", x=0.05, mass=0.5, more=LIMIT + '<mimic joint="to_left"/>'),
)


@pytest.fixture
def model(tmp_path):
    def build(text, **settings):
        (tmp_path / "ours.urdf").write_text(text)
        table = DRIVES | {"urdf": str(tmp_path / "ours.urdf")} | settings
        return RobotModel(Description.parse(table, "robot"))

    return build


def test_fingers_are_locked_and_still_weigh(model):
    arm = model(GRIPPER)
    assert arm.joints == ("to_upper", "to_hand")
    assert arm.at(np.zeros(2)).gravity == pytest.approx(-9.81 * np.array([0.4 + 0.45, 0.05]))
    assert arm.spec(()).upper == pytest.approx([2 * math.pi, 2])


@pytest.mark.parametrize("settings", [{"hold_damping": [5] * 4}, {"side_joints": "driven"}])
def test_side_joints_stay_driven_in_a_file_that_counts_them(model, settings):
    assert len(model(GRIPPER, **settings).joints) == 4


def test_the_tool_is_found_short_of_the_fingers_and_two_arms_need_a_choice():
    assert urdf.find_tool(ElementTree.fromstring(GRIPPER)) == "tcp"
    with pytest.raises(InputError, match="--tool"):
        urdf.find_tool(ElementTree.fromstring(robot(part("base", "a"), part("base", "b"))))


def test_all_gaps_are_named_at_once_and_the_robots_file_fills_them(model, caplog):
    bare = robot(
        part("base", "a", mass=0, more='<limit lower="-1" upper="1" effort="0" velocity="2"/>'),
        part("a", "tcp", x=0.5, more=""),
    )
    gaps = r"'to_a' needs effort.*'to_tcp' needs range and effort and velocity.*hold_damping has 3"
    with pytest.raises(InputError, match=gaps):
        model(bare, hold_damping=[1, 2, 3])
    limits = {"to_a": {"effort": 9}, "to_tcp": {"lower": 0, "upper": 1, "effort": 4, "velocity": 1}}
    assert model(bare, limits=limits).spec(()).max_torque == pytest.approx([9, 4])
    assert "without mass, so their weight is not compensated: a." in caplog.text
    weighed = model(bare, limits=limits, masses={"a": 2.0})
    assert weighed.at(np.zeros(2)).gravity[0] == pytest.approx(-9.81 * (2 * 0.25 + 0.5))


def test_all_missing_keys_are_named_at_once():
    with pytest.raises(InputError, match=r"robot\.modes.*rate, max_torque_rate, .*hold_damping"):
        Description.parse({"name": "a", "urdf": "a.urdf", "tool": "a"}, "robot")


def test_xacro_is_answered_with_a_hint(model):
    macros = '<robot xmlns:xacro="http://www.ros.org/wiki/xacro"><xacro:arm/></robot>'
    with pytest.raises(InputError, match="twin init"):
        model(macros)


def test_position_alone_is_solved_for_and_the_miss_is_told(model):
    arm = model(GRIPPER)
    position = arm.inverse_kinematics(np.array([0.3, 0, 0.3]), None, np.array([0.1, 0.5])).position
    # The law of cosines.
    assert math.cos(position[1]) == pytest.approx((0.18 - 0.16 - 0.01) / 0.08, abs=1e-5)
    beside = arm.inverse_kinematics(np.array([0.3, 0.07, 0.3]), None, position)
    assert beside.distance == pytest.approx(0.07)


def test_a_package_is_found_above_the_urdf_or_on_the_ros_path(tmp_path, monkeypatch):
    for package in ("src/arm-main", "src/hand", "opt/tools"):
        (tmp_path / package / "meshes").mkdir(parents=True)
        (tmp_path / package / "meshes" / f"{package[4]}.stl").touch()
    folder = tmp_path / "src" / "arm-main" / "urdf"
    assert find_mesh("package://arm/meshes/a.stl", folder) == folder.parent / "meshes/a.stl"
    assert find_mesh("package://hand/meshes/h.stl", folder) == tmp_path / "src/hand/meshes/h.stl"
    assert find_mesh("package://tools/meshes/t.stl", folder) is None
    monkeypatch.setenv("ROS_PACKAGE_PATH", str(tmp_path / "opt"))
    found = find_mesh("package://tools/meshes/t.stl", folder)
    assert found == tmp_path / "opt/tools/meshes/t.stl" == find_mesh(f"file://{found}", folder)
