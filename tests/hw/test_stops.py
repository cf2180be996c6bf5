"""Each fault, through the whole loop and the real physics, ends in the stop that its cause has.

The cycle counts here are the ones that docs/hardware.md states.
"""

import json

import numpy as np
import pytest

from hw.clock import LockStepClock
from hw.host.robot import HardwareRobot
from hw.lab import Lab
from robots import InputError, Mode
from robots.injection import KINDS
from twin.hardware.emulate import LockStep, emulated
from twin.hardware.mechanics import mechanics
from twin.loop.runner import execute
from twin.recording.run import EVENTS, Run
from twin.rigs.rig import Rig
from twin.safety.supervisor import State
from twin.scenario.load import load_scenario

AT, RATE = 0.2, 250

# kind, target, stop_reason, stop, cycles at most, words in the detail on hardware
STOPS = [
    ("silent_drive", "j2", "stale_joints", State.BRAKE, 5, "from j2 for"),
    ("lost_frames", None, "stale_joints", State.BRAKE, 5, "j1, j2, j3"),
    ("late_frames", None, "stale_joints", State.BRAKE, 5, "j1, j2, j3"),
    ("full_send_queue", None, "bus_fault", State.BRAKE, 4, "send queue"),
    ("receive_error", None, "bus_fault", State.BRAKE, 1, "receiving failed"),
    ("unplugged", "j1", "bus_fault", State.BRAKE, 1, "bus can0"),
    ("drive_fault", "j2", "drive_fault", State.BRAKE, 1, "j2 (node 2) reports error 2310"),
    ("drive_reboot", "j2", "stale_joints", State.BRAKE, 5, "from j2 for"),
    ("encoder_jump", "j4", "encoder_fault", State.BRAKE, 1, "j4 jumped by 0.1"),
    ("emergency_stop", None, "emergency_stop", State.BRAKE, 1, "is pressed"),
    ("host_stall", None, "deadline_miss", State.BRAKE, 51, "49 deadlines in a row"),
    ("frozen_sensor", "wrench", "sensor_fault", State.HOLD, 26, "wrench has been frozen"),
    ("saturated_sensor", "wrench", "sensor_fault", State.HOLD, 1, "saturated"),
    ("silent_sensor", "wrench", "stale_sensor", State.HOLD, 13, "'wrench'"),
    ("electrode_off", "emg.biceps", "sensor_fault", State.HOLD, 50, "emg.biceps"),
    ("unplugged", "emg", "sensor_fault", State.HOLD, 1, "board was unplugged"),
]


class Unchecked(LockStep):
    """Leaves out the checks before enabling, which have their own tests and take long."""

    def connect(self, rig):
        self.devices = emulated(rig)
        self.callback(self.devices.close)
        lab, clock = Lab.parse(self.devices.lab()), LockStepClock(self.devices.step_to)
        faults = rig.scenario.faults
        robot = HardwareRobot(lab, rig.task.spec, Mode.TORQUE, mechanics(rig), faults, clock)
        robot.open()
        return robot


def scenario(*faults, duration=1.0):
    settings = {"patient": "flaccid", "duration": duration, "safety.stop_time": 0.5}
    return load_scenario("arm-region", settings | {"faults": list(faults)})


def events(run):
    return [json.loads(line) for line in (run.folder / EVENTS).read_text().splitlines()]


def check_stop(folder, reason, stop, cycles, drop=0.005):
    run = Run(folder)
    assert (run.summary["status"], run.summary["stop_reason"]) == ("stopped", reason)
    event = next(event for event in events(run) if event["cause"])
    assert event["kind"] == stop.name.lower()
    assert 0 <= round((event["time"] - AT) * RATE) <= cycles
    assert run["safety.state"][-1] == stop
    assert len(run["tool.z"]) >= (AT + 0.5) * RATE
    assert np.ptp(run["tool.z"][round(AT * RATE) :]) < drop
    return run


