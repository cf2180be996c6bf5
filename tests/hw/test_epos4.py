"""EPOS4 drives that are commissioned otherwise than the emulator's, and runs that end badly."""

import numpy as np
import pytest

from hw.emulators.epos4 import motion
from hw.host.preflight import bring_up
from robots import Command, DeviceError, Mode
from tests.hw.bench import LOAD, START, servo

ENCODER_BROKEN = 0x7380


def limits(bench):
    return [(node.values[0x3001, 2], node.values[0x6080, 0]) for node in bench.nodes.values()]


def slow_brakes(bench, closing, opening):
    for node in bench.nodes.values():
        node.values.update({(0x3158, 1): closing, (0x3158, 2): opening, (0x605C, 0): 0})


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ((0x3000, 2), 0x04025111, "counts at its gear's output"),
        ((0x3000, 2), 0x04021111, "counts at its gear's output"),
        ((0x6080, 0), 1500, "speed limit gives 0.982 at the joint"),
        ((0x3142, 3), 255, "no input of the drive is a home switch"),
    ],
)
def test_a_drive_that_is_commissioned_otherwise_is_refused(make_bench, key, value, message):
    bench = make_bench(encoders="incremental")
    bench.nodes["b"].values[key] = value
    with pytest.raises(DeviceError, match=message):
        bench.connect()
    assert (bench.plant.position == START).all()


def test_a_second_sensor_behind_the_gear_is_no_obstacle(bench):
    bench.nodes["b"].values[0x3000, 2] = 0x04011111
    assert all(finding.ok for finding in bench.robot().open())


def test_weighing_waits_for_slow_brakes_both_ways(bench):
    slow_brakes(bench, closing=200, opening=400)
    opened, brake = [], bench.plant.brake
    bench.plant.brake = lambda joint, closed: (opened.append(not closed), brake(joint, closed))
    bench.connect()
    assert sum(opened) == 3
    assert all(bench.plant.braked)
    assert bench.plant.position == pytest.approx(START, abs=1e-3)
    assert not any(node.values[0x603F, 0] for node in bench.nodes.values())
    assert not any(node.values[0x60C2, 1] for node in bench.nodes.values())


def test_homing_holds_the_joint_until_a_slow_brake_has_closed(make_bench):
    bench = make_bench(encoders="incremental")
    slow_brakes(bench, closing=80, opening=10)
    bench.connect(Mode.POSITION)
    assert bench.plant.position == pytest.approx(START, abs=5e-3)


def test_ctrl_c_in_homing_ramps_down_before_the_power_goes(make_bench):
    bench = make_bench(encoders="incremental")
    robot, node, before = bench.robot(), bench.nodes["b"].motion, limits(bench)
    robot.open()
    states, drive = [], bench.plant.drive
    bench.plant.drive = lambda *order: (states.append(node.state), drive(*order))

    def cycle():
        robot.read()
        if abs(bench.plant.velocity[1]) > 0.1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        robot.devices.movers[0].home("b", cycle)
    bench.wait(0.02)
    assert motion.QUICK_STOP in states
    assert all(bench.plant.braked)
    assert limits(bench) == before


def test_a_count_that_the_reset_of_an_old_fault_clears_is_homed_again(make_bench):
    bench, asked = make_bench(encoders="incremental"), []
    bench.connect(Mode.POSITION).close()
    bench.plant.position[0] += 0.02
    bench.nodes["a"].motion.fail(ENCODER_BROKEN)
    robot = bench.robot(Mode.POSITION)
    bring_up(robot, lambda text, _: not asked.append(text))
    assert asked[0].startswith("a must be homed")
    assert robot.read().position == pytest.approx(bench.plant.position, abs=1e-4)


def test_a_count_that_is_cleared_after_the_checks_enables_nothing(make_bench):
    bench = make_bench(encoders="incremental")
    robot = bench.connect(Mode.POSITION)
    bench.nodes["leg"].motion.fail(ENCODER_BROKEN)
    with pytest.raises(DeviceError, match=r"leg \(node 3\) has lost its position"):
        robot.enable(Command(Mode.POSITION, robot.read().position))
    assert all(bench.plant.braked)


def test_closing_stops_a_drive_that_hears_no_pdos_and_has_no_watchdog(make_bench, caplog):
    bench = make_bench({"kind": "lost_commands", "at": 0, "target": "a"})
    joints = {name: {"acknowledge": ["no_watchdog"]} for name in bench.spec.joints}
    robot = bench.running({"devices": {"drives": {"watchdog": 0}}, "joints": joints})
    servo(robot, 0.05)
    robot.close()
    bench.wait(0.02)
    assert all(node.motion.state == motion.DISABLED for node in bench.nodes.values())
    assert all(bench.plant.braked)
    assert not caplog.text


def test_a_run_that_the_watchdog_ended_leaves_the_drives_fit_for_the_next(bench):
    before, robot = limits(bench), bench.running(mode=Mode.POSITION)
    for _ in range(10):
        robot.read()
        robot.write(Command(Mode.POSITION, START, LOAD + np.array([5.0, 5.0, 50.0])))
    bench.wait(0.3)
    robot.close()
    assert limits(bench) == before


def test_the_operator_is_told_of_a_drive_that_may_still_be_powered(make_bench, caplog):
    robot = make_bench({"kind": "silent_drive", "at": 0, "target": "b"}).running()
    servo(robot, 0.05)
    robot.close()
    assert "WARNING: b (node 2) did not confirm being off" in caplog.text
