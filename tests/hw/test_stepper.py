"""Steppers and the pulse sensor over our serial protocol."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hw.drivers import framing
from robots import Cause, Command, DeviceError, InputError, Mode, SensorSpec
from tests.hw.bench import START, WORN, Bench, first_fault, pulse_at, toy_spec, track

ALL = {"a": "stepper", "b": "stepper", "leg": "stepper"}
GOAL = START + np.array([0.2, -0.15, 0.01])
PULSE = SensorSpec("pulse", ("pulse.finger",), ("V",), 100.0)


@pytest.fixture
def make(make_bench):
    def build(*faults, sensors=(), devices=ALL, **emulator):
        return make_bench(*faults, spec=toy_spec(sensors=sensors), devices=devices, **emulator)

    return build


def traffic(kinds):
    sizes = st.sampled_from([0, 1, 5, 16, 22]).flatmap(lambda n: st.binary(min_size=n, max_size=n))
    frame = st.builds(framing.encode, st.sampled_from(kinds), st.just(0), sizes)
    return st.lists(frame | st.binary(max_size=20), max_size=8).map(b"".join)


def test_steppers_actuators_and_drives_move_as_one(make):
    bench = make(devices={"a": "sca", "leg": "stepper"})
    robot = bench.connect(Mode.POSITION)
    assert all(bench.plant.braked)
    robot.enable(Command(Mode.POSITION, START))
    seen = track(robot, 0.8, GOAL)
    assert not seen[-1].faults
    assert seen[-1].position == pytest.approx(GOAL, abs=1e-4)
    robot.close()
    bench.wait(0.2)
    assert bench.plant.position == pytest.approx(GOAL, abs=1e-3)
    assert bench.plant.braked == [False, True, True]


@pytest.mark.parametrize("device", ["board", "stepper"])
def test_the_pulse_arrives_whole(make, device):
    robot = make(sensors=(PULSE,), devices=ALL | {"pulse": device}).running(mode=Mode.POSITION)
    wave = np.concatenate([each.sensors["pulse"].samples for each in track(robot, 0.6)])
    assert len(wave) >= 59
    errors = [np.abs(wave - pulse_at(n + np.arange(len(wave)))).max() for n in range(20)]
    assert min(errors) < 1e-4


def test_the_manuals_example_frames(make):
    board = make().rig.emulators["stepper"]
    configure = bytes.fromhex("07 6400 00 60F0FFFF A00F0000 401F0000")
    for kind, payload in ((0x11, configure), (0x12, b""), (0x13, bytes.fromhex("00 18FCFFFF"))):
        board.feed(framing.encode(kind, 0, payload))
    motor = board.motors["a"]
    assert (motor.limits, motor.target) == ((-4000, 4000, 8000), -1000)


def test_a_dead_host_is_stopped_and_old_targets_restart_nothing(make):
    bench = make()
    robot = bench.running(mode=Mode.POSITION)
    track(robot, 0.1)
    bench.wait(0.09)
    assert not any(bench.plant.braked)
    bench.wait(0.1)
    assert all(bench.plant.braked)
    board = bench.rig.emulators["stepper"]
    board.feed(framing.encode(0x12, 0) + framing.encode(0x13, 1, bytes(5)))
    assert all(bench.plant.braked)
    robot.close()
    assert not track(bench.running(mode=Mode.POSITION), 0.1)[-1].faults


def test_a_lost_configuration_never_leaves_the_last_runs_limits(make):
    bench = make()
    bench.running(mode=Mode.POSITION).close()
    bench.rig.emulators["stepper"].handlers.pop(0x11)
    with pytest.raises(DeviceError, match="does not take its limits"):
        bench.running({"joints": {"a": {"upper": 0.5}}}, Mode.POSITION)


def test_a_board_resolves_the_earths_field(monkeypatch, make):
    monkeypatch.setitem(WORN, "compass", lambda index: np.full((len(index), 1), 24.3e-6))
    compass = SensorSpec("compass", ("mag.forearm_x",), ("T",), 500.0)
    seen = track(make(sensors=(compass,)).running(mode=Mode.POSITION), 0.02)
    assert seen[-1].sensors["compass"].samples[-1, 0] == pytest.approx(24.3e-6, abs=1e-8)


def test_an_overloaded_stepper_reports_lost_steps(make):
    bench = make()
    robot = bench.running(mode=Mode.POSITION)
    bench.plant.position[1] -= 0.7
    _, fault = first_fault(track(robot, 0.1))
    assert fault.detail == "the stepper of b stopped: lost steps"
    assert all(bench.plant.braked)


@pytest.mark.parametrize(
    ("kind", "cause", "within", "words"),
    [
        ("drive_fault", Cause.DRIVE_FAULT, 0.01, "of b stopped: a driver fault"),
        ("drive_reboot", Cause.DRIVE_FAULT, 0.01, "restarted"),
        ("silent_drive", Cause.STALE_JOINTS, 0.03, "a, b, leg"),
        ("lost_commands", Cause.DRIVE_FAULT, 0.11, "watchdog"),
        ("unplugged", Cause.BUS_FAULT, 0.01, "steppers was unplugged"),
    ],
)
def test_each_fault_ends_on_the_brakes(make, kind, cause, within, words):
    bench = make({"kind": kind, "target": "b", "at": 0.1})
    time, fault = first_fault(track(bench.running(mode=Mode.POSITION), 0.3))
    assert fault.cause is cause
    assert words in fault.detail
    assert 0.1 <= time <= 0.1 + within
    assert all(bench.plant.braked)
    assert bench.plant.position == pytest.approx(START, abs=1e-3)


def test_homing_finds_the_true_position(make):
    bench = make(encoders="incremental")
    robot = bench.connect(Mode.POSITION)
    assert (np.abs(bench.plant.position - START) > 0.002).all()
    assert robot.read().position == pytest.approx(bench.plant.position, abs=2e-4)
    robot.enable(Command(Mode.POSITION, bench.plant.position.copy()))
    assert not robot.read().faults


@pytest.mark.parametrize(
    ("mode", "changes", "error", "words"),
    [
        (Mode.TORQUE, {}, InputError, "steppers accepts: position"),
        (Mode.POSITION, {"axis": 0}, InputError, "both have axis = 0"),
        (Mode.POSITION, {"brake": False}, InputError, "add 'no_brake'"),
        (Mode.POSITION, {"axis": 7}, DeviceError, "steppers has 3"),
    ],
)
def test_what_cannot_work_is_refused(make, mode, changes, error, words):
    bench = make()
    with pytest.raises(error, match=words):
        bench.connect(mode, {"joints": {"b": changes}})
    assert all(bench.plant.braked)


@pytest.fixture(scope="module")
def shared():
    with Bench(spec=toy_spec(sensors=()), devices=ALL) as bench:
        robot = bench.robot(Mode.POSITION)
        robot.open()
        yield bench, robot


@given(traffic(range(0x10, 0x16)), traffic([0x90, 0x91]))
def test_no_bytes_break_either_end(shared, to_board, to_host):
    bench, robot = shared
    bench.rig.emulators["stepper"].feed(to_board)
    robot.devices.movers[0].feed(to_host)
    seen = robot.read()
    assert seen.age == 0
    assert seen.position == pytest.approx(bench.plant.position, abs=2e-4)
