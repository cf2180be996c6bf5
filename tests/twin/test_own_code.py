"""A lab's own setup, exercise, controller, metrics and model kind, together in one scenario."""

import json
import re
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import twin
from controllers.perception import load_model, own_kinds
from robots import InputError
from twin.analysis.replay import replay
from twin.batch.fingerprint import fingerprint
from twin.batch.job import Job
from twin.learning.evaluate import evaluate
from twin.learning.train import train
from twin.report.generic import controller_signals
from twin.rigs.display import Moment
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario
from twin.scenario.write import to_toml
from twin.viewer.patient.messages import Status, Trial, Update
from twin.viewer.patient.screen import Screen
from twin.viewer.playback import Reel

FILES = {
    "controllers/__init__.py": "",
    "controllers/gains.py": "DAMPING = 20.0",
    "controllers/hold.py": """
from controllers import Controller
from robots import Command, Mode
from .gains import DAMPING

class Hold(Controller):
    signals = {"pull.first": "N m"}

    class Settings(Controller.Settings):
        stiffness: float = 100.0

    def step(self, seen):
        self.pull = self.settings.stiffness * (self.task.start - seen.position)
        gravity = self.task.model.at(seen.position).gravity
        return Command(Mode.TORQUE, gravity + self.pull - DAMPING * seen.velocity)

    def telemetry(self):
        return [self.pull[0]]
""",
    "parts.py": """
import numpy as np
import twin

class Shelf(twin.SeatedArm):
    class Settings(twin.SeatedArm.Settings):
        shelf: float = 1.5

    def __init__(self, scenario):
        super().__init__(scenario)
        low = np.array([-1, -1, scenario.layout.shelf])
        self.zones = [*self.zones, twin.Zone("shelf", low, low + [2, 2, 1], 0.0)]

class Bend(twin.Exercise):
    derived_units = {"asked.elbow": "rad"}

    class Settings(twin.Exercise.Settings):
        speed: float = 0.1

    def __init__(self, scenario, setup):
        super().__init__(scenario, setup)
        self.task = setup.start_at(self.limb_pose(0))

    def limb_pose(self, clock):
        return self.setup.arm.home + [0, 0, 0, self.settings.speed * clock, 0]

    def check(self):
        self.setup.check_poses(np.array([self.limb_pose(0)]), "exercise.speed")

    def instruct(self, scene):
        return scene

    def derive(self, block, tool_rotations):
        return [self.settings.speed * block["clock.exercise"]]

class Vague(twin.Exercise): ...

class Broken(Bend):
    def limb_pose(self, clock):
        return 1 / 0

class Unchecked(Bend):
    def check(self):
        return 1 / 0

class Silent(Bend):
    def instruct(self, scene): ...

class Short(Bend):
    def limb_pose(self, clock):
        return [0, 0, 1]

class Miscounted(Bend):
    derived_units = {}

class Worn(twin.SeatedExoskeleton):
    def __init__(self, scenario):
        super().__init__(scenario)
        self.zones = [*self.zones, twin.Zone("shelf", np.full(3, 2.0), np.full(3, 3.0), 0.0)]

class Still(Bend):
    def limb_pose(self, clock):
        return self.setup.home.tolist()

def asked_rad(run):
    print("not for the standard output")
    return run["asked.elbow"][-1]

def several(run):
    return {"twice_n": 2 * run.summary["metrics"]["peak_force_n"], "true_peak_force_n": -1}

def fails(run):
    return run["no.channel"]

def too_much(run):
    return run["asked.elbow"]

def needs_two(run, other): ...
""",
    "kind.py": """
import numpy as np
from controllers.perception import Decoder

class Loudest(Decoder):
    @classmethod
    def fit(cls, model, training, validation, progress):
        levels = [[e.samples["emg.biceps"].std() for e in training if e.label == label]
                  for label in model.classes]
        return {"levels": np.array([np.mean(own) for own in levels])}

    def decode(self, new):
        gaps = np.abs(np.log(new["emg.biceps"].std() / self.model.weights["levels"]))
        return (gaps == gaps.min()).astype(float)
""",
    "s.toml": """
extends = "arm-region"
duration = 0.2
metrics = ["parts:asked_rad", "parts.py:fails", "parts.py:too_much", "parts.py:several"]
controller = { type = "controllers/hold.py:Hold", stiffness = 150.0 }
layout = { type = "parts.py:Shelf", shelf = 1.4 }
exercise = { type = "parts:Bend", speed = 0.2 }
""",
}
SCENARIO = "lab/s.toml"


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab" / "controllers").mkdir(parents=True)
    for name, text in FILES.items():
        (tmp_path / "lab" / name).write_text(text)
    return tmp_path / "lab"


