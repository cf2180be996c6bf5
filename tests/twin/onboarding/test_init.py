"""`twin init`, and robots of any number of joints at the patient's hand."""

import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pybullet_data
import pytest

import twin
from robots import InputError
from robots.description import Description, builtin_robots
from robots.model import RobotModel
from twin.hardware.emulate import LockStep
from twin.loop.runner import execute
from twin.onboarding.drives import assumed_drives
from twin.onboarding.project import initialise
from twin.onboarding.reading import survey
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario, parse_assignments

SHELF = Path(pybullet_data.getDataPath())
# It has no masses, efforts, speeds or shapes, and a continuous joint.
BARE = """<robot name="bare" xmlns:xacro="http://www.ros.org/wiki/xacro">
<xacro:include filename="$(find bare)/urdf/parts.xacro"/>
<link name="base"/>
<xacro:part parent="base" name="turret" kind="continuous" at="0 0 0" axis="0 0 1"/>
<xacro:part parent="turret" name="upper" kind="revolute" at="0.05 0 0" axis="0 1 0"/>
<xacro:part parent="upper" name="fore" kind="revolute" at="0 0 0.4" axis="0 1 0"/>
<xacro:part parent="fore" name="handle" kind="fixed" at="$(arg forearm) 0 0" axis="1 0 0"/>
</robot>"""
PARTS = """<robot xmlns:xacro="http://www.ros.org/wiki/xacro">
<xacro:macro name="part" params="parent name kind at axis"><link name="${name}"/>
<joint name="to_${name}" type="${kind}"><parent link="${parent}"/><child link="${name}"/>
<origin xyz="${at}"/><axis xyz="${axis}"/></joint></xacro:macro></robot>"""


@pytest.fixture(scope="module")
def xacro(tmp_path_factory):
    package = tmp_path_factory.mktemp("ros") / "bare"
    (package / "urdf").mkdir(parents=True)
    (package / "package.xml").write_text("<package><name>bare</name></package>")
    (package / "urdf" / "parts.xacro").write_text(PARTS)
    (package / "urdf" / "bare.urdf.xacro").write_text(BARE)
    return package / "urdf" / "bare.urdf.xacro"


@pytest.fixture(scope="module")
def bare(xacro, tmp_path_factory):
    return initialise(xacro, tmp_path_factory.mktemp("bare"), None, {"forearm": "0.45"}, trial=0.2)


def test_every_gap_is_reported_at_once_and_marked_as_assumed(bare):
    notes = "\n".join(bare.notes)
    for gap in ("no range is given for to_upper, to_fore", "no effort", "no velocity", "no mass"):
        assert gap in notes
    text = bare.robot.read_text()
    assert set(tomllib.loads(text)) - set(bare.assumed) == {"format", "name", "urdf", "tool"}
    assert all(re.search(rf"^\[?{key}\b.*# ASSUMED$", text, re.M) for key in bare.assumed)


def test_three_joints_carry_the_hand_in_simulation_and_on_emulated_drives(bare, tmp_path):
    quick = {"duration": 3.0, "path.move_time": 3.0, "path.speed": 0.4}
    run = twin.run(bare.scenario, quick, out=tmp_path / "sim")
    assert run.summary["status"] == "completed"
    assert np.ptp(run["tool.z"]) > 0.15
    assert run.summary["metrics"]["max_boundary_excess_m"] < 0.01
    with LockStep() as bench:
        scenario = load_scenario(bare.scenario, {"duration": 0.2})
        run = execute(scenario, tmp_path / "hw", connect=bench.connect)
    assert run.summary["status"] == "completed"


def test_nothing_is_overwritten_and_a_failure_writes_nothing(bare, xacro, tmp_path):
    with pytest.raises(InputError, match="not an empty folder"):
        initialise(xacro, bare.robot.parent)
    with pytest.raises(InputError, match=r"forearm.*--arg"):
        initialise(xacro, tmp_path / "new")
    with pytest.raises(InputError, match="--tool: the URDF has no link 'handel'; did you mean"):
        initialise(xacro, tmp_path / "new", "handel", {"forearm": "0.45"})
    assert not list(tmp_path.iterdir())


