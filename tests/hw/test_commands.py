"""`twin emulate`, `twin doctor` and `twin run --backend hw`, as their user runs them."""

import json
import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import tomlkit

import twin
from hw.clock import LockStepClock
from hw.emulators.serve import LockStepServer
from hw.host.robot import HardwareRobot
from hw.lab import Lab
from robots import DeviceError, InputError
from twin.hardware.connect import connect
from twin.hardware.emulate import emulated, lab_text
from twin.hardware.mechanics import mechanics
from twin.loop.runner import build_controller, execute
from twin.recording.run import Run
from twin.rigs.rig import build_rig
from twin.scenario.load import builtin_scenarios, load_scenario

TWIN = [sys.executable, "-m", "twin"]
RUN = ["run", "arm-region", "--backend", "hw", "--lab", "lab.toml"]
EXAMPLES = Path(__file__).parents[2] / "examples"
LAB = EXAMPLES / "labs" / "arm.toml"


@pytest.fixture
def rig():
    return build_rig(load_scenario("arm-region"))


def test_emulate_doctor_and_a_run_that_the_operator_confirms(cli, tmp_path):
    command = [*TWIN, "emulate", "arm-region", "--lab-out", "lab.toml", "--lock-step"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as emulator:
        keyboard, terminal = os.openpty()
        try:
            assert emulator.stdout.readline().startswith("Ready")
            found = json.loads(
                cli("doctor", "--lab", "lab.toml", "--json", "--duration", 0.1).stdout
            )
            assert found["ok"]
            assert len(found["joints"]) == 7

            os.write(keyboard, b"yes\n")
            arguments = [*RUN, "--duration", "0.5", "--json"]
            done = subprocess.run(
                TWIN + arguments, cwd=tmp_path, stdin=terminal, capture_output=True, text=True
            )
            assert "Type yes to go on" in done.stderr
            summary = json.loads(done.stdout)
            assert (done.returncode, summary["status"], summary["backend"]) == (
                0,
                "completed",
                "hw",
            )
            assert summary["metrics"]["deadline_misses"] == 0
            assert summary["metrics"]["cycle_p99_ms"] > 0
            assert "j7 braked. Robot and patient are back" in emulator.stdout.readline()
        finally:
            emulator.terminate()
            os.close(keyboard)
            os.close(terminal)
    assert emulator.returncode == 0
    assert not (tmp_path / "lab.toml").exists()


def test_kill_9_of_the_host_leaves_the_arm_braked_and_the_recording_readable(rig, tmp_path):
    server, log = LockStepServer(), {}
    with closing(emulated(rig)) as devices:
        (tmp_path / "lab.toml").write_text(
            lab_text(devices.lab() | {"lock_step_port": server.port})
        )
        arguments = [*RUN, "--yes", "--out", "run"]
        brake = devices.plant.brake

        def logged_brake(joint, closed):
            log["braked"] = devices.time
            brake(joint, closed)

        def stop():
            if devices.faults.time >= 1.5 and "killed" not in log:
                log.update(killed=devices.time, pose=devices.state.position)
                host.kill()
            return "over" in log or (host.poll() is not None and "killed" not in log)

        devices.plant.brake = logged_brake
        with subprocess.Popen(TWIN + arguments, cwd=tmp_path, stderr=subprocess.DEVNULL) as host:
            server.serve(devices, lambda: log.update(over=True), stop)
        assert devices.describe().endswith("j7 braked with error 8130")
        assert 0.1 < log["braked"] - log["killed"] < 0.22
        assert devices.state.position == pytest.approx(log["pose"], abs=0.05)
    run = Run(tmp_path / "run")
    assert len(run["tool.z"]) >= 125
    assert np.isfinite(run["tool.z"]).all()


@pytest.mark.parametrize("joint", ["j2", "j4"])
def test_weighing_the_arm_finds_a_sign_whose_offset_hides_it(rig, joint):
    with closing(emulated(rig)) as devices:
        table = devices.lab()
        keys, start = table["joints"][joint], rig.task.start[rig.task.spec.joints.index(joint)]
        keys.update(sign=-keys["sign"], offset=2 * start - keys["offset"])
        with pytest.raises(DeviceError, match=f"{joint} holds .* check its sign"):
            connect(rig, Lab.parse(table), lambda *_: True, LockStepClock(devices.step_to))
        assert devices.state.position == pytest.approx(rig.task.start, abs=0.005)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backend": "hw"}, "needs --lab FILE"),
        ({"lab": LAB}, "add --backend hw"),
        ({"backend": "hw", "lab": LAB}, "pass --yes"),
        ({"backend": "hw", "lab": "none.toml"}, "cannot read none.toml"),
    ],
)
def test_hardware_is_not_touched_without_a_lab_and_somebody_to_confirm(
    options, message, tmp_path, monkeypatch
):
    monkeypatch.setattr(sys, "stdin", None)
    monkeypatch.setattr(HardwareRobot, "open", lambda _: pytest.fail("a device was opened"))
    with pytest.raises(InputError, match=message):
        twin.run("arm-region", out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_emulate_overwrites_no_lab_file_unasked(cli, tmp_path):
    (tmp_path / "lab.toml").write_text("mine")
    done = cli("emulate", "arm-region", "--lab-out", "lab.toml")
    assert (done.returncode, (tmp_path / "lab.toml").read_text()) == (2, "mine")
    assert "--force" in done.stderr


@pytest.mark.parametrize("name", [*builtin_scenarios(), "own-robot"])
def test_each_scenario_has_an_example_lab_that_fits(name):
    source = EXAMPLES / "own_robot" / "scenario.toml" if name == "own-robot" else name
    rig = build_rig(load_scenario(source))
    labs = {lab.file.robot: lab for lab in map(Lab.load, LAB.parent.glob("*.toml"))}
    mode = build_controller(rig).mode
    # Building a robot opens no device, so the placeholders are never looked up.
    with HardwareRobot(labs[rig.task.spec.name], rig.task.spec, mode, mechanics(rig)) as robot:
        assert robot.spec.joints == rig.task.spec.joints
        assert not robot.devices.opened


@pytest.mark.parametrize(
    ("lab", "source", "devices"),
    [
        ("ankle", "ankle-active", {"wrench": "board"}),
        ("arm", "arm-region", {}),
        ("exo", "exo-intensity", {}),
        ("own-robot", EXAMPLES / "own_robot" / "scenario.toml", {}),
    ],
)
def test_each_example_lab_runs_once_its_placeholders_are_filled_in(lab, source, devices, tmp_path):
    table = tomlkit.parse((LAB.parent / f"{lab}.toml").read_text()).unwrap()
    settings = {f"emulator.devices.{part}": device for part, device in devices.items()}
    scenario = load_scenario(source, settings | {"duration": 0.2})
    with closing(emulated(build_rig(scenario))) as rig:
        true = rig.lab()
        table["buses"] = dict.fromkeys(table["buses"], true["buses"]["can0"])
        table["devices"]["board"] |= true["devices"]["board"]
        for group in ("joints", "sensors"):
            for name, keys in true[group].items():
                ours, device = table[group][name], true["devices"][keys.pop("device")]
                places = device.keys() & {"url", "host", "port", "http_port", "address"}
                table["devices"][ours["device"]] |= {key: device[key] for key in places}
                ours.pop("mount", None)
                kept = ("brake", "acknowledge", "following_error")
                ours |= {key: value for key, value in keys.items() if key not in kept}
        clock = LockStepClock(rig.step_to)
        run = execute(
            scenario,
            tmp_path,
            connect=lambda r: connect(r, Lab.parse(table), lambda *_: True, clock),
        )
    assert run.summary["status"] == "completed"
