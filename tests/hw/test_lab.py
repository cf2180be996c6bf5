"""Lab files: what is refused before any device is touched, and a user's own driver."""

import re
import sys
import textwrap
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tomlkit

from hw.host.preflight import bring_up
from hw.host.robot import HardwareRobot
from hw.lab import Lab
from robots import Cause, Command, DeviceError, InputError, Mode
from robots.settings import merge
from tests.hw.bench import LOAD, MECHANICS, START, Bench, servo, toy_spec


@pytest.fixture(scope="module")
def table():
    """A correct lab file whose devices are gone."""
    with Bench() as bench:
        return bench.rig.lab()


def build(table, spec=None, mode=Mode.TORQUE):
    return HardwareRobot(Lab.parse(table), spec or toy_spec(), mode, MECHANICS)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("robot", "other", "is for robot = 'other'"),
        ("joints.a.gear_ration", 5, "did you mean 'gear_ratio'"),
        ("joints.a.sign", 0, "joints.a.sign = 0"),
        ("joints.a.sign", True, "joints.a.sign = True"),
        ("joints.a.gear_ratio", 0, "joints.a.gear_ratio = 0"),
        ("joints.a.node", 2, "joints.b and joints.a both use identifier"),
        ("joints.a.node", 127, "both use identifier 77F"),
        ("joints.a.device", "board", "serves no joints"),
        ("joints.a.device", "drive", "did you mean 'drives'"),
        ("joints.a.lead", 0.01, "turns; remove its lead"),
        ("joints.a.lower", 45.0, "leave nothing of the joint's range"),
        ("joints.a.brake", False, "joints.a has no brake.* add 'no_brake'"),
        ("devices.drives.watchdog", 0, "has no watchdog.* add 'no_watchdog'"),
        ("devices.drives.watchdog", 0.005, "under three cycles"),
        ("devices.drives.bus", "can1", "no such bus"),
        ("devices.drives.driver", "cia401", "did you mean 'cia402'"),
        ("devices.drives.driver", "hw.driver:JointDriver", "define collect, enable"),
        ("buses.can0.interface", "socket_can", "did you mean 'socketcan'"),
        ("buses.can0.bitrate", 123_456, "slcan has"),
        ("buses.can0.options", {"baud": 1}, "unknown setting 'buses.can0.options.baud'"),
        ("buses.can0.bitrate", 250_000, r"810 bits .* 81% of 250000 bit/s.* Run at 216 Hz or less"),
        ("buses.can0.options", {"tty_baudrate": 115_200}, "66 characters .* 165000 baud"),
        ("sensors.wrench.zero", [0.0], "has 1 values"),
        ("sensors.angle.scale", [0.0], "would blind"),
        ("sensors.angle.mount", {}, "only a six-axis"),
    ],
)
def test_a_wrong_lab_file_is_refused_with_its_remedy(table, key, value, message):
    for part in reversed(key.split(".")):
        value = {part: value}
    with pytest.raises(InputError, match=message):
        build(merge(table, value))


@pytest.mark.parametrize(("group", "name"), [("joints", "b"), ("sensors", "emg")])
def test_every_joint_and_sensor_needs_its_table(table, group, name):
    rest = {key: value for key, value in table[group].items() if key != name}
    with pytest.raises(InputError, match=rf"lacks \[{group}.{name}\]"):
        build(table | {group: rest})


def test_errors_name_the_file(table, tmp_path):
    path = tmp_path / "lab.toml"
    path.write_text(tomlkit.dumps(table | {"bus": {}}), encoding="utf-16")
    with pytest.raises(InputError, match=r"lab\.toml: unknown setting 'bus'; did you mean 'buses'"):
        Lab.load(path)


OWN_DRIVER = """
    from hw import Finding, JointDriver
    from robots import Mode

    class Direct(JointDriver):
        modes = frozenset({Mode.TORQUE})
        enabled, halted = False, True
        plant = None

        def open(self):
            return [Finding(self.setup.name, "wired straight to the plant")]

        def collect(self, until):
            motor = self.motors["b"]
            motor.position, motor.stamp = self.plant.position[1] * 2, self.clock.now()

        def enable(self):
            self.enabled, self.halted = True, False

        def write(self, targets, torque_limits):
            self.plant.drive(1, Mode.TORQUE, targets[0] * 2, torque_limits[0] * 2)
            self.plant.brake(1, False)

        def halt(self):
            self.enabled, self.halted = False, True
            self.plant.brake(1, True)
"""


