"""INNFOS SCA actuators: published bytes, all modes, and stops that must not drop the limb."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hw.drivers.sca import protocol
from hw.drivers.sca.protocol import Code
from hw.host.doctor import diagnose, switch_off
from robots import Cause, Command, DeviceError, InputError, Mode
from tests.hw.bench import LOAD, START, Bench, first_fault, hold, servo, still, toy_spec, track

ALL = {"a": "sca", "b": "sca", "leg": "sca"}
GOAL = START + np.array([0.2, -0.15, 0.01])

frames = st.lists(
    st.builds(
        lambda code, rest: bytes([code]) + rest,
        st.sampled_from(Code) | st.integers(0, 255),
        st.sampled_from([0, 1, 2, 4, 7]).flatmap(lambda n: st.binary(min_size=n, max_size=n)),
    )
    | st.just(b""),
    max_size=12,
)


@pytest.fixture
def make(make_bench):
    return lambda *faults, rate=250.0: make_bench(*faults, spec=toy_spec(rate, ()), devices=ALL)


def units(bench):
    return bench.rig.emulators["sca"].units


def ask(unit, text):
    request = bytes.fromhex(text)
    answer = unit.obey(request)
    return None if answer is None else (request[:1] + answer).hex(" ").upper()


def test_the_driver_writes_and_reads_the_published_bytes():
    assert protocol.iq24(Code.SET_POSITION, -9) == bytes.fromhex("0A F7 00 00 00")
    assert protocol.iq24(Code.SET_CURRENT, -0.05) == bytes.fromhex("08 FF F3 33 33")
    assert protocol.signed(bytes.fromhex("00 80 00 00"), 24) * protocol.FULL_SPEED == pytest.approx(
        3000 / 60 * math.tau
    )
    reading = protocol.reading(bytes.fromhex("09 00 00 06 66 10 00"))
    assert reading == pytest.approx((9, 600 / 6000, 0.25), abs=1e-4)


def test_the_emulator_reads_and_writes_the_published_bytes(make):
    bench = make()
    unit, state = units(bench)["a"], bench.rig.state  # a QDD-PR60-36
    zero = unit.build.zero
    state.position[0], state.torque[0] = zero + math.pi / 2, 0.25 * 33 * 2.1816
    state.velocity[0] = 600 / 60 * math.tau / 36
    assert ask(unit, "94") == "94 09 00 00 06 66 10 00"
    state.velocity[0] *= 5
    assert ask(unit, "05") == "05 00 80 00 00"
    state.velocity[0] = 0
    assert ask(unit, "2A 01") == "2A 01"
    assert ask(unit, "08 FF F3 33 33") is None
    unit.tick(0.0)
    assert bench.plant.motors[0][:2] == (Mode.TORQUE, pytest.approx(-1.65 * 2.1816))
    assert ask(unit, "07 06") == "07 01"
    assert ask(unit, "0A F7 00 00 00") is None
    unit.tick(10.0)
    assert bench.plant.motors[0][:2] == (Mode.POSITION, pytest.approx(zero - math.pi / 2))


def test_the_emulator_refuses_what_an_actuator_would(make):
    unit = units(make())["a"]
    assert ask(unit, "07 03") == "07 00"  # not enabled
    ask(unit, "2A 01")
    assert ask(unit, "07 05") == "07 00"
    assert ask(unit, "58 02 00 00 00") == "58 00"
    assert ask(unit, "07 03") == "07 01"
    ask(unit, "0A 10 00 00 00")
    assert (ask(unit, "FF"), unit.resting) == ("FF 02 00", True)
    assert ask(unit, "07 01") == "07 00"
    assert [ask(unit, text) for text in ("FE", "FF", "07 01")] == ["FE 01", "FF 00 00", "07 01"]


@pytest.fixture(scope="module")
def shared():
    with Bench(spec=toy_spec(sensors=()), devices=ALL) as bench:
        robot = bench.robot()
        robot.open()
        yield bench, robot


@given(frames, frames)
def test_no_frames_break_either_end(shared, to_actuator, to_host):
    bench, robot = shared
    driver, unit = robot.devices.movers[0], units(bench)["a"]
    for data in to_actuator:
        unit.obey(data)
        unit.tick(0.0)
    driver.request()
    for data in to_host:
        driver._take(driver._all[0], data)
    unit.renew()
    bench.plant.brake(0, True)
    robot.read()
    seen = robot.read()
    assert (seen.faults, seen.age) == ((), 0)
    assert seen.position == pytest.approx(START, abs=1e-5)


@pytest.mark.parametrize(
    ("joint", "words"),
    [
        ({"acknowledge": ["no_watchdog"]}, "add 'no_brake'"),
        ({"acknowledge": ["no_brake"]}, "add 'no_watchdog'"),
        ({"brake": True}, "an SCA works no brake"),
        ({"address": 1}, "both use identifier 001"),
        ({"gear_ratio": 400}, "counts to 128"),
    ],
)
def test_unsafe_tables_are_refused(make, joint, words):
    with pytest.raises(InputError, match=words):
        make().robot(changes={"joints": {"b": joint}})


def test_the_bus_budget_is_no_less_than_the_traffic(make):
    bench = make()
    robot = bench.running(mode=Mode.POSITION)
    bus, before = robot.devices.buses[0], robot.devices.buses[0].bits_heard
    track(robot, 0.2, GOAL)
    assert "15 frames with 66 bytes" in bus.budget()[1]
    assert 3 * 135 <= (bus.bits_heard - before) / 50 <= 3 * (135 + 85)


def test_torque_mode_is_weighed_and_closes_a_loop(make):
    bench = make()
    with pytest.raises(DeviceError, match=r"b holds 60\.0 where the model expects 20\.0"):
        bench.connect(changes={"joints": {"b": {"torque_constant": 0.3}}})
    robot = bench.connect()
    robot.enable(Command(Mode.TORQUE, LOAD))
    seen = servo(robot, 0.9, GOAL)
    assert not seen[-1].faults
    assert bench.plant.position == pytest.approx(GOAL, abs=2e-3)
    assert seen[-1].torque == pytest.approx(bench.plant.torque, rel=0.01, abs=0.02)


@pytest.mark.parametrize("rate", [50.0, 250.0])
def test_positions_are_followed_and_torque_limits_passed_on(make, rate):
    bench = make(rate=rate)
    robot, limit = bench.running(mode=Mode.POSITION), np.array([30.0, 60.0, 500.0])
    seen = track(robot, 0.8, GOAL, limit)
    assert not seen[-1].faults
    assert seen[-1].position == pytest.approx(GOAL, abs=1e-4)
    assert [motor[2] for motor in bench.plant.motors] == pytest.approx(limit, rel=1e-3)
    assert robot.metrics()["lost_frames"] == 0


def test_a_joint_short_of_torque_lags_without_alarm_and_a_stop_catches_it(make):
    bench = make()
    robot = bench.running(mode=Mode.POSITION)
    seen = track(robot, 0.7, limit=np.array([40.0, 18.0, 600.0]))
    assert not seen[-1].faults
    assert (START[1] - seen[-1].position[1]) * 101 / math.tau > 2  # motor turns
    robot.close()
    bench.wait(0.3)
    assert bench.plant.position == pytest.approx(seen[-1].position, abs=0.01)


@pytest.mark.parametrize("mode", Mode)
def test_a_stop_holds_the_load_until_the_operator_switches_off(make, mode):
    bench = make()
    robot = bench.running(mode=mode)
    moving = {Mode.TORQUE: LOAD + 1, Mode.VELOCITY: np.full(3, 0.1), Mode.POSITION: START + 0.01}
    for _ in range(25):
        robot.read()
        robot.write(Command(mode, moving[mode]))
    stopped_at = robot.read().position
    assert (stopped_at > START).all()
    robot.close()
    bench.wait(0.5)
    assert bench.plant.position == pytest.approx(stopped_at, abs=2e-3)
    assert not any(bench.plant.braked)

    assert "POWERED" in diagnose(bench.lab(), 100.0, 0.1, bench.clock).findings[0].text
    with pytest.raises(InputError, match="nothing was switched off"):
        switch_off(bench.lab(), 100.0, lambda *_: False, bench.clock)
    assert all(unit.enabled for unit in units(bench).values())
    done = switch_off(bench.lab(), 100.0, lambda *_: True, bench.clock)
    assert [finding.subject for finding in done] == list(ALL)
    bench.wait(0.2)
    assert bench.plant.position[1] < stopped_at[1] - 0.1


def test_with_the_host_dead_only_the_actuators_own_limits_are_left(make):
    bench = make()
    robot = bench.running({"joints": {"a": {"upper": 0.4, "max_speed": 1.0}}})
    robot.read()
    robot.write(Command(Mode.TORQUE, LOAD + np.array([5.0, 0, 0])))
    bench.wait(0.3)
    assert bench.plant.velocity[0] == pytest.approx(1.0, abs=0.03)
    bench.wait(0.7)
    assert bench.plant.position[0] == pytest.approx(0.4, abs=0.02)


@pytest.mark.parametrize(
    ("kind", "cause", "within", "words"),
    [
        ("drive_fault", Cause.DRIVE_FAULT, 0.07, "alarm 0400 (driver protection)"),
        ("drive_reboot", Cause.DRIVE_FAULT, 0.07, "has switched off"),
        ("silent_drive", Cause.STALE_JOINTS, 0.03, "from a for"),
        ("lost_commands", Cause.DRIVE_FAULT, 0.3, "does not follow"),
    ],
)
def test_a_failing_actuator_stops_the_others(make, kind, cause, within, words):
    bench = make({"kind": kind, "target": "a", "at": 0.1})
    robot = bench.running({"joints": {"a": {"following_error": 0.03}}}, Mode.POSITION)
    seen = track(robot, 1.0, GOAL)
    time, fault = first_fault(seen)
    assert fault.cause is cause
    assert words in fault.detail
    assert 0.1 < time <= 0.1 + within
    assert bench.plant.position[1] == pytest.approx(seen[round(time * 250)].position[1], abs=0.01)


def test_a_stop_gets_through_a_bus_that_only_sends(make, caplog):
    full = {"kind": "full_send_queue", "at": 0.1, "duration": 0.02}
    bench = make(full, {"kind": "receive_error", "at": 0.1})
    robot = bench.running()
    servo(robot, 0.2)
    robot.close()
    assert [unit.mode for unit in units(bench).values()] == [3, 3, 3]
    assert "a, b, leg did not confirm being off or held" in caplog.text


def test_an_old_alarm_is_cleared_but_a_lost_zero_is_refused(make):
    bench = make()
    units(bench)["a"].alarms = 0x0020
    with pytest.raises(DeviceError, match="coin cell"):
        bench.connect(Mode.POSITION)
    assert not any(unit.enabled for unit in units(bench).values())
    units(bench)["a"].alarms = 0x0004
    assert not track(bench.running(mode=Mode.POSITION), 0.1)[-1].faults


def test_an_emergency_stop_just_before_enabling_leaves_the_actuators_off(make):
    bench = make({"kind": "emergency_stop", "at": 0.0})
    robot = bench.robot()
    robot.open()
    robot.read()
    bench.rig.cue(0.0)  # starts the faults' clock
    bench.wait(0.01)
    with pytest.raises(DeviceError, match="emergency stop"):
        robot.enable(Command(Mode.TORQUE, LOAD))
    robot.close()
    assert not any(unit.enabled for unit in units(bench).values())


def test_actuators_left_holding_by_a_failed_start_are_warned_of(make, caplog):
    bench = make({"kind": "silent_drive", "target": "leg", "at": 0.0})
    robot = bench.connect()  # After weighing they hold.
    bench.rig.cue(0.0)
    with pytest.raises(DeviceError, match="does not answer"):
        robot.enable(Command(Mode.TORQUE, LOAD))
    robot.close()
    assert all(unit.enabled for unit in units(bench).values())
    assert "still powered" in caplog.text


def test_switching_off_names_the_motors_that_it_cannot_switch(make_bench):
    bench = make_bench(spec=toy_spec(250.0, ()), devices=ALL | {"leg": "stepper"})
    lab = bench.lab({"joints": {"leg": {"brake": False}}})
    said = {f.subject: f.text for f in switch_off(lab, 100.0, lambda *_: True, bench.clock)}
    assert said["a"] == "switched off"
    assert "left as it was" in said["leg"]


def test_the_emulated_bus_has_arbitration_and_collisions(make):
    bench = make()
    bus, heard, set_point = bench.rig.can, [], b"t00150A00000000\r"
    bus.wire.write = heard.append
    bus.feed(
        b"S8\rO\r" + set_point + b"t0031FF\rt0011FF\r" + set_point.replace(b"t001", b"t002") * 9
    )
    bench.wait(0.01)
    assert (bus.collisions, re.findall(rb"t00(.)", b"".join(heard))) == (0, [b"1", b"3"])
    bus.feed((b"t0011FF\r" + set_point) * 3)
    assert (bus.collisions, units(bench)["a"].alarms) == (3, 0x0080)


@pytest.mark.parametrize("mode", Mode)
def test_nothing_is_sent_to_an_actuator_whose_answer_is_due(make, mode):
    bench = make()
    robot = bench.connect(mode)
    robot.enable(still(mode))
    hold(robot, 0.1)
    driver = robot.devices.movers[0]
    for cycle in range(10):  # A late cycle begins right after the commands of the one before.
        robot.read()
        robot.write(Command(mode, still(mode).values, LOAD + 30 + 10 * (cycle % 2)))
        driver.request()
    robot.read()
    robot.write(Command(mode, still(mode).values, LOAD + 20))
    robot.close()
    assert bench.rig.can.collisions == 0


def test_an_actuator_whose_power_was_cut_while_it_was_on_is_refused(make):
    bench = make()
    bench.running(mode=Mode.POSITION).close()
    units(bench)["a"].reboot()
    with pytest.raises(DeviceError, match="its zero may be lost"):
        bench.connect()
    assert not units(bench)["a"].enabled
    accepted = {"acknowledge": ["no_brake", "no_watchdog", "no_reference"]}
    bench.running({"joints": {"a": accepted}}, Mode.POSITION).close()
    found = diagnose(bench.lab(), 100.0, 0.02, bench.clock).findings
    assert [finding.subject for finding in found if not finding.ok] == ["a"]


def test_the_full_scale_is_read_from_an_actuator_that_is_on(make):
    bench = make()
    assert ask(units(bench)["b"], "53") == "53 00 00"
    assert diagnose(bench.lab(), 100.0, 0.02, bench.clock).joints.keys() == ALL.keys()
    assert hold(bench.running(), 0.02)[-1].torque == pytest.approx(LOAD, abs=0.2)
