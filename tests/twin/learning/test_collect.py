"""`twin collect`, and the shipped models."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from controllers.perception import load_model
from controllers.perception.storage import shipped_models
from human_models import Arm, Electrodes, Push, simulate
from robots import InputError, Request
from twin.formats import read_manifest
from twin.hardware.emulate import LockStep
from twin.learning import shipped
from twin.learning.calibration import Recipe, Take
from twin.learning.collect import collect
from twin.recording.run import Run
from twin.therapies.region.calibration import ArmCalibration

SHORT = {"protocols": ["PT", "RT"], "trials": 1, "duration": 0.4}


def test_people_and_protocols_become_a_manifest_of_runs(tmp_path):
    result = collect("pso-svm", tmp_path, 2, SHORT | {"patient.electrodes.day": 3}, seed=4)
    trials = read_manifest(result.manifest, labelled=True)
    assert [(t.person, t.label) for t in trials] == [
        (f"person-4-{n}", label) for n in (0, 1) for label in ("PT", "RT")
    ]
    runs = [Run(trial.file) for trial in trials]
    assert len({run.header["seed"] for run in runs}) == 4
    assert [run["region.radius"][0] for run in runs[:2]] == [0.02, 0.08]
    assert "day = 3" in (trials[0].file / "scenario.toml").read_text()


def test_on_hardware_the_person_is_prompted_and_a_stop_ends_the_collection(tmp_path):
    said, settings = [], SHORT | {"duration": 0.1, "trials": 2}
    with LockStep() as bench:

        def connect(rig):
            said.append("enable?")
            robot = bench.connect(rig)
            if len(said) > 2:
                read = robot.read
                robot.read = lambda: replace(read(), requests=(Request.STOP,))
            return robot

        result = collect("lstm-kf", tmp_path, None, settings, connect=connect, prompt=said.append)
    assert [text[:12] for text in said] == ["Trial 1 of 4", "enable?", "Trial 2 of 4", "enable?"]
    assert "go limp" in said[0]
    assert [stop["stop_reason"] for stop in result.stops] == ["operator"]
    (trial,) = read_manifest(result.manifest)
    assert Run(trial.file).header["backend"] == "hw"


@pytest.mark.parametrize(
    ("people", "settings", "message"),
    [
        (0, {}, "give 1 to 1000"),
        (None, {"trails": 1}, "did you mean 'trials'"),
        (None, {"protocols": ["XT"]}, "protocols"),
        (None, {"path.speed": 1.0}, "an elbow flexes"),
        (["helthy"], {}, "did you mean 'healthy'"),
    ],
)
def test_a_bad_plan_is_refused_before_anything_is_written(people, settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        collect("pso-svm", tmp_path / "data", people, settings)
    assert not (tmp_path / "data").exists()


def test_a_recipe_rebuilds_the_same_model_from_trials_without_truth(monkeypatch, tmp_path):
    def takes(self, base):
        for n, way in enumerate(["elbow_flexion", "elbow_extension"] * 2):
            arm, worn = Arm(base.patient, seed=base.seed + n), [Electrodes(("biceps", "triceps"))]
            trial = partial(simulate, arm, Push(way), 1, sensors=worn, clamp={"elbow": 1.0})
            yield Take(way, "Push.", simulate=trial)

    monkeypatch.setattr(ArmCalibration, "takes", takes)
    monkeypatch.setattr(shipped, "recipes", lambda: {"toy": Recipe("pso-svm", "A toy", 1, 5)})
    models = []
    for _ in range(2):
        shipped.rebuild([], tmp_path)
        models.append(load_model(tmp_path / "toy"))
    assert models[0].digest == models[1].digest
    assert models[0].scores["balanced_accuracy"] > 0.9

    first = read_manifest(collect("pso-svm", tmp_path / "data").manifest)[0]
    assert list(first.channels()) == ["emg.biceps", "emg.triceps"]
    assert np.ptp(Run(first.file)["activation.brachialis"]) > 0
    with pytest.raises(InputError, match="cannot be recorded on hardware"):
        collect("pso-svm", tmp_path / "real", connect=print)


def test_every_recipe_is_shipped_small_and_from_synthetic_people():
    recipes = shipped.recipes()
    assert set(recipes) == set(shipped_models())
    for name, folder in shipped_models().items():
        model = load_model(name, recipes[name].kind)
        assert (model.training["source"], model.training["seed"]) == (
            "synthetic people",
            recipes[name].seed,
        )
        assert sum(file.stat().st_size for file in folder.iterdir()) < 2e6