@pytest.mark.parametrize(("kind", "target", "reason", "stop", "cycles", "words"), STOPS)
def test_on_the_wire(tmp_path, kind, target, reason, stop, cycles, words):
    with Unchecked() as bench:
        fault = {"kind": kind, "target": target, "at": AT}
        execute(scenario(fault), tmp_path, connect=bench.connect)
        # A drive that loses its torque lets its joint fall until the brake has closed.
        limp = kind in ("drive_fault", "drive_reboot")
        run = check_stop(tmp_path, reason, stop, cycles, 0.03 if limp else 0.005)
        assert words in run.summary["stop_detail"]
        # The recording cannot show what a silent drive did, so ask the plant.
        devices = bench.devices
        assert all(node.motion.braked for node in devices.emulators["cia402"].nodes.values())
        at_fault = [run[f"position.j{n}"][round(AT * RATE) - 1] for n in range(1, 8)]
        assert devices.state.position == pytest.approx(at_fault, abs=0.05 if limp else 0.02)
    if kind == "drive_reboot":
        assert "j2 (node 2) rebooted" in events(run)[-1]["detail"]


@pytest.mark.parametrize(
    ("kind", "target", "reason", "stop", "cycles"),
    [row[:5] for row in STOPS if KINDS[row[0]].simulated],
)
def test_in_the_simulator(tmp_path, kind, target, reason, stop, cycles):
    execute(scenario({"kind": kind, "target": target, "at": AT}), tmp_path)
    check_stop(tmp_path, reason, stop, cycles)


@pytest.mark.parametrize("backend", ["sim", "hw"])
def test_a_full_disk_holds_and_keeps_what_was_written(tmp_path, backend):
    with Unchecked() as bench:
        connect = bench.connect if backend == "hw" else Rig.simulate
        run = execute(
            scenario({"kind": "full_disk", "at": 0.6}, duration=30), tmp_path, connect=connect
        )
        assert run.summary["stop_reason"] == "recording_failed"
        assert "No space left" in run.summary["stop_detail"]
        assert 0.4 * RATE <= len(Run(tmp_path)["tool.z"]) <= 0.6 * RATE
        if backend == "hw":
            last = [run[f"position.j{n}"][-1] for n in range(1, 8)]
            assert bench.devices.state.position == pytest.approx(last, abs=0.1)


def hand(run):
    return np.column_stack([run[f"tool.{axis}"] for axis in "xyz"])


def test_small_faults_are_ridden_out_on_the_simulators_path(tmp_path):
    both = [
        {"kind": "silent_drive", "target": "j2", "at": 1.0, "duration": 0.012},
        {"kind": "lost_frames", "at": 1.1, "duration": 0.5, "size": 0.02},
        {"kind": "pause_button", "at": 2.0, "duration": 0.2},
    ]
    wires = [
        {"kind": "encoder_wrap", "target": "j4", "at": 0},
        {"kind": "garbled_line", "at": 0.5},
        {"kind": "late_frames", "at": 0.6, "duration": 0.1, "size": 0.006},
        {"kind": "full_send_queue", "at": 1.8, "duration": 0.008},
    ]
    sim = execute(scenario(*both, duration=3.0), tmp_path / "sim")
    with LockStep() as bench:
        run = execute(scenario(*both, *wires, duration=3.0), tmp_path / "hw", connect=bench.connect)
    for each in (sim, run):
        assert each.summary["status"] == "completed"
        assert [(e["kind"], round(e["time"], 2)) for e in events(each)][-2:] == [
            ("pause", 2.0),
            ("run", 2.2),
        ]
    assert run.summary["metrics"]["lost_frames"] > 20
    assert np.ptp(hand(sim), axis=0).max() > 0.03
    assert np.sqrt(np.mean(np.sum((hand(run) - hand(sim)) ** 2, axis=1))) < 0.002


def test_the_simulator_refuses_a_fault_that_needs_wires(tmp_path):
    with pytest.raises(InputError, match="needs wires"):
        execute(scenario({"kind": "garbled_line", "at": 1}), tmp_path / "run")
    assert not (tmp_path / "run").exists()
