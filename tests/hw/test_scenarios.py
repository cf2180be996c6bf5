"""Armbands and actuators under the whole loop, on the real physics."""

import json
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from hw.clock import LockStepClock
from hw.lab import Lab
from robots import InputError
from twin.hardware.connect import connect
from twin.hardware.emulate import LockStep, emulated
from twin.loop.runner import execute
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario

OWN_ROBOT = Path(__file__).parents[2] / "examples" / "own_robot" / "scenario.toml"


def with_a_lost_band(name, folder, outage, duration):
    """Return a run in which a band falls silent in mid-swing, and that joint's angle in degrees."""
    lost = {"kind": "silent_sensor", "target": "band_forearm", "at": 2.4, "duration": outage}
    settings = {"duration": duration, "exercise.move_time": 2.5, "safety.stop_time": 0.7}
    with LockStep() as bench:
        scenario = load_scenario(name, settings | {"faults": [lost]})
        run = execute(scenario, folder, connect=bench.connect)
        assert set(bench.devices.emulators["myo"].bands) == {"upper_arm", "forearm"}
    swing = np.degrees(run["position.j2"])
    assert abs(swing[240] - swing[200]) > 5
    return run, swing


def test_a_lost_armband_holds_the_robot_still(tmp_path):
    run, swing = with_a_lost_band("exo-bilateral", tmp_path, None, 5.0)
    assert run.summary["stop_reason"] == "stale_sensor"
    assert np.ptp(swing[300:355]) < 0.5
    assert abs(swing[-1] - swing[240]) < 15


def test_the_robot_joins_the_arm_again_over_a_new_link(tmp_path, monkeypatch):
    # The dongle gives the link up after 0.1 s, so that even a short outage ends it.
    monkeypatch.setattr("hw.drivers.myo.bgapi._SUPERVISION", 10)
    run, swing = with_a_lost_band("exo-lead", tmp_path, 0.2, 4.4)
    assert (run.summary["status"], run.summary["metrics"]["deadline_misses"]) == ("completed", 0)
    assert abs(swing[305] - swing[295]) < 0.5
    assert abs(swing[-1] - swing[305]) > 15


def test_own_robot_against_twin_emulate_until_it_is_switched_off(cli, tmp_path):
    twin = [sys.executable, "-m", "twin"]
    command = [*twin, "emulate", OWN_ROBOT, "--lab-out", "lab.toml", "--lock-step"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            assert emulator.stdout.readline().startswith("Ready")
            hardware = ["--backend", "hw", "--lab", "lab.toml", "--yes"]
            done = cli("run", OWN_ROBOT, *hardware, "--duration", 0.3, "--json")
            assert json.loads(done.stdout)["status"] == "completed"
            assert "m1 is acknowledged to run with no_brake and no_watchdog" in done.stderr
            assert "m1, m2, m4: still powered" in done.stderr
            over = emulator.stdout.readline()
            assert "m2 STILL POWERED" in over
            assert "m3 braked" in over

            doctor = [*twin, "doctor", "--lab", "lab.toml", "--switch-off", "--duration", "0.1"]
            done = subprocess.run(
                [*doctor, "--rate", "200", "--json"],
                cwd=tmp_path,
                input="yes\n",
                capture_output=True,
                text=True,
                check=True,
            )
            findings = json.loads(done.stdout)["findings"]
            off = [each["subject"] for each in findings if each["text"] == "switched off"]
            assert off == ["m1", "m2", "m4"]
        finally:
            emulator.terminate()


def test_the_operator_is_warned_of_a_model_that_knows_no_real_person():
    rig, shown = build_rig(load_scenario("ankle-triggered")), []
    with closing(emulated(rig)) as devices, pytest.raises(InputError, match="not confirmed"):
        lab, clock = Lab.parse(devices.lab()), LockStepClock(devices.step_to)
        connect(rig, lab, lambda text, _: shown.append(text), clock)
    assert "'ankle-motion' knows synthetic patients only" in shown[0]
