"""The command, in processes of its own."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twin

LAWS = """
import os, signal
from controllers.region import RegionController

class Law(RegionController):
    def step(self, observation):
        command = super().step(observation)
        if observation.time >= 1.9:
            print("chatty")
            self.fail(command)
        return command

class NotANumber(Law):
    def fail(self, command):
        command.values[3] = float("nan")

class Raises(Law):
    def fail(self, command):
        raise RuntimeError("<b>boom</b>")

class Killed(Law):
    def fail(self, command):
        os.kill(os.getpid(), signal.SIGKILL)
"""


def assert_held_up(run):
    stopped = run["safety.state"] >= 3
    assert stopped[stopped.argmax() :].all()
    assert stopped.sum() >= 499
    height = run["true_palm.z"][stopped]
    assert height.min() > height[0] - 0.01


def test_a_run_leaves_a_summary_a_report_and_exports(cli, tmp_path):
    notes = "notes=<script>alert(1)</script> $x^{$"
    done = cli("run", "arm-region", "--duration", 1, "--set", notes, "--set", "name=<i>", "--json")
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    (folder,) = (tmp_path / "runs").iterdir()
    assert summary == json.loads((folder / "summary.json").read_text())
    assert (summary["status"], summary["stop_reason"], summary["backend"]) == (
        "completed",
        None,
        "sim",
    )
    assert {"peak_force_n", "max_boundary_excess_m", "mean_perceived_torque_nm"} <= set(
        summary["metrics"]
    )

    page = (folder / "report.html").read_text()
    assert "<script" not in page and "<i>" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert page.count("<img") == page.count('src="data:image/png') == 3

    assert cli("export", folder, "--format", "csv", "--out", "csv").returncode == 0
    robot, emg = (pd.read_csv(tmp_path / "csv" / name) for name in ("robot.csv", "emg.csv"))
    assert robot["angle.elbow [deg]"].mean() == pytest.approx(11.5, abs=4)
    assert {"time [s]", "torque.elbow [N m]"} <= set(robot)
    assert list(emg) == ["time [s]", "emg.biceps [V]", "emg.triceps [V]"]

    again = cli("run", "arm-region", "--out", folder)
    assert (again.returncode, "choose another --out" in again.stderr) == (2, True)


def test_one_seed_gives_one_recording_in_any_process(cli, tmp_path):
    settings = {"duration": 1.5, "patient.protocol": "AT"}
    done = cli(
        "run", "arm-region", "--seed=4", "--out=a", *(f"--set={k}={v}" for k, v in settings.items())
    )
    assert done.returncode == 0, done.stderr
    assert f"Report: {tmp_path / 'a' / 'report.html'}" in done.stdout
    twin.run(tmp_path / "a" / "scenario.toml", out=tmp_path / "b")
    other = twin.run("arm-region", settings | {"seed": 5}, out=tmp_path / "c")
    for stream in ("robot.arrows", "emg.arrows", "truth.arrows"):
        a, b, c = ((tmp_path / name / stream).read_bytes() for name in "abc")
        assert a == b != c
    assert not np.array_equal(other["tool.z"], twin.Run(tmp_path / "a")["tool.z"])

    page = twin.write_report(tmp_path / "a", other).read_text()
    assert "<th>a</th><th>c</th>" in page
    assert "<td>seed</td><td>4</td><td>5</td>" in page


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("controller.kp=5e8", "oscillation"),
        ("controller.type=laws:NotANumber", "non_finite"),
        ("controller.type=laws:Raises", "controller_error"),
    ],
)
def test_a_stop_exits_with_3_and_names_its_cause(cli, tmp_path, setting, cause):
    (tmp_path / "laws.py").write_text(LAWS)
    done = cli("run", "arm-region", "--patient=flaccid", "--set", setting, "--out=run", "--json")
    assert (done.returncode, json.loads(done.stdout)["stop_reason"]) == (3, cause)
    assert cause in done.stderr and "Traceback" not in done.stderr
    assert_held_up(twin.Run(tmp_path / "run"))
    page = (tmp_path / "run" / "report.html").read_text()
    assert f"Stopped by {cause}" in page and "<b>" not in page


def test_ctrl_c_holds_the_limb_and_exits_with_130(tmp_path):
    command = [sys.executable, "-m", "twin", "run", "arm-region", "--duration=3000", "--out=run"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            stream = tmp_path / "run" / "robot.arrows"
            while not (stream.exists() and stream.stat().st_size > 400_000):
                assert process.poll() is None
                time.sleep(0.02)
            process.send_signal(signal.SIGINT)
            message = process.communicate(timeout=300)[1]
        finally:
            process.kill()
    assert (process.returncode, "Traceback" in message) == (130, False)
    run = twin.Run(tmp_path / "run")
    assert run.summary["stop_reason"] == "interrupted"
    assert_held_up(run)


def test_a_killed_run_opens_with_all_but_its_last_second(cli, tmp_path):
    (tmp_path / "laws.py").write_text(LAWS)
    done = cli("run", "arm-region", "--set=controller.type=laws:Killed", "--out=run")
    assert done.returncode == -signal.SIGKILL
    (tmp_path / "laws.py").write_text("raise SystemExit('a report must not import this')")
    run = twin.Run(tmp_path / "run")
    assert all(stream.read("time")[-1] > 0.9 for stream in run.streams.values())

    # A kill can also fall in the middle of a write.
    path = tmp_path / "run" / "robot.arrows"
    path.write_bytes(path.read_bytes()[:-1000])
    assert len(twin.Run(tmp_path / "run").streams["robot"]) == 250
    assert cli("report", "run").returncode == 0
    assert "Unfinished" in (tmp_path / "run" / "report.html").read_text()


@pytest.mark.parametrize(
    "arguments",
    [("run", "arm-regoin"), ("run", "arm-region", "--set", "controller.kpp=1"), ("report", ".")],
)
def test_bad_input_is_one_line_and_exit_code_2(cli, tmp_path, arguments):
    done = cli(*arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert not list(tmp_path.iterdir())


def test_list_and_show(cli):
    listed = json.loads(cli("list", "--json").stdout)
    assert "arm-region" in [item["name"] for item in listed["scenarios"]]
    assert len(listed["patients"]) == 6
    shown = cli("show", "arm-region", "--set", "controller.preset=published").stdout
    assert "4 kp r^2.\nkp = 6000.0\n" in shown


def test_help_loads_no_heavy_library():
    code = (
        "import sys, twin.cli\ntry: twin.cli.main()\nfinally: print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run([sys.executable, "-c", code, "--help"], capture_output=True, text=True)
    assert "report" in done.stdout
    assert not {"numpy", "pydantic", "pybullet", "matplotlib"} & set(done.stderr.split())


EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("example", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_an_example_runs(example, tmp_path):
    done = subprocess.run(
        [sys.executable, EXAMPLES / example], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout
    for summary in tmp_path.glob("runs/*/summary.json"):
        assert json.loads(summary.read_text())["status"] == "completed"
