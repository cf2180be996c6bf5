import json
import shutil
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

import twin.cli.commands.checks  # noqa: F401 - adds the command
from robots import InputError
from tests.twin.batch.stand_ins import Here, batch_here
from twin.batch import Outcome, runner
from twin.checks.suite import find_suites
from twin.checks.verdicts import run_suites
from twin.cli.shared import app
from twin.scenario.load import load_scenario

EXAMPLE = Path(__file__).parents[3] / "examples" / "ci"

FLIPPED = """
from controllers.region import RegionController


class Flipped(RegionController):
    def step(self, observation):
        command = super().step(observation)
        command.values -= 2 * self.task.model.at(observation.position).gravity
        return command
"""

SUITE = """
[[check]]
name = "one"
scenario = "arm-region"
min = { a_m = 0.5 }
max = { a_m = 2 }
baseline = { a_m = "10%", b_n = 0.5 }
"""


@pytest.fixture
def check(tmp_path, monkeypatch):
    """Run `twin check` in this process: really, or with the given outcome of every run."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, outcome=None):
        workers = Here(lambda job: outcome) if outcome else Here()
        monkeypatch.setattr(runner, "Processes", lambda count: workers)
        return CliRunner().invoke(app, ["check", *arguments], catch_exceptions=False)

    yield run
    sys.modules.pop("flipped", None)


def ran(a=1.0, b=5.0, **more):
    return Outcome("completed", metrics={"a_m": a, "b_n": b, **more})


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ("low gain", "max_boundary_excess_m = "),
        ("flipped gravity", "stopped by "),
        ("50 ms of delay", "stopped by "),
    ],
)
def test_the_built_in_suite_catches(check, tmp_path, fault, complaint):
    (tmp_path / "flipped.py").write_text(FLIPPED)
    good = load_scenario("arm-region")
    setting = {
        "low gain": f"controller.kp={good.controller.kp / 10}",
        "flipped gravity": "controller.type=flipped:Flipped",
        "50 ms of delay": f"robot.delay={good.robot.command_delay + 0.05}",
    }[fault]
    done = check("--only", "arm-region passive", "--set", setting, "--junit", "out/junit.xml")
    assert done.exit_code == 1
    assert f"FAIL arm-region passive: {complaint}" in done.stdout
    assert "controller_error" not in done.stdout
    root = ElementTree.parse(tmp_path / "out" / "junit.xml").getroot()
    assert (root.get("tests"), root.get("failures")) == ("1", "1")
    assert root.find("testsuite/testcase/failure").get("message").startswith(complaint)


def test_the_example_passes_as_its_workflow_runs_it(cli, tmp_path):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    line = next(x for x in (EXAMPLE / "workflow.yml").read_text().splitlines() if "run: twin" in x)
    done = cli(*line.split("run: twin")[1].split(), "--jobs", 1, "--json")
    assert done.returncode == 0, done.stdout + done.stderr
    assert [c["ending"] for c in json.loads(done.stdout)["checks"]][-1] == "force_limit"
    assert ElementTree.parse(tmp_path / "checks.xml").getroot().get("failures") == "0"


def test_baselines_are_stored_on_request_and_guard_both_ways(check, tmp_path):
    (tmp_path / "s.toml").write_text(SUITE)
    missing = check("s.toml", outcome=ran())
    assert missing.exit_code == 1 and "run with --update" in missing.stdout
    assert check("s.toml", "--update", outcome=ran()).exit_code == 0
    codes = [
        check("s.toml", outcome=ran(a, b)).exit_code
        for a, b in ((1.09, 4.6), (1.11, 5), (0.89, 5), (1, 5.6), (float("nan"), 5))
    ]
    assert codes == [0, 1, 1, 1, 1]
    assert "+11.0%" in check("s.toml", outcome=ran(1.11)).stdout


@pytest.mark.parametrize(
    "outcome",
    [
        ran(2.1),
        ran(0.4),
        ran(1.5, chatter_pct=2.0),
        Outcome("stopped", "keep_out", "\x1b<too near>", ran(1.5).metrics),
        Outcome("failed", detail="died"),
    ],
)
def test_update_does_not_bless_a_broken_limit_or_a_stop(check, tmp_path, outcome):
    (tmp_path / "s.toml").write_text(SUITE)
    check("s.toml", "--update", outcome=ran())
    before = (tmp_path / "s.baseline.json").read_text()
    assert check("s.toml", "--update", "--junit", "j.xml", outcome=outcome).exit_code == 1
    assert (tmp_path / "s.baseline.json").read_text() == before
    assert ElementTree.parse(tmp_path / "j.xml").find(".//failure") is not None


def test_baselines_of_a_later_release_are_not_called_damaged(check, tmp_path):
    (tmp_path / "s.toml").write_text(SUITE)
    (tmp_path / "s.baseline.json").write_text('{"format": 2, "runs": []}')
    with pytest.raises(InputError, match=r"^[^(]*upgrade rehab-twin"):
        check("s.toml", outcome=ran())


def test_updating_one_check_keeps_the_others(check, tmp_path):
    (tmp_path / "s.toml").write_text(SUITE + SUITE.replace("one", "two"))
    check(".", "--update", outcome=ran(1.0))
    check(".", "--update", "--only", "two", outcome=ran(1.5))
    stored = json.loads((tmp_path / "s.baseline.json").read_text())["checks"]
    assert (stored["one"]["a_m"], stored["two"]["a_m"]) == (1.0, 1.5)


def test_an_expected_stop_must_happen(check, tmp_path):
    (tmp_path / "s.toml").write_text('[[check]]\nname="x"\nscenario="arm-region"\nstop="keep_out"')
    endings = (Outcome("stopped", "keep_out"), Outcome("stopped", "force_limit"), ran())
    assert [check("s.toml", outcome=outcome).exit_code for outcome in endings] == [0, 1, 1]


def test_junit_replaces_no_other_file(check, tmp_path):
    (tmp_path / "s.toml").write_text(SUITE)
    with pytest.raises(InputError, match="no JUnit file"):
        check("s.toml", "--junit", "s.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 1", "checks nothing"),
        ("format = 2" + SUITE, "upgrade"),
        ('extends = "arm-region"', "is a scenario"),
        (SUITE.replace("[[check]]", "[check]"), "two brackets"),
        (SUITE * 2, "two checks"),
        (SUITE.replace("max", "maxx"), "did you mean 'max'"),
        (SUITE.replace('"10%"', '"ten"'), "no tolerance"),
        (SUITE.replace("b_n = 0.5", "b_n = -1"), "no tolerance"),
        (SUITE.replace("b_n", "b_nn"), "did you mean 'b_n'"),
        (SUITE + "set = { controller.kpp = 1 }", "check 'one': unknown setting"),
    ],
)
def test_a_bad_suite_is_refused(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with batch_here(lambda job: ran()) as batch, pytest.raises(InputError, match=message):
        run_suites(find_suites(str(tmp_path / "s.toml")), batch)
