import shutil
from pathlib import Path

import pytest

import twin
from controllers.perception.storage import shipped_models
from robots.description import builtin_robots
from twin.analysis.replay import replay
from twin.rigs.rig import build_rig
from twin.scenario.load import read_stored
from twin.sim.camera import Camera

WEDGE = "v 0 0 0\nv .1 0 0\nv 0 .1 0\nv 0 0 .1\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"
VISUAL = '<visual><geometry><mesh filename="../meshes/wedge.obj"/></geometry></visual></link>'


@pytest.fixture(scope="module")
def orphan(tmp_path_factory):
    """A run of a lab's own robot and model, moved away from both, which are then deleted."""
    root = tmp_path_factory.mktemp("stored")
    lab = root / "lab"
    shutil.copytree(shipped_models()["arm-torque"], lab / "torque")
    (lab / "torque" / "private notes.txt").write_text("not part of the model")
    for name in ("meshes", "urdf"):
        (lab / name).mkdir()
    (lab / "meshes" / "wedge.obj").write_text(WEDGE)
    urdf = (builtin_robots()["xmate-er3-pro"] / "robot.urdf").read_text()
    (lab / "urdf" / "ours.urdf").write_text(urdf.replace("</link>", VISUAL, 2))
    own = {"robot.urdf": str(lab / "urdf" / "ours.urdf"), "controller.estimator": lab / "torque"}
    twin.run("arm-aan", own | {"duration": 2.5}, out=root / "run")
    shutil.rmtree(lab)
    return twin.Run((root / "run").rename(root / "archived"))


def test_a_run_keeps_only_the_users_own_inputs(orphan):
    inputs = orphan.folder / "inputs"
    assert {p.relative_to(inputs) for p in inputs.rglob("*") if p.is_file()} == {
        Path("robot/ours.urdf"),
        Path("robot/0-wedge.obj"),
        *(Path("models/estimator", name) for name in ("model.json", "network.onnx", "weights.npz")),
    }


def test_it_reports_with_its_meshes(orphan):
    assert "inputs/robot/ours.urdf" in twin.write_report(orphan).read_text()
    rig = build_rig(read_stored(orphan.folder / "scenario.toml"))
    with Camera(rig.task.model, rig.scene()) as camera:
        assert sum(shape.file.endswith("wedge.obj") for shape in camera.shapes()) == 2


def test_it_replays_and_repeats_exactly(orphan, tmp_path):
    summary = replay(orphan).summary()
    assert summary["identical"] and not summary["other_models"]
    again = twin.run(orphan.folder / "scenario.toml", out=tmp_path / "again")
    assert again.summary["metrics"] == pytest.approx(orphan.summary["metrics"], nan_ok=True)
