"""A private, silent PyBullet client."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pinocchio as pin

from robots.errors import InputError
from robots.interface import Array


@contextmanager
def _silenced(descriptor: int) -> Iterator[None]:
    """Discard what C code prints: the engine's banner and remarks bypass `sys.stdout`."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, ValueError):
            stream.flush()
    saved, null = os.dup(descriptor), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(null, descriptor)
        yield
    finally:
        if sys.platform != "win32":
            import ctypes

            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, descriptor)
        os.close(saved)
        os.close(null)


with _silenced(2):
    import pybullet

GRAVITY = 9.81  # m/s^2, as in Pinocchio


class Engine:
    """One physics world. Pass `id` as `physicsClientId` to every PyBullet call."""

    def __init__(self, step: float = 0.001) -> None:
        self.id: int = pybullet.connect(pybullet.DIRECT)
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        pybullet.setGravity(0, 0, -GRAVITY, physicsClientId=self.id)
        pybullet.setPhysicsEngineParameter(
            fixedTimeStep=step,
            # The default ends the solver while gears still slip by a tenth of the acceleration.
            solverResidualThreshold=1e-12,
            deterministicOverlappingPairs=1,
            enableFileCaching=0,
            physicsClientId=self.id,
        )

    @property
    def scratch(self) -> Path:
        """A folder for files that must last as long as the world."""
        self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="twin-")
        return Path(self._scratch.name)

    def load(
        self,
        urdf: Path | str,
        pose: pin.SE3 | None = None,
        *,
        visible: bool = False,
        fixed: bool = True,
    ) -> int:
        """Load a URDF file, or URDF text, with free, undamped joints."""
        if isinstance(urdf, str):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "body.urdf"
                path.write_text(urdf, encoding="utf-8")
                return self.load(path, pose, visible=visible, fixed=fixed)
        pose = pin.SE3.Identity() if pose is None else pose
        flags = pybullet.URDF_USE_INERTIA_FROM_FILE | pybullet.URDF_IGNORE_COLLISION_SHAPES
        try:
            with _silenced(1):
                body: int = pybullet.loadURDF(
                    str(urdf),
                    pose.translation,
                    quaternion(pose.rotation),
                    useFixedBase=fixed,
                    flags=flags if visible else flags | pybullet.URDF_IGNORE_VISUAL_SHAPES,
                    physicsClientId=self.id,
                )
        except pybullet.error:
            raise InputError(f"PyBullet cannot load {urdf}; check it and its mesh files") from None
        if not fixed:
            pybullet.changeDynamics(
                body, -1, linearDamping=0, angularDamping=0, physicsClientId=self.id
            )
        for link in range(pybullet.getNumJoints(body, physicsClientId=self.id)):
            pybullet.changeDynamics(
                body,
                link,
                linearDamping=0,
                angularDamping=0,
                jointDamping=0,
                physicsClientId=self.id,
            )
            self.lock(body, link, 0.0)
        return body

    def iterate(self, most: int) -> None:
        """Limit the constraint solver's iterations in a step."""
        pybullet.setPhysicsEngineParameter(numSolverIterations=most, physicsClientId=self.id)

    def joints(self, body: int) -> dict[str, int]:
        """Return the engine's index of each joint, by name."""
        return self._names(body, 1)

    def links(self, body: int) -> dict[str, int]:
        """Return the engine's index of each link but the base, by name."""
        return self._names(body, 12)

    def place(self, body: int, joints: list[int], positions: Array) -> None:
        """Put joints at positions, at rest."""
        for joint, position in zip(joints, positions, strict=True):
            pybullet.resetJointState(body, joint, position, physicsClientId=self.id)

    def lock(self, body: int, joint: int, torque: float) -> None:
        """Keep a joint where it is with at most `torque`; 0 frees it."""
        # By position: a motor that only asks for zero speed creeps by the solver's residual.
        position = pybullet.getJointState(body, joint, physicsClientId=self.id)[0]
        pybullet.setJointMotorControl2(
            body, joint, pybullet.POSITION_CONTROL, position, force=torque, physicsClientId=self.id
        )

    def add_rotors(self, joints: list[tuple[int, int]], inertias: Array) -> None:
        """Gear a flywheel of the given reflected inertia, kg m^2, to each (body, joint).

        PyBullet has no rotor inertia. Adding it to the links would also load the joints before
        them; flywheels give each joint its own and nothing else.
        """
        geared = np.flatnonzero(inertias > 0).tolist()
        if not geared:
            return
        parts = [_inert_link("frame", 0.0)]
        for joint in geared:
            parts.append(_inert_link(f"rotor{joint}", inertias[joint]))
            parts.append(
                f'<joint name="shaft{joint}" type="continuous"><parent link="frame"/>'
                f'<child link="rotor{joint}"/><axis xyz="0 0 1"/></joint>'
            )
        rotors = self.load(f'<robot name="rotors">{"".join(parts)}</robot>')
        shafts = self.joints(rotors)
        for joint in geared:
            gear = pybullet.createConstraint(
                *joints[joint],
                rotors,
                shafts[f"shaft{joint}"],
                pybullet.JOINT_GEAR,
                [0, 0, 1],
                [0, 0, 0],
                [0, 0, 0],
                physicsClientId=self.id,
            )
            pybullet.changeConstraint(gear, gearRatio=-1, maxForce=1e6, physicsClientId=self.id)

    def close(self) -> None:
        """Free the world. May be called twice."""
        if self.id >= 0:
            pybullet.disconnect(physicsClientId=self.id)
            self.id = -1
        if self._scratch is not None:
            self._scratch.cleanup()

    def _names(self, body: int, column: int) -> dict[str, int]:
        count = pybullet.getNumJoints(body, physicsClientId=self.id)
        infos = (pybullet.getJointInfo(body, i, physicsClientId=self.id) for i in range(count))
        return {info[column].decode(): info[0] for info in infos}


def quaternion(rotation: Array) -> Array:
    """Return a rotation matrix as the engine's (x, y, z, w)."""
    return np.array(pin.Quaternion(np.array(rotation)).coeffs())


def _inert_link(name: str, inertia: float) -> str:
    moments = " ".join(f'i{axis}{axis}="{inertia}"' for axis in "xyz")
    return (
        f'<link name="{name}"><inertial><mass value="1"/>'
        f'<inertia {moments} ixy="0" ixz="0" iyz="0"/></inertial></link>'
    )