def test_the_command_answers_bad_input(cli, tmp_path):
    (tmp_path / "robot.urdf").write_text("<sdf/>")
    done = cli("init", "robot.urdf", "--out", "new", "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert "a URDF has <robot>" in done.stderr
    with pytest.raises(InputError, match="there is no file"):
        survey(tmp_path / "absent.urdf", None, {})


def test_a_makers_panda_runs_as_it_is(tmp_path):
    project = initialise(SHELF / "franka_panda" / "panda.urdf", tmp_path / "panda", trial=1.0)
    assert (project.tool, len(project.joints)) == ("panda_grasptarget", 7)
    task = build_rig(load_scenario(project.scenario)).task
    assert (np.minimum(task.start - task.spec.lower, task.spec.upper - task.start) > 0.15).all()
    # Its hand points across the bed.
    assert task.model.at(task.start).rotation[:, 2] == pytest.approx([1, 0, 0], abs=1e-4)
    assert len(list(project.robot.parent.glob("urdf/*.obj"))) == 10


def stable(path):
    """Whether the assumed hold settles at random poses, with a delay of two cycles."""
    found = survey(path, None, {})
    stated = {"name": "maker", "urdf": str(path), "tool": found.tool}
    model = RobotModel(Description.parse(stated | assumed_drives(found, stated)))
    spec = model.spec(())
    step = 1 / spec.rate
    stiffness = np.diag(model.setting("hold_stiffness"))
    damping = np.diag(model.setting("hold_damping")) / step
    for pose in np.random.default_rng(1).uniform(spec.lower, spec.upper, (20, len(spec.joints))):
        # The state is the last five positions; a held torque moves the two steps after it.
        gain = model.inverse_mass(pose) * step**2 / 2
        now = gain @ (stiffness + damping)
        before = gain @ damping
        one = np.eye(len(pose))
        top = np.hstack([2 * one, -one, -now, before - now, before])
        if (
            np.abs(np.linalg.eigvals(np.vstack([top, np.eye(4 * len(pose), 5 * len(pose))]))).max()
            >= 1
        ):
            return False
    return True


def test_the_assumed_hold_is_stable_at_its_rate():
    assert stable(SHELF / "kuka_iiwa" / "model.urdf")


@pytest.mark.parametrize(
    ("name", "tool", "joints"),
    [
        ("fr3", "fr3_link8", 7),
        ("panda", "panda_hand_tcp", 7),
        ("ur5", "tool0", 6),
        ("kinova-jaco2", "j2s6s200_end_effector", 6),
    ],
)
def test_makers_files_are_read(data, name, tool, joints):
    found = survey(data / "robots" / f"{name}.urdf", None, {})
    assert (found.tool, len(found.joints)) == (tool, joints)
    assert stable(data / "robots" / f"{name}.urdf")


def test_a_refusal_offers_a_placement_that_works(bare):
    far = {"layout.elbow": [1.2, 0.1, 0.0], "patient.side": "left"}
    with pytest.raises(InputError, match=r"is \d+ mm out of the robot's reach") as refusal:
        build_rig(load_scenario(bare.scenario, far)).check()
    offer = parse_assignments(shlex.split(str(refusal.value).partition("works with ")[2])[1::2])
    assert offer["layout.elbow"][0] < 0.8
    build_rig(load_scenario(bare.scenario, far, offer)).check()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"layout.tool_rotation": [0, 1.5708, 0]}, "not with the tool's orientation"),
        ({"robot.limits.to_turret": {"lower": -0.1, "upper": 0.1}}, "'to_turret' to the joint's"),
        ({"robot.limits.to_fore.effort": 5.0}, "bear the patient with 'to_fore'"),
        ({"robot.guards.fore": 0.6}, "link 'fore' is in the zone"),
    ],
)
def test_a_refusal_says_what_failed(bare, settings, cause):
    rig = build_rig(load_scenario(bare.scenario, {"layout.elbow": [0.45, 0.1, -0.08]}, settings))
    rig.setup.offers_placement = False
    with pytest.raises(InputError, match=cause):
        rig.check()


def test_a_planar_robot_gets_reaching_at_a_table(tmp_path):
    project = initialise(builtin_robots()["planar"] / "robot.urdf", tmp_path / "new", trial=1.0)
    scenario = load_scenario(project.scenario)
    assert (project.extends, scenario.robot.name) == ("arm-reach", "planar-own")
    assert not build_rig(scenario).task.holds_orientation