def test_a_failing_metric_costs_only_itself(caplog, capsys):
    summary = twin.Run(twin.run(SCENARIO).folder).summary
    metrics = summary["metrics"]
    assert (summary["status"], summary["own_metrics"]) == ("completed", ["asked_rad", "twice_n"])
    assert metrics["asked_rad"] == pytest.approx(0.2 * 0.2, abs=1e-3)
    assert metrics["twice_n"] == 2 * metrics["peak_force_n"]
    assert metrics["true_peak_force_n"] > 0
    for words in ("no channel 'no.channel'", "no ndarray", "another metric has that name"):
        assert words in caplog.text
    assert capsys.readouterr().out == ""


def test_a_run_is_repeated_and_replayed_from_another_folder(lab, tmp_path, monkeypatch, caplog):
    run = twin.run(SCENARIO, out=tmp_path / "run")
    stored = run.folder / "scenario.toml"
    job = Job.of(load_scenario(SCENARIO))
    (tmp_path / "other").mkdir()
    (tmp_path / "other" / "parts.py").write_text("raise RuntimeError('another of that name')")
    monkeypatch.chdir(tmp_path / "other")
    assert twin.run(stored).summary["metrics"] == run.summary["metrics"] == job.run().metrics
    assert "not from the working folder" in caplog.text
    assert replay(run).summary()["identical"]

    (lab / "controllers").rename(lab / "laws")
    with pytest.raises(InputError, match=r"there is no controllers/hold\.py"):
        replay(run)
    moved = {"controller.type": "../lab/laws/hold.py:Hold"}
    assert replay(run, None, moved).summary()["identical"]


@pytest.mark.parametrize("layout", ["lab/parts.py:Shelf", "seated_arm"])
def test_opening_a_run_imports_nothing(layout, lab):
    run = twin.run(SCENARIO, {"layout.type": layout})
    for file in lab.rglob("*.py"):
        file.write_text("open('imported', 'w')")
    page = twin.write_report(run.folder).read_text()
    for words in ("asked_rad", "Exercise: asked.elbow", "Controller: pull.first", "Joint torques"):
        assert words in page
    assert ("The robot and the patient" in page) == (layout == "seated_arm")
    if layout == "seated_arm":
        assert Reel(run).rig.task.start == pytest.approx(
            [run[f"position.j{n}"][0] for n in range(1, 8)], abs=0.02
        )
    else:
        with pytest.raises(InputError, match="imports no such code"):
            Reel(run)
    assert not Path("imported").exists()


@pytest.mark.parametrize("force", [True, False])
def test_the_report_tells_an_estimated_force_without_the_setup(force):
    run = twin.run(SCENARIO, {"sensors.force": force, "duration": 0.2})
    page = twin.write_report(run.folder).read_text()
    assert ("No force sensor" in page) == (not force)
    assert controller_signals(run) == ["pull.first"]


def test_the_fingerprint_follows_every_edit(lab):
    prints = [fingerprint(load_scenario(SCENARIO)) for _ in "ab"]
    for name in ("parts.py", "controllers/gains.py", "controllers/hold.py", "kind.py"):
        (lab / name).write_text(FILES[name] + "\n# edited")
        prints.append(fingerprint(load_scenario(SCENARIO)))
    assert [a != b for a, b in pairwise(prints)] == [0, 1, 1, 1, 0]


def test_the_patient_sees_the_hand_fall_behind_the_target():
    scenario = load_scenario(SCENARIO, {"duration": 3})
    start = build_rig(scenario).task.start
    screen = Screen()
    screen.prepare(Trial(to_toml(scenario)))
    gaps = []
    for cue in (0.0, 2.0):
        (view,) = screen.draw(Update(Status.RUNNING, Moment(cue, 1.0, start, {})))["views"]
        _, target, hand = view["shapes"]
        gaps.append((target["role"], np.linalg.norm(np.subtract(target["points"], hand["points"]))))
    assert gaps[0] == ("reached", pytest.approx(0, abs=0.5))
    assert gaps[1] == ("target", pytest.approx(0.4 * 330, rel=0.2))  # mm; the forearm's arc


