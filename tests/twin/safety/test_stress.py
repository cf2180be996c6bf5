"""`twin stress`, and the same bounds in the batch runner."""

import json
import shlex
from pathlib import Path

import pytest

from robots.injection import KINDS
from twin.batch.job import Job
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario
from twin.stress.cases import NOT_SIMULATED, stress_cases

BROKEN = """
from controllers.region import RegionController

class Sinking(RegionController):
    def step(self, observation):
        command = super().step(observation)
        command.values[1] += 40 * observation.time
        return command
"""


@pytest.mark.parametrize("name", ["arm-aan", "exo-bilateral", "ankle-active"])
def test_every_case_is_a_valid_scenario_and_every_fault_has_one(name):
    cases = stress_cases(build_rig(load_scenario(name)), 2.0, 1.0)
    scenarios = [load_scenario(name, case.changes) for case in cases]
    assert len({case.name for case in cases}) == len(cases)
    assert {f.kind for s in scenarios for f in s.faults} == set(KINDS) - set(NOT_SIMULATED)


def test_a_sound_controller_passes_and_the_command_repeats_its_worst_case(cli):
    only = ["--only", "as given", "--only", "spasm against the brakes", "--only", "half a spasm"]
    done = cli("stress", "arm-region", "--duration", 1.2, *only, "--jobs", 1, "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["passed"]) == (0, True)
    assert [case["verdict"] for case in result["cases"]] == ["ok", "ok", "over, not judged"]
    worst = result["worst"]["true_peak_force_n"]
    again = json.loads(cli(*shlex.split(worst["command"])[1:], "--json").stdout)
    assert again["metrics"]["true_peak_force_n"] == worst["value"]
    assert "claims no compliance" in Path(result["report"]).read_text()


def test_a_broken_controller_fails(cli, tmp_path):
    (tmp_path / "broken.py").write_text(BROKEN)
    own = ["--set", "controller.type=broken:Sinking", "--only", "flaccid", "--jobs", 1]
    done = cli("stress", "arm-region", "--duration", 3, *own)
    assert done.returncode == 1
    assert "FAIL: flaccid: stopped by" in done.stdout


def test_a_run_that_completes_and_harms_is_not_safe_for_tuning():
    stretched = {"duration": 0.3, "patient.contracture": 1, "safety.stretch": 1.5}
    outcome = Job.of(load_scenario("arm-region", stretched)).run()
    assert (outcome.status, outcome.safe, outcome.verdict) == ("completed", False, "harm")
    assert "peak_tissue_torque_nm" in outcome.detail
