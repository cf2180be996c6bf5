"""`arm-aan` in closed loop, with the shipped models."""

import shutil

import numpy as np
import pytest

import twin
from controllers.aan.protocol_selector import Fallback
from controllers.perception import load_model
from controllers.perception.storage import shipped_models
from robots import InputError
from twin.analysis.replay import replay
from twin.hardware.emulate import LockStep
from twin.learning.collect import collect
from twin.learning.examples import load_examples, read_trials
from twin.learning.train import train
from twin.loop.runner import execute
from twin.scenario.load import load_scenario
from twin.therapies.region.assistance import assistance_index, tally

CHANGES = [(4, "AT+"), (10, "RT")]


@pytest.fixture(scope="module")
def changing(tmp_path_factory):
    """A run that goes from PT to AT+ to RT, and its patient."""
    events = [{"time": time, "kind": "protocol", "protocol": name} for time, name in CHANGES]
    scenario = load_scenario("arm-aan", {"patient.events": events, "duration": 16})
    return scenario.patient, execute(scenario, tmp_path_factory.mktemp("aan") / "run")


def at(run, channel, time):
    return run[channel][np.searchsorted(run["clock.exercise"], time)]


def test_the_radius_follows_a_changing_protocol_at_its_rate(changing):
    _, run = changing
    assert run.summary["status"] == "completed"
    assert at(run, "region.radius", 3.9) == 0.02
    assert 0.06 <= at(run, "region.radius", 15.9) <= 0.08
    assert at(run, "region.radius", 9.9) >= 0.1
    assert np.abs(np.diff(run["region.radius"])).max() <= 0.04 / 250 + 1e-12
    assert run.summary["metrics"]["max_boundary_excess_m"] < 0.02


def test_kv_follows_the_estimate_and_the_estimate_the_torque(changing):
    _, run = changing
    assert run["gain.kv"][0] == 15
    for time in (3.5, 9.5, 15.5):
        law = 10 + 5 * np.tanh(0.1 * at(run, "estimate.torque", time) ** 2)
        assert at(run, "gain.kv", time) == pytest.approx(law, abs=0.3)
    assert at(run, "gain.kv", 15.5) > at(run, "gain.kv", 9.5) + 3
    # A general model knows the person's EMG gain only roughly, so judge the shape.
    assert np.corrcoef(run["estimate.torque"][600:], run["torque.elbow"][600:])[0, 1] > 0.9


def test_live_results_are_those_of_the_recording_played_offline(changing):
    _, run = changing
    (run.folder.parent / "manifest.csv").write_text("file,person\nrun,healthy")
    model = load_model("arm-torque")
    (example,) = load_examples(model, read_trials(run.folder.parent, model.kind))
    times, offline = model.decoder().predict(example)
    live = at(run, "estimate.torque", times[20:-1] + 0.05)
    # Live, the EMG that is still on the wire lags the window by a cycle.
    assert np.abs(live - offline[20:-1, 0]).mean() < 0.05


def test_tpt_and_nmpt_by_protocol_reach_the_report(changing):
    patient, run = changing
    tallies, torque = tally([(patient, run)]), np.abs(run["torque.elbow"])
    assert {p: round(t.duration, 2) for p, t in tallies.items()} == {"PT": 4, "AT+": 6, "RT": 6}
    assert run.summary["metrics"]["total_perceived_torque_nms"] == pytest.approx(torque.sum() / 250)
    index = assistance_index(tallies)
    assert index["RT"] == pytest.approx(torque[2500:].mean() / torque[:1000].mean())
    assert index["AT+"] < 0.8 and index["PT"] == 1
    assert "NMPT" in twin.write_report(run).read_text()


def test_a_calibration_tells_apart_the_protocols_of_a_stage_on_another_day(tmp_path):
    brief = {"protocols": ["RT-", "RT"], "trials": 1, "duration": 4}
    data = collect("pso-svm", tmp_path / "data", None, brief).manifest
    train("pso-svm", data, tmp_path / "own", base="arm-protocol")
    later = {"controller.classifier": tmp_path / "own", "patient.electrodes.day": 1, "duration": 4}
    for protocol, radius in (("RT-", 0.06), ("RT", 0.08)):
        run = twin.run("arm-aan", later | {"patient.protocol": protocol}, out=tmp_path / protocol)
        assert run["region.radius"][-1] == pytest.approx(radius)


