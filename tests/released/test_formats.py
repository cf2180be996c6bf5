"""Files as each released format stored them. They are never rewritten."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import twin
from controllers.perception import load_model
from human_models import load_patient
from hw.lab import Lab
from twin.analysis.replay.comparison import replay
from twin.checks.suite import find_suites
from twin.formats import read_channels
from twin.loop.runner import summarise
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario, read_stored


def stored(pattern):
    paths = sorted(Path(__file__).parent.glob(f"format-*/{pattern}"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


@stored("runs/*")
def test_a_run_opens_whole_and_reports(path, tmp_path):
    run = twin.Run(path)
    assert set(run.streams) == {file.stem for file in path.glob("*.arrows")}
    assert any(name.startswith(("emg.", "pulse.")) for name in read_channels(path))
    assert "<img" in twin.write_report(run, out=tmp_path / "report.html").read_text()


@stored("runs/*/scenario.toml")
def test_a_runs_scenario_still_gives_its_metrics(path):
    run = twin.Run(path.parent)
    again = summarise(run, build_rig(load_scenario(path)), None)["metrics"]
    numbers = {name: value for name, value in run.summary["metrics"].items() if value is not None}
    assert {name: again[name] for name in numbers} == pytest.approx(numbers)


@stored("longer-runs/*")
def test_a_run_of_some_seconds_replays_and_gives_its_metrics(path):
    # Their patients' ranges would narrow the exercises today.
    run = twin.Run(path)
    replayed = replay(run)
    assert replayed.times[-1] > 1.9
    assert replayed.other_models == []
    # They are identical on the machine that made them. Another's last digits may differ.
    np.testing.assert_allclose(replayed.replayed, replayed.recorded, rtol=0, atol=1e-6)
    again = summarise(run, build_rig(read_stored(path / "scenario.toml")), None)["metrics"]
    numbers = {k: v for k, v in run.summary["metrics"].items() if v is not None and k in again}
    assert len(numbers) > 7
    assert {name: again[name] for name in numbers} == pytest.approx(numbers)


@stored("longer-runs/arm-aan-contracture")
def test_an_old_run_reports_as_it_was_but_is_repeated_within_the_range(path, tmp_path):
    assert "Narrowed" not in twin.write_report(path, out=tmp_path / "report.html").read_text()
    assert "elbow 52 to" in build_rig(load_scenario(path / "scenario.toml")).exercise.narrowing


@stored("model")
def test_a_model_decodes(path):
    model, random = load_model(path), np.random.default_rng(0)
    for label, size in (("rest", 1e-5), ("eversion", 2e-4)):
        decoder = model.decoder()
        results = [decoder.decode({"emg.peroneus": random.normal(0, size, 40)}) for _ in range(10)]
        assert model.classes[results[-1][:2].argmax()] == label


@stored("patient.toml")
def test_a_patient_loads(path):
    patient = load_patient(path)
    assert (patient.ashworth, patient.side, patient.electrodes.mains) == (1.5, "left", 60)


@stored("labs/*.toml")
def test_a_lab_file_loads(path):
    lab, table = Lab.load(path), tomllib.loads(path.read_text())
    for part in ("devices", "joints", "sensors"):
        assert list(getattr(lab, part)) == list(table[part])


@stored("checks/checks.toml")
def test_a_suite_loads_with_its_scenarios_and_baselines(path):
    (suite,) = find_suites(str(path))
    assert [suite.scenario(check, {}).duration for check in suite.checks] == [6, 4, 3]
    assert suite.baselines() == json.loads(suite.baseline_path.read_text())["checks"]
