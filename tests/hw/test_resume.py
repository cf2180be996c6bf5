"""An operator at the terminal resumes a run that has stopped."""

import os
import select
import subprocess
import sys
import time
from contextlib import nullcontext

import numpy as np
import pytest

from benchmarks.hardware import emulator
from controllers import Controller
from hw.host.preflight import check_again
from hw.host.robot import HardwareRobot
from robots import Cause, Command, DeviceError, Fault, Mode
from tests.hw.bench import all_on, hold
from twin.analysis.replay import replay
from twin.hardware import resume
from twin.hardware.emulate import LockStep
from twin.loop.runner import execute
from twin.recording.run import Run
from twin.safety.supervisor import State
from twin.scenario.load import load_scenario
from twin.sim.plant import SimPlant

STOP = 'faults=[{kind="emergency_stop", at=0.3, duration=2.5}]'


class Still(Controller):
    mode = Mode.POSITION

    def step(self, observation):
        return Command(Mode.POSITION, self.task.start)


class Terminal:
    """`twin run` on a pseudo-terminal."""

    def __init__(self, folder, *flags):
        self.keyboard, far = os.openpty()
        command = [sys.executable, "-m", "twin", "run", "arm-region", "--backend", "hw"]
        command += ["--lab", "lab.toml", "--duration", "1", "--set", "safety.stop_time=0.5", *flags]
        self.process = subprocess.Popen(command, cwd=folder, stdin=far, stdout=far, stderr=far)
        os.close(far)

    def until(self, *endings):
        text, give_up = "", time.monotonic() + 90
        while not any(ending in text for ending in endings):
            assert time.monotonic() < give_up, text
            if select.select([self.keyboard], [], [], 1)[0]:
                text += os.read(self.keyboard, 4096).decode()
        return text

    def type(self, text):
        os.write(self.keyboard, text.encode())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self.keyboard)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    with emulator("arm-region", folder, "--lock-step", "--set", STOP):
        yield folder


def test_at_a_terminal_the_run_goes_on_once_the_cause_has_cleared(lab):
    with Terminal(lab, "--out", "run") as terminal:
        terminal.until("go on: ")
        terminal.type("yes\nyes\n")  # The second must not answer a later question.
        text = terminal.until("Resume the run?")
        assert "Stopped by emergency_stop at 0.3 s" in text
        assert "Not resumed" not in text
        answers = []
        while "Report:" not in text:
            terminal.type("yes\n")
            answers.append(text := terminal.until("Resume the run?", "Report:"))
        assert "Not resumed" in answers[0]
        assert "is pressed" in answers[0]
        assert terminal.process.wait() == 0
    run = Run(lab / "run")
    metrics = run.summary["metrics"]
    assert (run.summary["status"], run.summary["stop_reason"]) == ("completed", None)
    assert (metrics["resumes"], metrics["stalls"], metrics["deadline_misses"]) == (1, 0, 0)
    kinds = [event["kind"] for event in run.events if event["kind"] != "fault"]
    assert kinds == ["run", "brake", "resume", "approach", "run"]
    assert (np.diff(run.streams["robot"].read("time")[:, 0]) > 0).all()
    assert (run["safety.state"] == State.RUN).sum() == 250
    assert "resumed the run after emergency_stop" in (run.folder / "report.html").read_text()


def test_a_script_at_a_terminal_is_not_asked(lab):
    with Terminal(lab, "--json") as terminal:
        terminal.until("go on: ")
        terminal.type("yes\n")
        assert "Resume" not in terminal.until("Report:", "Resume")
        assert terminal.process.wait() == 3


def run_with_operator(monkeypatch, folder, name, settings, answers=1, meanwhile=None):
    """Run in lock-step with an operator who waits 1 s, and says yes `answers` times."""
    asked = []

    def offer(session, robot):
        def ask(text, _question, serve, *_):
            assert all(n.motion.braked for n in bench.devices.emulators["cia402"].nodes.values())
            asked.append(text)
            if meanwhile:
                meanwhile(session)
            return len(asked) <= answers and all(serve() for _ in range(250))

        monkeypatch.setattr(resume, "ask_while", ask)
        return resume.offer_resume(session, robot, 1.0)

    scenario = load_scenario(name, {"safety.stop_time": 0.5, **settings})
    with LockStep() as bench:
        return execute(scenario, folder, connect=bench.connect, resume=offer), asked


