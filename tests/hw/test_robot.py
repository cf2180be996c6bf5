"""The hardware robot against the emulators, on real bytes."""

import numpy as np
import pytest

from hw.emulators.delay import DelayedPlant
from hw.emulators.epos4 import motion
from hw.host.preflight import bring_up
from robots import Cause, Command, DeviceError, Mode, Request
from tests.hw.bench import LOAD, PUSH, START, emg_at, servo, toy_spec

GOAL = START + np.array([0.15, -0.1, 0.01])


def test_readings_are_the_plants_in_joint_units(bench):
    seen = servo(bench.running(), 1.0, GOAL)
    assert seen[-1].position == pytest.approx(GOAL, abs=1e-3)
    assert seen[-1].position == pytest.approx(bench.plant.position, abs=2e-5)
    assert seen[-1].torque == pytest.approx(LOAD, abs=0.5)
    assert seen[-1].sensors["angle"].samples[0] == pytest.approx([1.25], abs=2e-4)
    assert np.diff([o.time for o in seen]) == pytest.approx(0.004)
    moved = np.diff([o.position for o in seen], axis=0) * 250
    assert np.array([o.velocity for o in seen[1:]]) == pytest.approx(moved)
    assert not any(o.faults or o.age for o in seen)
    assert bench.plant.clock == pytest.approx(0.992)


def test_the_wrench_is_freed_of_mounting_offset_and_tool_weight_in_every_pose(bench):
    for each in servo(bench.running(), 0.5, GOAL)[::20]:
        assert each.sensors["wrench"].samples[0] == pytest.approx(PUSH, abs=0.01)


@pytest.mark.parametrize("link", ["serial", "tcp"])
def test_every_emg_sample_arrives_once_and_in_order(make_bench, link):
    bench = make_bench(board_link=link)
    samples = np.concatenate([o.sensors["emg"].samples for o in servo(bench.running(), 0.2)])
    end = round(bench.rig.time * 1000)
    assert samples == pytest.approx(emg_at(np.arange(end - 200, end)), abs=2e-7)


@pytest.mark.parametrize("cycles", [1, 3])
def test_a_command_acts_one_cycle_later_or_as_late_as_the_rig_is_set(bench, cycles):
    if cycles > 1:
        bench.rig.plant = DelayedPlant(bench.plant, (cycles - 1) * 0.004)
    robot = bench.running()
    for _ in range(3):
        robot.read()
    robot.write(Command(Mode.TORQUE, LOAD + 5))
    for _ in range(cycles):
        assert robot.read().torque == pytest.approx(LOAD, abs=0.2)
    assert robot.read().torque == pytest.approx(LOAD + 5, abs=0.2)


def test_the_brakes_open_only_on_a_motor_that_carries_its_load(bench):
    robot = bench.connect()
    assert all(bench.plant.braked)
    robot.enable(Command(Mode.TORQUE, LOAD))
    assert not any(bench.plant.braked)  # No run begins against a closed brake.
    seen = servo(robot, 0.1)
    assert np.abs([o.position - START for o in seen]).max() < 2e-4


def test_position_mode_follows_and_obeys_a_torque_limit(bench):
    robot = bench.running(mode=Mode.POSITION)
    for share in np.linspace(0, 1, 100).tolist() + [1] * 30:
        seen = robot.read()
        robot.write(Command(Mode.POSITION, START + share * (GOAL - START), LOAD + 30))
    assert seen.position == pytest.approx(GOAL, abs=1e-3)
    assert [limit for *_, limit in bench.plant.motors] == pytest.approx(LOAD + 30, rel=0.02)
    robot.close()
    for node in bench.nodes.values():
        assert node.values[0x3001, 2] == 3 * node.values[0x3001, 1]


def test_velocity_mode_follows(bench):
    robot, speed = bench.running(mode=Mode.VELOCITY), np.array([0.3, -0.2, 0.02])
    for _ in range(40):
        seen = robot.read()
        robot.write(Command(Mode.VELOCITY, speed))
    assert seen.velocity == pytest.approx(speed, rel=0.02)


def test_a_rate_that_is_no_whole_number_of_milliseconds(make_bench):
    bench = make_bench(spec=toy_spec(rate=300.0))
    robot = bench.running()
    seen = servo(robot, 0.8, GOAL)
    assert seen[-1].position == pytest.approx(GOAL, abs=2e-3)
    assert robot.metrics()["deadline_misses"] == 0


def test_the_labs_limits_narrow_the_spec_and_the_commands(bench):
    robot = bench.running({"joints": {"a": {"max_torque": 5.0, "upper": 1.0, "lower": -9.0}}})
    assert (robot.spec.max_torque[0], robot.spec.lower[0], robot.spec.upper[0]) == (5, -3, 1)
    for _ in range(3):
        robot.write(Command(Mode.TORQUE, LOAD + np.array([30.0, 0, 0])))
        seen = robot.read()
    assert seen.torque[0] == pytest.approx(5, abs=0.05)


def test_a_command_that_is_not_finite_never_reaches_a_drive(bench):
    robot = bench.running()
    robot.write(Command(Mode.TORQUE, LOAD * np.nan))
    assert robot.read().faults[0].cause is Cause.NON_FINITE
    servo(robot, 0.1)
    assert all(bench.plant.braked)
    assert bench.plant.position == pytest.approx(START, abs=1e-4)


