"""A mesh that cannot be found or read costs one warning, and no result."""

import gymnasium
import numpy as np
import pytest
import trimesh
import viser

import twin
import twin.envs
from robots.description import builtin_robots
from twin.rigs.rig import build_rig
from twin.scenario.load import read_stored
from twin.sim import visuals
from twin.sim.camera import Camera
from twin.viewer.stage import Stage

# One triangle, in millimetres.
COLLADA = """<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1">
<asset><unit meter="0.001"/><up_axis>Z_UP</up_axis></asset>
<library_geometries><geometry id="g"><mesh><source id="p">
<float_array id="a" count="9">0 0 0 100 0 0 0 200 300</float_array><technique_common>
<accessor source="#a" count="3" stride="3"><param name="X" type="float"/>
<param name="Y" type="float"/><param name="Z" type="float"/></accessor></technique_common></source>
<vertices id="v"><input semantic="POSITION" source="#p"/></vertices><triangles count="1">
<input semantic="VERTEX" source="#v" offset="0"/><p>0 1 2</p></triangles></mesh></geometry>
</library_geometries><library_visual_scenes><visual_scene id="s"><node id="n">
<instance_geometry url="#g"/></node></visual_scene></library_visual_scenes>
<scene><instance_visual_scene url="#s"/></scene></COLLADA>"""
SHAPES = (
    ("visual", "package://ours/meshes/good.dae"),
    ("visual", "../meshes/torn.dae"),
    ("visual", "package://elsewhere/absent.stl"),
    ("collision", "../meshes/good.dae"),
)


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    package = tmp_path_factory.mktemp("meshes") / "ours"
    for name in ("meshes", "urdf"):
        (package / name).mkdir(parents=True)
    (package / "meshes" / "good.dae").write_text(COLLADA)
    (package / "meshes" / "torn.dae").write_text(COLLADA[:300])
    shapes = "".join(f'<{t}><geometry><mesh filename="{f}"/></geometry></{t}>' for t, f in SHAPES)
    text = (builtin_robots()["xmate-er3-pro"] / "robot.urdf").read_text()
    (package / "urdf" / "ours.urdf").write_text(text.replace("</link>", shapes + "</link>", 1))
    return {"robot.urdf": str(package / "urdf" / "ours.urdf"), "duration": 0.1}


@pytest.fixture(scope="module")
def run(settings, tmp_path_factory):
    return twin.run("arm-region", settings, out=tmp_path_factory.mktemp("run"))


def test_the_report_and_the_live_page_warn_once_of_each_lost_mesh(run, caplog):
    visuals._warn.cache_clear()
    assert "absent.stl (not found)" in twin.write_report(run).read_text()
    server = viser.ViserServer(host="127.0.0.1", port=0, verbose=False)
    try:
        Stage(server, build_rig(read_stored(run.folder / "scenario.toml"))).close()
    finally:
        server.stop()
    (warning,) = (record.getMessage() for record in caplog.records if "twin" in record.name)
    assert "torn.dae (not readable)" in warning
    assert "package://elsewhere/absent.stl (not found)" in warning


def test_collada_is_drawn_in_metres_from_the_runs_own_copy(run):
    rig = build_rig(read_stored(run.folder / "scenario.toml"))
    with Camera(rig.task.model, rig.scene()) as camera:
        (mesh,) = (shape for shape in camera.shapes() if shape.kind == "mesh")
        assert trimesh.load_mesh(mesh.file).extents == pytest.approx([0.1, 0.2, 0.3])


def test_an_environment_renders(settings):
    with gymnasium.make("RehabTwin/Gains-v0", settings=settings, render_mode="rgb_array") as env:
        env.reset(seed=0)
        assert np.ptp(env.render()) > 100


def test_a_failed_picture_leaves_the_rest_of_the_report(run, tmp_path, monkeypatch):
    monkeypatch.setattr(Camera, "shoot", lambda *_: 1 / 0)
    page = twin.write_report(run, out=tmp_path / "report.html").read_text()
    assert "could not be drawn" in page
    assert "true_peak_force_n" in page
