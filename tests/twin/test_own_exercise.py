"""The example of a lab's own exercise and metric, under every tool."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from twin.cli import app
from twin.cli.commands import checks, stress, tuning  # noqa: F401 - they add themselves to the app
from twin.envs import GainsEnv
from twin.hardware.emulate import LockStep
from twin.loop.runner import execute
from twin.scenario.load import load_scenario

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_exercise"
SCENARIO = "lab/scenario.toml"
METRIC = "wiping_error_mm"
SMALL = "--set exercise.width=0.01 --set exercise.depth=0.005"  # quick to lay out


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(EXAMPLE, tmp_path / "lab")


def twin(text, code=0):
    done = CliRunner().invoke(app, [*text.split(), "--json", "--jobs=1"], catch_exceptions=False)
    assert done.exit_code == code, done.output
    return json.loads(done.stdout)


def test_it_is_short():
    assert len((EXAMPLE / "eight.py").read_text().splitlines()) < 80


def test_swept():
    result = twin(f"sweep {SCENARIO} --grid duration=0.1,0.4 --metric {METRIC} {SMALL}")
    short, long = (run["metrics"][METRIC] for run in result["runs"])
    assert 0 < short < long  # the hand starts on the target, and is free in the sphere


def test_tuned_and_then_moved(tmp_path, monkeypatch):
    options = "--param kp --trials 1 --people 1 --duration 0.25 --out lab/tuned"
    result = twin(f"tune {SCENARIO} {options} {SMALL} --set safety.stop_time=0.5")
    assert result["after"]["metrics"][METRIC] > 0
    Path("lab").rename("moved")
    tuned = load_scenario(Path("moved/tuned", Path(result["scenario"]).name))
    assert set(tuned.sources.values()) == {str(tmp_path / "moved")}


def test_checked(lab):
    assert twin("check lab/checks.toml")["passed"]
    (lab / "eight.py").write_text((lab / "eight.py").read_text().replace("1000 *", "1e9 *"))
    assert not twin(f"check lab/checks.toml --set duration=0.1 {SMALL}", code=1)["passed"]


def test_stressed():
    result = twin(
        f"stress {SCENARIO} --duration 0.2 --only flaccid --max {METRIC}=0.001 {SMALL}", code=1
    )
    assert result["worst"][METRIC]["value"] > 0.001
    assert f"{METRIC} = " in result["cases"][0]["problems"][0]


def test_on_the_emulator(tmp_path):
    with LockStep() as bench:
        run = execute(load_scenario(SCENARIO, {"duration": 0.5}), connect=bench.connect)
    assert (run.summary["status"], run.summary["backend"]) == ("completed", "hw")
    error = np.hypot(run["tool.x"] - run["target.x"], run["tool.y"] - run["target.y"])
    assert run.summary["metrics"][METRIC] == pytest.approx(1e3 * np.sqrt(np.mean(error**2)))


def test_rewarded():
    others = {f"tuning.weights.{term}": 0 for term in ("assistance", "force", "smoothness")}
    settings = {"duration": 0.3, **others}
    usual = execute(load_scenario(SCENARIO, settings)).summary["metrics"][METRIC]
    with GainsEnv(SCENARIO, settings) as env:
        env.reset(seed=0)
        _, reward, _, _, info = env.step(np.zeros(env.action_space.shape, np.float32))
    assert reward == pytest.approx(1 / (1 + info["metrics"][METRIC] / usual))
