"""A link that delivers later and later is a bus fault. A stall of the host is none."""

import numpy as np
import pytest

from hw.clock import LockStepClock
from hw.host.robot import HardwareRobot
from hw.links.round_trip import RoundTrip
from robots import Cause, Mode
from robots.interface import WRENCH
from tests.hw.bench import (
    EVERY_DRIVE_AND_MODE,
    MECHANICS,
    all_on,
    first_fault,
    hold,
    still,
    toy_spec,
)
from twin.hardware.emulate import LockStep
from twin.loop.runner import execute
from twin.scenario.load import load_scenario


def link(bench, device):
    """Return what has a `delay` on the way from a device to the host."""
    emulator = bench.rig.emulators[device]
    if device == "netft":
        return emulator.boxes["wrench"]
    return emulator.wire if device in ("board", "stepper") else bench.rig.can.wire


def creep(bench, robot, wire, growth):
    """Let a delay grow by `growth` s a second. Return the first fault, and the age of the data."""
    began = bench.clock.now()
    while wire.delay < 0.2:
        seen = robot.read()
        elapsed = bench.clock.now() - began
        if seen.faults:
            return seen.faults[0], elapsed * growth / (1 + growth)
        robot.write(still(robot.mode))
        wire.delay = growth * elapsed
    pytest.fail("the delay was never seen")


@pytest.mark.parametrize("growth", [0.03, 0.4, 2.0])
@pytest.mark.parametrize(("device", "mode"), EVERY_DRIVE_AND_MODE)
def test_a_growing_delay_of_the_drives_is_a_bus_fault(make_bench, device, mode, growth):
    bench = make_bench(**all_on(device))
    fault, age = creep(bench, bench.running(mode=mode), link(bench, device), growth)
    assert fault.cause is Cause.BUS_FAULT
    assert "ms late" in fault.detail
    assert 0.015 < age < 0.035


@pytest.mark.parametrize("growth", [0.05, 0.5])
@pytest.mark.parametrize("device", ["board", "netft"])
def test_a_growing_delay_of_a_force_sensor_is_a_bus_fault(make_bench, device, growth):
    bench = make_bench(spec=toy_spec(sensors=(WRENCH,)), devices={"wrench": device})
    fault, age = creep(bench, bench.running(), link(bench, device), growth)
    assert fault.cause is Cause.BUS_FAULT
    assert 0.025 < age < 0.06


@pytest.mark.parametrize("device", ["cia402", "sca", "stepper"])
def test_a_generous_max_joint_age_does_not_let_a_delay_through(make_bench, device):
    bench = make_bench(**all_on(device))
    robot = patient_host(bench, Mode.POSITION, bench.clock)
    fault, age = creep(bench, robot, link(bench, device), 0.1)
    assert (fault.cause, age < 0.04) == (Cause.BUS_FAULT, True)


@pytest.mark.parametrize("delay", [0.004, 0.006])
@pytest.mark.parametrize("device", ["cia402", "sca", "stepper"])
def test_a_small_steady_delay_is_ridden_out_and_shows_in_the_age(make_bench, device, delay):
    bench = make_bench(**all_on(device))
    link(bench, device).delay = delay
    seen = hold(bench.running(mode=Mode.POSITION), 0.3)
    assert not seen[-1].faults
    assert seen[-1].age == pytest.approx(delay, abs=0.0045)


@pytest.mark.parametrize("device", ["cia402", "sca"])
def test_lost_frames_are_no_delay(make_bench, device):
    lossy = {"kind": "lost_frames", "at": 0.0, "duration": 0.6, "size": 0.03}
    robot = make_bench(lossy, **all_on(device)).running(mode=Mode.POSITION)
    seen = hold(robot, 0.7)
    assert robot.metrics()["lost_frames"] > 10
    assert (seen[-1].faults, seen[-1].age) == ((), 0)


class StallingClock(LockStepClock):
    """Stops the host for 70 ms at one look at the clock, which is a later one each time."""

    def __init__(self, step_to):
        super().__init__(step_to)
        self.looks_left = -1

    def now(self):
        self.looks_left -= 1
        if self.looks_left == 0:
            self.sleep_until(super().now() + 0.07)
        return super().now()