def test_a_change_of_class_drops_the_old_one_s_tables():
    slow = load_scenario("arm-region", {"path.speed": 0.05, "layout.cuff_damping": 30})
    own = load_scenario(slow, {"exercise.type": "lab/parts.py:Bend"})
    assert (hasattr(own, "path"), own.layout.cuff_damping, own.tuning.tracking) == (False, 30, "")
    assert load_scenario(slow, {"layout.type": "seated_arm"}).layout.cuff_damping == 40
    back = load_scenario(SCENARIO, {"exercise.type": "", "layout.type": ""})
    assert back.path.speed == 0.1
    seated = load_scenario("arm-region", {"layout.type": "seated_arm", "layout.table_width": 1.2})
    assert load_scenario(seated, {"layout.type": "lab/parts.py:Shelf"}).layout.table_width == 1.2
    for name in ("exo-intensity", "exo-bilateral", "exo-mirror", "ankle-active"):
        assert load_scenario(name, {"exercise.type": "lab/parts.py:Bend"}).exercise.speed == 0.1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"layout.shelf": 0.0}, "shelf"),
        ({"exercise.sped": 1}, "did you mean 'speed'"),
        ({"exercise.type": "lab/parts.py:Vague"}, "define check, instruct, limb_pose"),
        ({"exercise.type": "lab/parts.py:Broken"}, "parts.py, line 40"),
        ({"exercise.type": "lab/parts.py:Unchecked"}, "parts.py, line 44"),
        ({"exercise.type": "lab/parts.py:Silent"}, "end it with return scene"),
        ({"exercise.type": "lab/parts.py:Short"}, "for each of shoulder_flexion"),
        ({"controller.type": "region"}, "which the exercise Bend does not give"),
        ({"exercise.type": "lab/parts.py:Shelf"}, "derive the class from Exercise"),
        ({"metrics": "lab/parts.py:needs_two"}, "a function of one Run"),
        ({"metrics": ["asked_rad"]}, "module:Name or file.py:Name"),
        ({"metrics": [lambda run: 1]}, "define it with def"),
        ({"decoders": ["lab/parts.py:Bend"]}, "derive the class from Decoder"),
    ],
)
def test_mistakes_are_refused_before_anything_starts(settings, message):
    with pytest.raises(InputError, match=re.escape(message)):
        twin.run(SCENARIO, settings)
    assert not Path("runs").exists()


def test_a_miscount_of_derived_channels_is_named():
    run = twin.run(SCENARIO, {"exercise.type": "lab/parts.py:Miscounted"})
    assert "Miscounted.derive() gave 1 channels" in run.summary["stop_detail"]


def test_an_own_exercise_keeps_the_zones_of_an_own_exoskeleton_setup():
    own = {"layout.type": "lab/parts.py:Worn", "exercise.type": "lab/parts.py:Still"}
    usual = [zone.name for zone in build_rig(load_scenario("exo-intensity")).zones]
    zones = build_rig(load_scenario("exo-intensity", own)).zones
    assert [zone.name for zone in zones] == [*usual, "shelf"]


def test_a_model_of_an_own_kind_names_no_code(monkeypatch):
    monkeypatch.setattr(own_kinds, "_OWN", {})
    random = np.random.default_rng(0)
    rows = ["file,person,label"]
    for n, label in enumerate(["rest", "flex"] * 3):
        emg = (20 if label == "rest" else 200) * random.standard_normal(1000)
        table = np.column_stack([np.arange(1000) / 1000, emg])
        np.savetxt(f"{n}.csv", table, "%.6g", ",", header="time [s],emg.biceps [uV]", comments="")
        rows.append(f"{n}.csv,p,{label}")
    Path("manifest.csv").write_text("\n".join(rows))
    model = train("lab/kind.py:Loudest", "manifest.csv", "model")
    assert evaluate(model, "manifest.csv").summary()["balanced_accuracy"] == 1
    card = json.loads(Path("model/model.json").read_text())
    assert card["kind"] == "Loudest"

    own_kinds._OWN.clear()
    with pytest.raises(InputError, match=r"decoders = "):
        load_model("model")
    load_scenario(SCENARIO, {"decoders": ["lab/kind.py:Loudest"]})
    assert type(load_model("model").decoder()).__name__ == "Loudest"
    Path("model/model.json").write_text(json.dumps(card | {"kind": "lab/kind.py:Loudest"}))
    with pytest.raises(InputError, match="is no model kind"):
        load_model("model")


def test_a_script_is_told_that_its_folder_shadows_ours(lab):
    command = [sys.executable, "-c", "import twin"]
    done = subprocess.run(command, cwd=lab, capture_output=True, text=True, check=False)
    assert "shadows the package 'controllers' of rehab-twin" in done.stderr
