import numpy as np
import pytest

import twin
from controllers.perception import load_model
from robots import Decoded, InputError, Observation
from twin.hardware.emulate import LockStep
from twin.learning.collect import collect
from twin.learning.evaluate import evaluate
from twin.learning.train import train
from twin.loop.runner import build_controller, execute
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario


@pytest.fixture(scope="module")
def rig():
    return build_rig(load_scenario("exo-mirror"))


def test_the_impaired_arm_makes_the_mirror_image(tmp_path):
    settings = {
        "exercise.movements": ["shoulder_abduction"],
        "patient.side": "left",
        "duration": 12,
    }
    run = twin.run("exo-mirror", settings, patient="flaccid", out=tmp_path)
    counts = [run.summary["metrics"][f"{name}_count"] for name in ("asked", "played", "wrong")]
    assert (run.summary["status"], counts) == ("completed", [1, 1, 0])
    healthy, impaired = (run[f"{arm}true_angle.shoulder_abduction"] for arm in ("free_", ""))
    assert min(healthy.max(), impaired.max()) > 0.9
    assert healthy.argmax() < impaired.argmax()
    assert run["tool.y"].max() - run["tool.y"][0] > 0.25  # to the left, as the right arm went right
    assert "Segments" in twin.write_report(run).read_text(encoding="utf-8")


def playing(rig, *answers):
    """Give the controller one answer a cycle, and return what it then plays."""
    controller, start = build_controller(rig), rig.task.start
    classes = load_model("exo-mirror").classes
    for count, (name, confidence, novelty, since) in enumerate(answers, 1):
        odds = [confidence if each == name else (1 - confidence) / 4 for each in classes]
        decoded = {"movement": Decoded(np.array([*odds, novelty, count, since, 0]), 0.05, count)}
        controller.step(Observation(0.0, start, 0 * start, 0 * start, 0.0, {}, decoded=decoded))
    return [None, *rig.task.movements][int(controller.telemetry()[-1])]


def test_it_stays_still_when_unsure_late_or_busy(rig):
    assert playing(rig, ("eating", 0.9, 0.8, 0.0)) == "eating"
    assert playing(rig, ("eating", 0.5, 0.8, 0.0)) is None
    assert playing(rig, ("eating", 0.9, 2.0, 0.0)) is None
    assert playing(rig, ("eating", 0.9, 0.8, 3.0)) is None
    assert playing(rig, ("eating", 0.9, 0.8, 0.0), ("elbow_flexion", 0.9, 0.8, 0.0)) == "eating"


@pytest.mark.parametrize("patient", [{"height": 1.45, "mass": 45}, {"height": 2.0, "side": "left"}])
def test_all_movements_fit_small_and_tall_people(patient):
    for name in ("exo-mirror", "exo-intensity"):
        rig = build_rig(load_scenario(name, {"patient": patient}))
        rig.check()
        assert rig.task.model.at(rig.task.start).position[2] > 0.3


def test_a_movement_of_ones_own_is_collected_learnt_and_needs_its_way_points(tmp_path):
    own = {
        "exercise.way_points": {"waving": [[1.5, 0.5, -0.5, 1.5, 0.0]]},
        "exercise.movements": ["waving", "elbow_flexion"],
    }
    data, test = (
        collect("nmf-elm", tmp_path / str(n), settings=own | {"trials": n}, seed=n).manifest
        for n in (4, 2)
    )
    model = train("nmf-elm", data, tmp_path / "model", {"validation": 0})
    assert evaluate(model, test).scores["balanced_accuracy"] == 1
    chosen = {"controller.model": str(tmp_path / "model")}
    assert build_controller(build_rig(load_scenario("exo-mirror", chosen, own))).feeds
    with pytest.raises(InputError, match="knows 'waving', which the robot cannot play"):
        build_controller(build_rig(load_scenario("exo-mirror", chosen)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"exercise.movements": ["eat"]}, "did you mean 'eating'"),
        ({"exercise.way_points.eating": [[-0.5, 0, 0, 1, 0]]}, "outside the robot's range"),
        ({"sensors.on": "strapped_arm"}, "reads a free arm"),
    ],
)
def test_a_bad_exercise_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        build_rig(load_scenario("exo-mirror", settings)).check()


def test_on_emulated_devices(tmp_path):
    with LockStep() as bench:
        run = execute(load_scenario("exo-mirror", {"duration": 7}), tmp_path, connect=bench.connect)
    counts = [run.summary["metrics"][f"{name}_count"] for name in ("played", "wrong")]
    assert (run.summary["status"], run.summary["backend"], counts) == ("completed", "hw", [1, 0])
    assert np.ptp(run["robot_angle.elbow"]) > 0.2


def test_the_resampler_is_loaded_before_the_first_movement(rig, monkeypatch):
    calls = []
    monkeypatch.setattr("controllers.movement.lanczos", lambda *given: calls.append(given))
    build_controller(rig)
    assert calls


def test_with_no_turn_due_nothing_is_scored_as_answered(tmp_path):
    metrics = execute(load_scenario("exo-mirror", {"duration": 1}), tmp_path).summary["metrics"]
    assert metrics["asked_count"] == 0
    assert np.isnan(metrics["missed_pct"])