@pytest.mark.parametrize("host_goes_on", [True, False])
def test_a_halt_in_motion_ends_braked_and_off(bench, host_goes_on):
    robot = bench.running()
    servo(robot, 0.1, GOAL)
    at_halt = bench.plant.position.copy()
    assert abs(bench.plant.velocity[0]) > 0.3
    robot.halt()
    robot.close() if host_goes_on else bench.wait(0.2)
    bench.wait(0.02)
    assert all(bench.plant.braked)
    assert not bench.plant.torque.any()
    assert bench.plant.position == pytest.approx(at_halt, abs=0.02)


def test_nothing_enables_a_halted_robot(bench):
    robot = bench.running()
    robot.halt()
    servo(robot, 0.3)
    assert all(bench.plant.braked)
    with pytest.raises(DeviceError, match="only once"):
        robot.enable(Command(Mode.TORQUE, LOAD))


def test_a_clean_end_leaves_no_fault_behind(bench):
    bench.running().close()
    bench.wait(0.5)
    assert all(node.motion.state == motion.DISABLED for node in bench.nodes.values())


def test_a_silent_host_stops_the_drives_and_the_reset_does_not_enable_them(bench):
    servo(dead := bench.running(), 0.1)
    bench.wait(0.1)
    assert not any(bench.plant.braked)
    bench.wait(0.09)
    assert all(bench.plant.braked)
    assert bench.plant.position == pytest.approx(START, abs=1e-3)
    assert [node.values[0x603F, 0] for node in bench.nodes.values()] == [0x8130] * 3
    dead.devices.close()

    robot = bench.robot()
    assert "heartbeat was lost" in robot.open()[0].text
    robot.devices.movers[0].prepare(Mode.TORQUE)
    bench.wait(0.1)
    assert all(node.motion.state == motion.DISABLED for node in bench.nodes.values())
    assert all(bench.plant.braked)
    robot.enable(Command(Mode.TORQUE, LOAD))
    assert not servo(robot, 0.05)[-1].faults


def test_without_its_watchdog_a_drive_keeps_the_last_torque(bench):
    acknowledged = {name: {"acknowledge": ["no_watchdog"]} for name in bench.spec.joints}
    servo(bench.running({"devices": {"drives": {"watchdog": 0}}, "joints": acknowledged}), 0.05)
    bench.wait(0.5)
    assert not any(bench.plant.braked)
    assert bench.plant.torque == pytest.approx(LOAD, abs=0.5)


def test_the_counters_wrap_is_ridden_out(make_bench):
    bench = make_bench({"kind": "encoder_wrap", "at": 0, "target": "a"})
    robot, counts = bench.running(), []
    for side in (0.05, -0.05):
        goal = START + np.array([side, 0, 0])
        assert servo(robot, 0.7, goal)[-1].position == pytest.approx(goal, abs=2e-3)
        counts.append(bench.nodes["a"].values[0x6064, 0])
    assert abs(counts[0] - counts[1]) > 2**31


def test_deadlines_are_absolute_and_misses_are_counted(make_bench):
    bench = make_bench({"kind": "host_stall", "at": 0.1, "size": 0.021})
    robot = bench.running()
    began = bench.clock.now()
    seen = servo(robot, 0.4)
    assert robot.metrics()["deadline_misses"] == 4
    assert not seen[-1].faults
    assert seen[-1].time == pytest.approx(0.416)
    assert bench.clock.now() - began == pytest.approx(0.416)


def test_pause_and_resume_each_arrive_once(make_bench):
    bench = make_bench({"kind": "pause_button", "at": 0.05, "duration": 0.1})
    requests = [r for seen in servo(bench.running(), 0.3) for r in seen.requests]
    assert requests == [Request.PAUSE, Request.RESUME]


def test_lost_emg_is_stood_in_for_so_that_its_rate_holds(make_bench):
    bench = make_bench({"kind": "silent_sensor", "at": 0.05, "duration": 0.02, "target": "emg"})
    seen = servo(bench.running(), 0.2)
    assert sum(len(o.sensors["emg"].samples) for o in seen) == 200
    assert max(o.sensors["emg"].age for o in seen) == pytest.approx(0.02, abs=0.005)


def test_a_drive_that_answers_but_hears_no_targets_is_found(make_bench):
    robot = make_bench({"kind": "lost_commands", "at": 0, "target": "a"}).running()
    robot.cue(0.0)
    faults = []
    for _ in range(28):
        robot.write(Command(Mode.TORQUE, LOAD + np.array([2.0, 0, 0])))
        faults.append(robot.read().faults)
    assert not any(faults[:25])
    assert faults[-1][0].cause is Cause.DRIVE_FAULT
    assert "a (node 1) has been 10% of its rated torque off" in faults[-1][0].detail


def test_a_pause_pressed_while_the_robot_is_brought_up_still_counts(make_bench):
    bench = make_bench({"kind": "pause_button", "at": 0.0})
    robot = bench.robot()

    def press_and_agree(*_):
        bench.rig.cue(0.0)  # starts the faults' clock
        return True

    bring_up(robot, press_and_agree)
    robot.enable(Command(Mode.TORQUE, LOAD))
    assert [r for seen in servo(robot, 0.05) for r in seen.requests] == [Request.PAUSE]