def test_a_users_own_driver_shares_a_robot_with_ours(bench, tmp_path):
    (tmp_path / "own_drive.py").write_text(textwrap.dedent(OWN_DRIVER))
    table = bench.rig.lab()
    table["devices"]["mine"] = {"driver": "own_drive:Direct"}
    table["joints"]["b"] = {"device": "mine", "gear_ratio": 2, "sign": 1, "offset": 0}
    table["joints"]["b"] |= {"brake": True, "acknowledge": ["no_watchdog"]}
    (tmp_path / "lab.toml").write_text(tomlkit.dumps(table))
    lab = Lab.load(tmp_path / "lab.toml")
    with pytest.raises(InputError, match="sends position commands, and mine accepts: torque"):
        HardwareRobot(lab, bench.spec, Mode.POSITION, MECHANICS)

    with HardwareRobot(lab, bench.spec, Mode.TORQUE, MECHANICS, clock=bench.clock) as robot:
        own, shown = robot.devices.drivers["mine"], []
        own.plant = bench.plant
        bring_up(robot, lambda text, _: not shown.append(text))
        assert "cannot be weighed" in shown[0]
        robot.enable(Command(Mode.TORQUE, LOAD))
        goal = START + np.array([0.05, 0.05, 0])
        assert servo(robot, 0.7, goal)[-1].position == pytest.approx(goal, abs=2e-3)

        own.collect = lambda _: 1 / 0
        fault = robot.read().faults[0]
        assert (fault.cause, "ZeroDivisionError" in fault.detail) == (Cause.DRIVE_FAULT, True)
        bench.wait(0.2)
        assert all(bench.plant.braked)


def test_the_manuals_own_driver_works(bench, tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "hardware.md").read_text(encoding="utf-8")
    (tmp_path / "own_sensor.py").write_text(re.search(r"```py\n(.*?)```", manual, re.S)[1])
    vendor = SimpleNamespace(Goniometer=lambda serial: SimpleNamespace(newest=lambda: int(serial)))
    monkeypatch.setitem(sys.modules, "my_vendor", vendor)
    device = {"driver": "own_sensor:Elbow", "serial_number": "90"}
    changes = {"devices": {"mine": device}, "sensors": {"angle": {"device": "mine"}}}
    lab = Lab.parse(merge(bench.rig.lab(), changes), tmp_path)
    with HardwareRobot(lab, bench.spec, Mode.TORQUE, MECHANICS, clock=bench.clock) as robot:
        robot.open()
        assert robot.read().sensors["angle"].samples[0] == pytest.approx([np.pi / 2])


def test_a_driver_that_offers_no_feed_for_its_sensor_is_named(bench, monkeypatch):
    robot = bench.robot()
    monkeypatch.setattr(robot.devices.drivers["board"], "open", list)
    with pytest.raises(DeviceError, match=r"emg: board has no feeds\['emg'\]"):
        bring_up(robot, lambda *_: True)


def test_one_channel_cannot_stand_for_two(bench):
    with pytest.raises(InputError, match=r"names 'emg\.biceps' twice"):
        bench.robot(changes={"sensors": {"emg": {"channels": ["emg.biceps", "emg.biceps"]}}})


@pytest.mark.parametrize(
    ("line", "name"),
    [('robot =\u00a0"toy"', "no-break space"), ("robot = \u201ctoy\u201d", "quotation mark")],
)
def test_a_pasted_lookalike_character_is_named(line, name, tmp_path):
    (tmp_path / "lab.toml").write_text(f"format = 1\r\n{line}\r\n", encoding="utf-8", newline="")
    with pytest.raises(InputError, match=f"line 2.*{name}"):
        Lab.load(tmp_path / "lab.toml")