def patient_host(bench, mode, clock):
    """Return a running robot that leaves the judgement of old readings to its drivers."""
    lab = bench.lab({"checks": {"max_missed_cycles": 100, "max_stalled_share": 1}})
    robot = HardwareRobot(lab, bench.spec, mode, MECHANICS, clock=clock, max_joint_age=0.25)
    bench.enter_context(robot)
    robot.open()
    robot.enable(still(mode))
    return robot


def test_a_stall_of_the_host_at_any_phase_is_no_delay_and_faults_no_device(make_bench):
    bench = make_bench(spec=toy_spec(sensors=(WRENCH,)), devices={"b": "sca", "leg": "stepper"})
    clock = StallingClock(bench.rig.step_to)
    robot = patient_host(bench, Mode.POSITION, clock)
    before = clock.looks_left
    hold(robot, 0.004)
    looks = (before - clock.looks_left) * 2 // 3  # more than one cycle has
    assert looks > 20
    for look in range(1, looks):
        clock.looks_left = look
        for _ in range(4):
            assert not robot.read().faults
            assert all(driver.delay <= 0.004 for driver in robot.devices.movers)
            robot.write(still(Mode.POSITION))
        assert clock.looks_left < 0
    assert not any(bench.plant.braked)
    assert not bench.rig.can.collisions


def test_answers_that_never_come_count_as_a_delay_while_readings_do():
    trip = RoundTrip([b"a", b"b", b"c"], 100.0)
    for heard in (False, False, True, True):
        trip.begin_cycle(heard)
        token = trip.ask()
    assert (trip.delay, token) == (0.02, b"a")
    assert (trip.answer(b"c"), trip.delay) == (False, 0.01)
    assert (trip.answer(b"a"), trip.delay) == (True, 0.0)


@pytest.mark.parametrize("device", ["cia402", "sca"])
def test_one_late_drive_is_found_among_sound_ones(make_bench, device):
    bench = make_bench(**all_on(device))
    robot, emit, held = bench.running(mode=Mode.POSITION), bench.rig.can.emit, []

    def late(identifier, data):
        now = bench.clock.now()
        if identifier & 0x7F != 3:
            emit(identifier, data)
            return
        held.append((now + 0.2 * (now - began), identifier, data))
        while held and held[0][0] <= now:
            emit(*held.pop(0)[1:])

    began, bench.rig.can.emit = bench.clock.now(), late
    time, fault = first_fault(hold(robot, 0.25))
    assert (fault.cause, time < 0.2) == (Cause.BUS_FAULT, True)


def test_a_board_that_cannot_be_timed_is_warned_of(make_bench):
    bench = make_bench(spec=toy_spec(sensors=()))
    assert not any("Ping" in finding.text for finding in bench.robot().devices.open())
    bench = make_bench(spec=toy_spec(sensors=()))
    del bench.rig.emulators["board"].handlers[0x03]
    robot = bench.robot()
    assert any("answers no Ping" in finding.text and finding.ok for finding in robot.open())


def test_a_delay_that_comes_at_once_is_silence_first_and_then_named(make_bench):
    bench = make_bench({"kind": "late_frames", "at": 0.02}, **all_on("cia402"))
    seen = hold(bench.running(), 0.3)
    assert first_fault(seen)[1].cause is Cause.STALE_JOINTS
    assert Cause.BUS_FAULT in {fault.cause for fault in seen[-1].faults}


def test_the_ankle_is_stopped_before_the_force_rises(tmp_path):
    steps = [
        {"kind": "late_frames", "at": 0.3 + 0.05 * n, "duration": 0.05, "size": 0.004 * (n + 1)}
        for n in range(30)
    ]
    settings = {"duration": 2.0, "safety.stop_time": 0.5, "faults": steps}
    with LockStep() as bench:
        run = execute(load_scenario("ankle-active", settings), tmp_path, connect=bench.connect)
    assert run.summary["stop_reason"] == "bus_fault"
    assert np.max(run["safety.force"]) < 32  # as in a run without the delay
