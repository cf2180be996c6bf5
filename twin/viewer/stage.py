"""The robot, the patient, the path and the region in three dimensions."""

import logging
from collections.abc import Mapping

import numpy as np
import trimesh
import viser

from robots.interface import Array
from twin.rigs.rig import Rig
from twin.sim.camera import Camera, Shape

_log = logging.getLogger(__name__)

_FIELD_OF_VIEW = 0.85  # rad
_PATH_TIME, _PATH_STEP = 60.0, 0.1  # s of the exercise that are drawn, and between points
_BLUE = (31, 119, 180)


class Stage:
    """Mirrors a camera's world in the browser."""

    def __init__(self, server: viser.ViserServer, rig: Rig) -> None:
        self._rig, self._scene = rig, rig.scene()
        self._camera = Camera(rig.task.model, self._scene)
        scene = server.scene
        server.initial_camera.position = tuple(self._scene.eye)
        server.initial_camera.look_at = tuple(self._scene.focus)
        server.initial_camera.fov = _FIELD_OF_VIEW

        @server.on_client_connect
        def aim(client: viser.ClientHandle) -> None:
            # Again, since a slow browser can apply the first before it knows which way is up.
            client.camera.position, client.camera.look_at = self._scene.eye, self._scene.focus

        self._links: dict[tuple[int, int], viser.FrameHandle] = {}
        for number, shape in enumerate(self._camera.shapes()):
            name = "/link{}_{}".format(*shape.link)
            if shape.link not in self._links:
                self._links[shape.link] = scene.add_frame(name, show_axes=False)
            try:
                mesh = _mesh(shape)
            except Exception as error:  # This reader may refuse a file that the engine's took.
                _log.warning("the mesh %s is not drawn: %s", shape.file, error)
                continue
            scene.add_mesh_simple(
                f"{name}/shape{number}",
                mesh.vertices,
                mesh.faces,
                color=shape.colour[:3],
                flat_shading=shape.kind == "box",
                cast_shadow=False,
                receive_shadow=False,
            )
        if (trace := rig.exercise.trace()) is None:
            trace = self._asked_path()
        if np.ptp(trace, axis=0).any():
            segments = np.stack([trace[:-1], trace[1:]], axis=1)
            scene.add_line_segments("/path", segments, _BLUE, thickness=0.004)
        self._region = scene.add_icosphere("/region", color=_BLUE, opacity=0.25, visible=False)

    def show(self, values: Mapping[str, float]) -> None:
        """Pose everything from one cycle's channels."""
        self._camera.pose(self._rig.poses(self._scene, values))
        for link, frame in self._links.items():
            frame.position, (x, y, z, w) = self._camera.link_pose(link)
            frame.wxyz = (w, x, y, z)
        if region := self._rig.exercise.region(values):
            self._region.position, self._region.scale = region
        self._region.visible = region is not None

    def close(self) -> None:
        """Free the camera's world."""
        self._camera.close()

    def _asked_path(self) -> Array:
        """Return where the exercise asks the palm or the ball of the foot to go, (k, 3) m."""
        limb, base = self._scene.limb, self._scene.limb_base
        clocks = np.arange(0.0, min(self._rig.scenario.duration, _PATH_TIME), _PATH_STEP)
        points = np.array(
            [limb.locate(limb.anatomy.tip, self._rig.exercise.limb_pose(t)) for t in clocks]
        )
        return points @ base.rotation.T + base.translation


def _mesh(shape: Shape) -> trimesh.Trimesh:
    size = shape.size
    if shape.kind == "box":
        mesh = trimesh.creation.box(size)
    elif shape.kind == "sphere":
        mesh = trimesh.creation.icosphere(2, size[0])
    elif shape.kind == "capsule":
        mesh = trimesh.creation.capsule(size[0], size[1], (16, 16))
    elif shape.kind == "cylinder":
        # Split at the rims, or they would be shaded as if round.
        mesh = trimesh.creation.cylinder(size[1], size[0], 24)
        side = np.abs(mesh.face_normals[:, 2]) < 0.5
        mesh = trimesh.util.concatenate(mesh.submesh([side.nonzero()[0], (~side).nonzero()[0]]))
    else:
        mesh = trimesh.load_mesh(shape.file, skip_materials=True).apply_scale(size)
    return mesh.apply_transform(shape.placement)
