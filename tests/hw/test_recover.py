"""After a stop, the drivers check and enable their devices again on the same connection."""

import numpy as np
import pytest

from robots import Cause, Command, DeviceError, Mode
from tests.hw.bench import EVERY_DRIVE_AND_MODE, LOAD, START, all_on, hold, servo, still, track

GOAL = START + np.array([0.05, -0.05, 0.003])


def resume(robot):
    robot.recover()
    robot.read()
    seen = robot.read()
    assert (seen.faults, seen.age) == ((), 0)
    robot.switch_on(still(robot.mode, seen.position))


def follows(bench, robot):
    before = bench.plant.position.copy()
    if robot.mode is Mode.VELOCITY:
        for _ in range(50):
            robot.write(Command(Mode.VELOCITY, (GOAL - before) / 0.2))
            seen = robot.read()
    else:
        seen = (servo if robot.mode is Mode.TORQUE else track)(robot, 0.5, GOAL)[-1]
    return not seen.faults and bench.plant.position == pytest.approx(GOAL, abs=5e-3)


@pytest.mark.parametrize(("device", "mode"), EVERY_DRIVE_AND_MODE)
def test_a_robot_runs_again_after_a_halt_and_after_its_watchdog(make_bench, device, mode):
    bench = make_bench(**all_on(device))
    robot = bench.running(mode=mode)
    robot.halt()
    resume(robot)
    hold(robot, 0.02)
    bench.wait(0.3)
    assert robot.read().faults
    assert all(bench.plant.braked) == (device != "sca")
    resume(robot)
    assert bench.plant.position == pytest.approx(START, abs=5e-3)
    assert follows(bench, robot)


@pytest.mark.parametrize(
    ("device", "kind", "target"),
    [
        *((device, "drive_fault", "a") for device in ("cia402", "sca", "stepper")),
        *((device, "late_frames", None) for device in ("cia402", "sca", "stepper")),
        *((device, "drive_reboot", "a") for device in ("cia402", "stepper")),
        *((device, "full_send_queue", None) for device in ("cia402", "sca")),
        ("cia402", "receive_error", None),
        ("cia402", "emergency_stop", None),
    ],
)
def test_a_robot_runs_again_after_a_fault_that_has_cleared(make_bench, device, kind, target):
    fault = {"kind": kind, "target": target, "at": 0.02, "duration": 0.1}
    bench = make_bench(fault, **all_on(device))
    robot = bench.running(mode=Mode.POSITION)
    assert hold(robot, 0.2)[-1].faults
    resume(robot)
    assert follows(bench, robot)


def test_sensors_come_back_too(make_bench):
    bench = make_bench({"kind": "saturated_sensor", "target": "wrench", "at": 0, "duration": 0.05})
    robot = bench.running()
    assert hold(robot, 0.1)[-1].faults
    resume(robot)
    assert all(reading.age < 0.005 for reading in hold(robot, 0.02)[-1].sensors.values())


def test_a_cause_that_remains_keeps_the_drives_off(make_bench):
    bench = make_bench({"kind": "emergency_stop", "at": 0}, **all_on("cia402"))
    robot = bench.running()
    hold(robot, 0.02)
    robot.recover()
    with pytest.raises(DeviceError, match="emergency stop"):
        robot.switch_on(still(Mode.TORQUE))
    assert all(bench.plant.braked)
    assert Cause.EMERGENCY_STOP in {fault.cause for fault in robot.read().faults}


def test_a_silent_drive_is_refused_until_it_answers(make_bench):
    silent = {"kind": "silent_drive", "target": "b", "at": 0, "duration": 3.0}
    bench = make_bench(silent, **all_on("cia402"))
    robot = bench.running()
    hold(robot, 0.05)
    with pytest.raises(DeviceError, match=r"b \(node 2\) does not confirm being off"):
        robot.recover()
    with pytest.raises(DeviceError, match="only once"):
        robot.switch_on(still(Mode.TORQUE))
    bench.wait(1.0)
    resume(robot)


@pytest.mark.parametrize("device", ["cia402", "stepper"])
def test_a_joint_that_lost_its_count_is_neither_homed_nor_enabled(make_bench, device):
    reboot = {"kind": "drive_reboot", "target": "a", "at": 0.02}
    bench = make_bench(reboot, encoders="incremental", **all_on(device))
    robot = bench.connect(Mode.POSITION)
    robot.enable(still(Mode.POSITION, robot.read().position))
    hold(robot, 0.1)
    with pytest.raises(DeviceError, match="a: it has lost its position"):
        robot.recover()
    assert all(bench.plant.braked)


def test_the_commissioned_limits_outlast_a_resumed_run(make_bench):
    bench = make_bench(**all_on("cia402"))
    before = [(node.values[0x3001, 2], node.values[0x6080, 0]) for node in bench.nodes.values()]
    robot = bench.running(mode=Mode.POSITION)
    track(robot, 0.05, limit=LOAD + 10)
    bench.wait(0.3)
    resume(robot)
    robot.close()
    assert [(n.values[0x3001, 2], n.values[0x6080, 0]) for n in bench.nodes.values()] == before
