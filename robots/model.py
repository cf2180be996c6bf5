"""The controllers' own model of a robot: kinematics and gravity, from its URDF.

The base frame is the URDF's root link, with z up. It is the world frame of the whole project.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pinocchio as pin

from robots import urdf
from robots.blocks import damped_least_squares
from robots.description import Description, builtin_robots, per_joint
from robots.errors import InputError, suggest
from robots.interface import Array, RobotSpec, SensorSpec

_log = logging.getLogger(__name__)

_ALIGNED = pin.ReferenceFrame.LOCAL_WORLD_ALIGNED
_TOOL_GUARD = 0.03  # m
_ITERATIONS = 200  # of the inverse kinematics
_CONVERGED = 1e-7  # m or rad at the tool
_STALLED = 1e-10  # rad or m at the joints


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


@dataclass(frozen=True, eq=False)
class Solution:
    """How near the tool came to a pose.

    Attributes:
        position: Joint positions, (n,).
        distance: What is left between the tool and the point, m.
        angle: What is left to turn, rad.
    """

    position: Array
    distance: float
    angle: float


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
        found = self.inverse_kinematics(point, rotation, guess)
        return found.position if max(found.distance, found.angle) < 2 * _CONVERGED else None

    def inverse_kinematics(
        self,
        point: Array,
        rotation: Array | None,
        guess: Array,
        limits: tuple[Array, Array] | None = None,
    ) -> Solution:
        """Bring the tool as near to a pose as damped least squares can.

        Args:
            point: Where the tool's origin is to be, (3,), m.
            rotation: Its rotation (3, 3), or None if any will do.
            guess: Joint positions (n,) to start from.
            limits: Lowest and highest joint positions, each (n,). By default the URDF's.
        """
        model = self.pinocchio
        lower, upper = limits or (model.lowerPositionLimit, model.upperPositionLimit)
        position = np.array(guess, dtype=float)
        for remaining in reversed(range(_ITERATIONS)):
            tool = self.at(position)
            error = point - tool.position
            if rotation is not None:
                error = np.concatenate([error, pin.log3(rotation @ tool.rotation.T)])
            if np.abs(error).max() < _CONVERGED or not remaining:
                break
            step = damped_least_squares(tool.jacobian[: len(error)], error, 1e-4)
            step *= min(1.0, 0.2 / np.abs(step).max(initial=1e-12))
            moved = (position + step).clip(lower, upper)
            if np.abs(moved - position).max() < _STALLED:
                break
            position = moved
        distance, angle = (float(np.linalg.norm(part)) for part in (error[:3], error[3:]))
        return Solution(position, distance, angle)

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
        if not description.loops:
            _refuse_gaps(root, description)
        # Parsed here first: the URDF library reports its errors on the console, not to us.
        model = pin.buildModelFromXML(ElementTree.tostring(root, encoding="unicode"))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"robot.urdf: cannot load {path} ({error}); correct the file") from None
    for joint, name in enumerate(model.names[1:], start=1):
        if model.nqs[joint] != 1 and not _floats(model, joint):
            raise InputError(f"robot.urdf: make joint '{name}' of {path} revolute or prismatic")
    return model


def _refuse_gaps(root: ElementTree.Element, description: Description) -> None:
    """Name, all at once, what an open chain's URDF and settings lack."""
    joints = urdf.moving(root.findall("joint"))
    problems = [
        f"make joint '{joint.get('name')}' revolute, prismatic or fixed"
        for joint in root.findall("joint")
        if joint.get("type") not in (*urdf.MOVING, "fixed")
    ]
    problems += [
        f"joint '{joint.get('name')}' needs {' and '.join(missing)} above zero, in the URDF or "
        "under [robot.limits]"
        for joint in joints
        if (missing := urdf.missing_limits(joint))
    ]
    if not joints:
        problems.append(f"no joint moves the tool '{description.tool}'; choose another robot.tool")
    problems += [
        f"robot.{key} has {length} values; give one number, or {len(joints)} in a list"
        for key, length in description.per_joint_lists().items()
        if joints and length != len(joints)
    ]
    if problems:
        raise InputError(f"robot '{description.name}' ({description.urdf}): " + "; ".join(problems))
    if description.urdf not in builtin_robots() and (massless := urdf.massless_links(root)):
        _warn_massless(description.name, ", ".join(massless))


@cache
def _warn_massless(robot: str, links: str) -> None:
    _log.warning(
        "robot '%s' has links without mass, so their weight is not compensated: %s. Give them "
        "<inertial> in the URDF, or list them under [robot.masses]",
        robot,
        links,
    )