def test_after_a_yield_the_robot_rejoins_gently_and_the_run_replays(monkeypatch, tmp_path):
    spasm = {"kind": "spasm", "at": 0.6, "size": 0.6, "duration": 0.5}
    settings = {"duration": 1.6, "faults": [spasm]}
    run, asked = run_with_operator(monkeypatch, tmp_path, "arm-aan", settings)
    assert (run.summary["status"], len(asked)) == ("completed", 1), (asked, run.events)
    time, state = run.streams["robot"].read("time", "safety.state").T
    after = time >= run.events[-3]["time"]
    assert State.YIELD in state
    tool = np.column_stack([run[f"tool.{axis}"] for axis in "xyz"])
    left, back = (np.flatnonzero((state == State.RUN) & part) for part in (~after, after))
    assert np.linalg.norm(tool[back[0]] - tool[left[-1]]) < 0.02
    assert np.linalg.norm(np.diff(tool[after][::10], axis=0), axis=1).max() * 25 < 0.2
    assert replay(run).summary()["identical"]


def test_a_sensor_that_is_still_frozen_keeps_the_drives_off(monkeypatch, tmp_path):
    settings = {"duration": 1, "faults": [{"kind": "frozen_sensor", "target": "wrench", "at": 0.1}]}
    run, asked = run_with_operator(monkeypatch, tmp_path, "arm-region", settings)
    assert run.summary["stop_reason"] == "sensor_fault"
    assert "wrench has been frozen" in asked[1]
    assert "resumes" not in run.summary["metrics"]


def test_an_interruption_at_the_question_ends_the_run(monkeypatch, tmp_path):
    message = Fault(Cause.INTERRUPTED, "Ctrl-C")
    settings = {"duration": 1, "faults": [{"kind": "host_stall", "at": 0.1}]}
    run, asked = run_with_operator(
        monkeypatch, tmp_path, "arm-region", settings, meanwhile=lambda s: s.send(message)
    )
    assert (run.summary["stop_reason"], len(asked)) == ("deadline_miss", 1)


def test_an_encoder_that_jumped_ends_the_run_for_good(monkeypatch, tmp_path):
    settings = {"duration": 1, "faults": [{"kind": "encoder_jump", "target": "j4", "at": 0.1}]}
    run, asked = run_with_operator(monkeypatch, tmp_path, "arm-region", settings)
    assert (run.summary["stop_reason"], asked) == ("encoder_fault", [])


@pytest.mark.parametrize("slip", [0.0, 0.1])
def test_an_encoder_that_slipped_after_the_stop_keeps_the_drives_off(make_bench, slip):
    jump = [{"kind": "encoder_jump", "target": "a", "at": 0.5, "size": slip}] * bool(slip)
    bench = make_bench({"kind": "host_stall", "at": 0.02}, *jump, **all_on("cia402"))
    robot = bench.running(mode=Mode.POSITION)
    stopped = hold(robot, 0.04)[-1]
    assert stopped.faults
    robot.stand_by()
    bench.wait(0.5)
    with pytest.raises(DeviceError, match="has slipped") if slip else nullcontext():
        check_again(robot, stopped)


def test_a_force_sensor_that_misled_a_yield_ends_the_run_for_good(monkeypatch, tmp_path):
    sense = SimPlant.sense

    def shifted(plant):
        state = sense(plant)
        state.sensors["wrench"] = state.sensors["wrench"] - 55 * np.eye(6)[1] * bool(written)
        return state

    def write(robot, command, write=HardwareRobot.write):
        if robot._running:
            written.append(command)
        write(robot, command)

    written = []
    monkeypatch.setattr(SimPlant, "sense", shifted)
    monkeypatch.setattr(HardwareRobot, "write", write)
    settings = {"patient": "flaccid", "duration": 0.5, "safety.max_force": 45}
    settings["controller.type"] = Still
    run, asked = run_with_operator(monkeypatch, tmp_path, "arm-region", settings)
    assert any("sensors' zero" in event["detail"] for event in run.events)
    assert asked == []
