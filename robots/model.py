"""The controllers' own model of a robot: kinematics and gravity, from its URDF.

The base frame is the URDF's root link, with z up. It is the world frame of the whole project.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np
import pinocchio as pin

from robots.description import Description, per_joint
from robots.errors import InputError, suggest
from robots.interface import Array, RobotSpec, SensorSpec

_ALIGNED = pin.ReferenceFrame.LOCAL_WORLD_ALIGNED
_TOOL_GUARD = 0.03  # m


@dataclass(slots=True, eq=False)
class ToolState:
    """The robot at one set of joint positions, in the base frame.

    Attributes:
        position: The tool's origin, (3,), m.
        rotation: Takes a vector from the tool frame to the base frame, (3, 3).
        jacobian: Joint velocities to the tool's linear, then angular velocity, (6, n).
        gravity: Joint torques that carry the robot's own weight, (n,).
    """

    position: Array
    rotation: Array
    jacobian: Array
    gravity: Array


class RobotModel:
    """A robot on a fixed base.

    Attributes:
        description: What it was built from.
        joints: Names of the driven joints, base to tool.
        pinocchio: The Pinocchio model, with payload and rotor inertia.
        driven: Pinocchio's index of each of `joints`.
        free: Pinocchio's index of each floating joint. Only a closed chain has any.
        loops: Pinocchio's frames that a ball joint ties together, in pairs.
        guards: The radius in m of each guard sphere, by link. The tool always has one.
    """

    def __init__(self, description: Description) -> None:
        self.description = description
        if description.loops and type(self).configuration is RobotModel.configuration:
            raise InputError(
                f"robot '{description.name}' has robot.loops, and this rig needs an open chain; "
                "choose another robot"
            )
        model = self.pinocchio = _load(description)
        moving = range(1, model.njoints)
        self.free = [joint for joint in moving if _floats(model, joint)]
        self.driven = [joint for joint in moving if _is_driven(model, joint)]
        self.joints: tuple[str, ...] = tuple(model.names[joint] for joint in self.driven)
        self.loops = [
            (self.link(one, "robot.loops"), self.link(other, "robot.loops"))
            for one, other in description.loops.items()
        ]
        self._places = [model.idx_qs[joint] for joint in self.driven]
        self._speeds = [model.idx_vs[joint] for joint in self.driven]
        self._tool = self.link(description.tool, "robot.tool")
        self.guards = dict(description.guards)
        self.guards.setdefault(description.tool, _TOOL_GUARD)
        self._guards = [self.link(link, "robot.guards") for link in self.guards]
        tool = model.frames[self._tool]
        load = pin.Inertia(description.payload, np.zeros(3), np.zeros((3, 3)))
        model.inertias[tool.parentJoint] += tool.placement.act(load)
        model.armature[self._speeds] = self.setting("rotor_inertia")
        self._data = model.createData()
        # These are views of Pinocchio's memory; fetching them anew costs more than the kinematics.
        self._guard_origins = [self._data.oMf[frame].translation for frame in self._guards]
        self._link_poses: dict[str, tuple[int, Array, Array]] = {}
        tool_pose = self._data.oMf[self._tool]
        self._tool_origin, self._tool_rotation = tool_pose.translation, tool_pose.rotation

    def setting(self, key: str) -> Array:
        """Return a per-joint setting of the description, (n,)."""
        return per_joint(getattr(self.description, key), len(self.joints), f"robot.{key}")

    def spec(self, sensors: tuple[SensorSpec, ...]) -> RobotSpec:
        """Return the robot's spec when it is fitted with `sensors`."""
        model = self.pinocchio
        limits = np.array(
            [
                model.lowerPositionLimit[self._places],
                model.upperPositionLimit[self._places],
                model.velocityLimit[self._speeds],
                model.effortLimit[self._speeds],
                self.setting("max_torque_rate"),
            ]
        )
        limits.setflags(write=False)
        lower, upper, max_speed, max_torque, max_torque_rate = limits
        return RobotSpec(
            name=self.description.name,
            joints=self.joints,
            prismatic=tuple(slides for _, slides in joint_axes(model, self.driven)),
            modes=frozenset(self.description.modes),
            rate=self.description.rate,
            lower=lower,
            upper=upper,
            max_speed=max_speed,
            max_torque=max_torque,
            max_torque_rate=max_torque_rate,
            sensors=sensors,
        )

    def at(self, position: Array) -> ToolState:
        """Evaluate the model at joint positions (n,)."""
        model, data = self.pinocchio, self._data
        jacobian = pin.computeFrameJacobian(model, data, position, self._tool, _ALIGNED)
        return ToolState(
            self._tool_origin.copy(),
            self._tool_rotation.copy(),
            jacobian.reshape(6, -1),
            pin.computeGeneralizedGravity(model, data, position).copy(),
        )

    def at_link(self, position: Array, link: str) -> ToolState:
        """Evaluate the model at joint positions (n,), as if `link` were the tool."""
        model, data = self.pinocchio, self._data
        if link not in self._link_poses:
            frame = model.getFrameId(link, pin.BODY)
            self._link_poses[link] = (frame, data.oMf[frame].translation, data.oMf[frame].rotation)
        frame, origin, rotation = self._link_poses[link]
        jacobian = pin.computeFrameJacobian(model, data, position, frame, _ALIGNED)
        gravity = pin.computeGeneralizedGravity(model, data, position)
        return ToolState(origin.copy(), rotation.copy(), jacobian.reshape(6, -1), gravity.copy())

    def inverse_mass(self, position: Array) -> Array:
        """Return the inverse (n, n) of an open chain's mass matrix, with its rotors."""
        upper = np.triu(pin.computeMinverse(self.pinocchio, self._data, position))
        return upper + np.triu(upper, 1).T

    def inertial_torque(self, position: Array, velocity: Array, acceleration: Array) -> Array:
        """Return the joint torques (n,) that a motion takes, beside gravity and friction."""
        model, data = self.pinocchio, self._data
        whole = pin.rnea(model, data, position, velocity, acceleration).copy()
        return whole - pin.computeGeneralizedGravity(model, data, position)

    def configuration(self, position: Array) -> Array:
        """Return Pinocchio's configuration at joint positions (n,). A closed chain adds to them."""
        return position

    def guard_points(self, position: Array) -> Array:
        """Return the centres of the guard spheres, (g, 3), m."""
        pin.framesForwardKinematics(self.pinocchio, self._data, position)
        return np.array(self._guard_origins).reshape(-1, 3)

    def guard_jacobian(self, position: Array, guard: int) -> Array:
        """Return the map from joint velocities to one guard sphere's velocity, (3, n)."""
        frame = self._guards[guard]
        jacobian = pin.computeFrameJacobian(self.pinocchio, self._data, position, frame, _ALIGNED)
        return jacobian.reshape(6, -1)[:3]

    def solve(self, point: Array, rotation: Array, guess: Array) -> Array | None:
        """Return joint positions near `guess` and in range that give the tool a pose, or None."""
        model, position = self.pinocchio, np.array(guess, dtype=float)
        for _ in range(200):
            tool = self.at(position)
            error = np.concatenate([point - tool.position, pin.log3(rotation @ tool.rotation.T)])
            if np.abs(error).max() < 1e-7:
                return position
            damped = tool.jacobian @ tool.jacobian.T + 1e-4 * np.eye(6)
            step = tool.jacobian.T @ np.linalg.solve(damped, error)
            position += step * min(1.0, 0.2 / np.abs(step).max(initial=1e-12))
            position = position.clip(model.lowerPositionLimit, model.upperPositionLimit)
        return None

    def link_motion(self, position: Array, link: str) -> tuple[Array, Array]:
        """Return a link's rotation (3, 3) and Jacobian (6, n), as `ToolState` gives the tool's."""
        state = self.at_link(position, link)
        return state.rotation, state.jacobian

    def wrench_map(self, position: Array, link: str) -> Array:
        """Return the map (6, n) from a wrench, in a link's own frame, to joint torques."""
        rotation, jacobian = self.link_motion(position, link)
        return (rotation.T @ jacobian.reshape(2, 3, -1)).reshape(6, -1)

    def link(self, name: str, key: str) -> int:
        """Return Pinocchio's frame of a link that the setting `key` names."""
        links = {f.name: i for i, f in enumerate(self.pinocchio.frames) if f.type == pin.BODY}
        if name not in links:
            raise InputError(f"{key}: the URDF has no link '{name}'; {suggest(name, links)}")
        return links[name]