def test_emg_and_not_the_prescription_sizes_the_region(tmp_path):
    settings = {"patient.protocol": "AT+", "patient.weakness": 1.0, "duration": 4}
    assert twin.run("arm-aan", settings, out=tmp_path)["region.radius"][-1] <= 0.04


def test_an_alarm_overrules_a_fixed_radius_and_a_spasm_then_meets_the_cap(tmp_path):
    off = {"kind": "electrode_off", "target": "emg.biceps", "at": 1}
    spasm = {"time": 3, "kind": "spasm", "level": 0.3, "duration": 1}
    settings = {"controller.radius": 0.08, "faults": [off], "patient.events": [spasm]}
    run = twin.run("arm-aan", settings | {"duration": 4.5}, out=tmp_path)
    assert (at(run, "region.radius", 0.9), at(run, "region.radius", 2.9)) == (0.08, 0.02)
    assert 30 < run["wall.force"].max() <= 60


def test_a_sudden_loss_of_strength_is_caught(tmp_path):
    path = {"path.move_time": 5, "path.rest_time": 1, "path.speed": 0.15, "duration": 11}
    loss = {"patient.protocol": "RT", "patient.events": [{"time": 8.5, "kind": "strength_loss"}]}
    run = twin.run("arm-aan", path | loss, out=tmp_path)
    clock, height = run["clock.exercise"], run["tool.z"] - run["target.z"]
    assert 8.5 < clock[run["class.caution"] == Fallback.STRENGTH_LOST][0] < 9.2
    assert at(run, "region.radius", 8.5) >= 0.06
    assert height[clock > 8.5][0] > 0.02 and height[clock > 8.5].min() > -0.03
    assert run["safety.force"][clock > 9.2].max() < 20
    assert run.summary["status"] == "completed"


def test_a_loose_electrode_closes_the_region_without_a_yank(tmp_path):
    fault = {"kind": "electrode_off", "target": "emg.biceps", "at": 4}
    settings = {"patient.protocol": "AT", "faults": [fault], "duration": 6.5}
    run = twin.run("arm-aan", settings, out=tmp_path)
    after = run["clock.exercise"] > 4.4
    assert run.summary["status"] == "completed"
    assert at(run, "region.radius", 4) > 0.08
    assert set(run["class.caution"][after]) == {Fallback.NO_EMG}
    assert (run["region.radius"][-1], run["gain.kv"][-1]) == pytest.approx((0.02, 15))
    assert run["safety.force"][after].max() < 15


def test_a_run_on_emulated_hardware_replays_exactly(tmp_path):
    scenario = load_scenario("arm-aan", {"patient.protocol": "AT", "duration": 2.5})
    with LockStep() as bench:
        run = execute(scenario, tmp_path, connect=bench.connect)
    assert (run.summary["status"], run.summary["backend"]) == ("completed", "hw")
    assert run["decoded.protocol"][-1] > 5
    assert replay(run).summary()["identical"]


def test_a_model_is_found_beside_its_scenario_and_refused_if_it_does_not_fit(tmp_path):
    folder = shutil.copytree(shipped_models()["arm-protocol"], tmp_path / "own")
    (tmp_path / "s.toml").write_text('extends = "arm-aan"\ncontroller.classifier = "own"')
    card = folder / "model.json"
    card.write_text(card.read_text().replace('"rate_hz": 1000.0', '"rate_hz": 2000.0'))
    for scenario, settings, message in (
        (tmp_path / "s.toml", {}, "needs emg.biceps at 2000 Hz"),
        ("arm-aan", {"controller.classifier": "arm-torque"}, "give a pso-svm model"),
        ("arm-aan", {"controller.estimator": "arm-torqe"}, "did you mean 'arm-torque'"),
        ("arm-aan", {"controller.radii.AT": 2}, "give 0.005 to 0.3 m"),
    ):
        with pytest.raises(InputError, match=message):
            twin.run(scenario, settings, out=tmp_path / "run")
        assert not (tmp_path / "run").exists()


def test_the_radii_hold_without_a_classifier(tmp_path):
    settings = {"controller.classifier": "none", "controller.radii.PT": 0.05, "duration": 0.2}
    assert set(twin.run("arm-aan", settings, out=tmp_path)["radius.region"]) == {0.05}