def joint_axes(model: pin.Model, joints: Sequence[int]) -> list[tuple[Array, bool]]:
    """Return the axis (3,) of Pinocchio's `joints` in their own frames, and whether they slide."""
    data, zero = model.createData(), pin.neutral(model)
    axes = []
    for joint in joints:
        jacobian = pin.computeJointJacobian(model, data, zero, joint).reshape(6, -1)
        motion = jacobian[:, model.idx_vs[joint]]
        slides = not motion[3:].any()
        axes.append((np.array(motion[:3] if slides else motion[3:]), slides))
    return axes


def _floats(model: pin.Model, joint: int) -> bool:
    return bool(model.nvs[joint] == 6 and not model.parents[joint])


def _is_driven(model: pin.Model, joint: int) -> bool:
    index = model.idx_vs[joint]
    return bool(
        model.nqs[joint] == 1 and min(model.effortLimit[index], model.velocityLimit[index]) > 0
    )


def _load(description: Description) -> pin.Model:
    path = description.urdf_path
    try:
        root = description.read_urdf()
        # Parsed here first: the URDF library reports its errors on the console, not to us.
        model = pin.buildModelFromXML(ElementTree.tostring(root, encoding="unicode"))
    except (OSError, ElementTree.ParseError, ValueError) as error:
        raise InputError(f"robot.urdf: cannot load {path} ({error}); correct the file") from None
    for joint, name in enumerate(model.names[1:], start=1):
        passive = description.loops and (model.nqs[joint] == 1 or _floats(model, joint))
        if not (passive or _is_driven(model, joint)):
            raise InputError(
                f"robot.urdf: make joint '{name}' of {path} revolute or prismatic, with a range "
                "and with effort and velocity limits above zero"
            )
    return model
