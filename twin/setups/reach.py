"""Whether an end-effector robot can carry the hand along a path, and from which start pose."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

import numpy as np
import pinocchio as pin

from robots.interface import Array
from robots.model import RobotModel
from twin.safety.limits import Safety, Zone, command_range, joint_range
from twin.safety.zones import KeepOut

FULL_POSE = 6
"""Joints from which a robot holds its tool's orientation. With fewer, the tool turns freely."""

Orientation = Array | Literal["free"] | None
"""The tool's rotation (3, 3); or "free"; or None, to have one chosen."""

_TOLERANCE = 0.002  # m by which a robot of few joints may miss a point, such as off its plane
_EXACT = 2e-7  # m or rad
_RESERVE = 0.5  # of the force limit, which each joint must be able to hold at the tool
_AT_LIMIT = 1e-3  # rad or m
_GUESSES = 12  # random postures from which a start is sought
_ROLLS = np.radians([0, 90, -90, 180])  # about the tool's axis


class Obstacle(IntEnum):
    """What keeps the tool from a point. With a later one, the robot has come further."""

    POSITION = 0
    ORIENTATION = 1
    JOINT_LIMIT = 2
    ZONE = 3
    LOAD = 4
    SAFETY_LIMIT = 5


class Unreachable(Exception):
    """The tool cannot be at `point` (3,), m. `problem` completes a sentence about that point."""

    def __init__(self, point: Array, obstacle: Obstacle, problem: str) -> None:
        super().__init__(problem)
        self.point = point
        self.obstacle = obstacle
        self.problem = problem


@dataclass(frozen=True, eq=False)
class Start:
    """The robot at the path's first point.

    Attributes:
        position: Joint positions, (n,).
        rotation: The rotation (3, 3) that the tool keeps on the path; None if it turns freely.
        serves: Whether the tool is at that point, with no joint at its limit.
    """

    position: Array
    rotation: Array | None
    serves: bool = True


class Reach:
    """A robot among keep-out zones.

    Attributes:
        model: The robot.
        spec: Its limits.
        safety: The supervisor's.
        zones: Where it must not go.
        facing: A rotation (3, 3) whose z axis is the way that the tool should point.
        inner: The lowest and highest joint positions that are clear of the limits, each (n,).
    """

    def __init__(
        self, model: RobotModel, safety: Safety, zones: Sequence[Zone], facing: Array
    ) -> None:
        self.model = model
        self.spec = model.spec(())
        self.safety = safety
        self.zones = zones
        self.facing = facing
        self.inner = command_range(self.spec, Safety())
        self._keep_out = KeepOut(model, zones)

    def start(
        self, points: Array, posture: Array | None, orientation: Orientation, usual: Array | None
    ) -> Start:
        """Return a start that serves, or else the one that comes furthest; `follow` says why.

        Args:
            points: The path, (k, 3), m.
            posture: Joint positions (n,) near which the start is sought first.
            orientation: What is demanded of the tool.
            usual: If nothing is, the rotation (3, 3) that any robot tries first from `posture`.
        """
        tried: list[tuple[Obstacle, Start]] = []
        for start in self._starts(points[0], posture, orientation, usual):
            try:
                self.follow(points, start)
            except Unreachable as refusal:
                if not tried and refusal.obstacle > Obstacle.ZONE:
                    return start  # The posture is sound, and is not changed behind the user's back.
                tried.append((refusal.obstacle, start))
            else:
                return start
        if not tried:
            guess = self.guesses(1)[0] if posture is None else posture
            rotation = self.rotations(orientation)[0]
            nearest = self.model.inverse_kinematics(points[0], rotation, guess)
            return Start(nearest.position, rotation, serves=False)
        return max(tried, key=lambda entry: entry[0])[1]

    def follow(self, points: Array, start: Start) -> Array:
        """Return joint positions (k, n) along points (k, 3), or raise `Unreachable`."""
        if not start.serves:
            raise self._diagnose(points[0], start.rotation, start.position)
        lower, upper = joint_range(self.spec, self.safety)
        positions = [start.position]
        for point in points:
            position = self.solve(point, start.rotation, positions[-1])
            if position is None:
                raise self._diagnose(point, start.rotation, positions[-1])
            if self.load(position).max() > 1:
                joint = self.spec.joints[self.load(position).argmax()]
                problem = f"is too far out for the robot to bear the patient with '{joint}'"
                raise Unreachable(point, Obstacle.LOAD, problem)
            if ((position < lower) | (position > upper)).any():
                problem = "is outside safety.lower or safety.upper"
                raise Unreachable(point, Obstacle.SAFETY_LIMIT, problem)
            if self._keep_out.measure(position) < 0:
                problem = f"is too near the patient: {self._keep_out.nearest()}"
                raise Unreachable(point, Obstacle.ZONE, problem)
            positions.append(position)
        return np.array(positions[1:])

    def load(self, position: Array) -> Array:
        """Return the share (n,) of each joint's torque that own weight and the patient may take."""
        tool = self.model.at(position)
        hand = _RESERVE * self.safety.max_force * np.linalg.norm(tool.jacobian[:3], axis=0)
        return (np.abs(tool.gravity) + hand) / self.spec.max_torque

    def solve(
        self,
        point: Array,
        rotation: Array | None,
        guess: Array,
        limits: tuple[Array, Array] | None = None,
    ) -> Array | None:
        """Return joint positions (n,) near `guess` that bring the tool to a pose, or None."""
        found = self.model.inverse_kinematics(point, rotation, guess, limits)
        tolerance = _TOLERANCE if rotation is None else _EXACT
        return found.position if max(found.distance, found.angle) < tolerance else None

    def guesses(self, count: int) -> Array:
        """Return joint positions (count, n) all over the range, the same at every call."""
        lower, upper = self.inner
        middle = (lower + upper) / 2
        half = np.minimum((upper - lower) / 2, np.pi)
        shares = np.random.default_rng(0).uniform(-1, 1, (count, len(middle)))
        return middle + half * shares

    def rotations(self, orientation: Orientation) -> list[Array | None]:
        """Return the tool's rotations that will do, the best first."""
        if isinstance(orientation, np.ndarray):
            return [orientation]
        if orientation == "free" or len(self.spec.joints) < FULL_POSE:
            return [None]
        onto_z = pin.Quaternion.FromTwoVectors(self._tool_axis(), np.array([0.0, 0, 1])).matrix()
        return [self.facing @ pin.rpy.rpyToMatrix(0, 0, roll) @ onto_z for roll in _ROLLS]

    def _tool_axis(self) -> Array:
        """Return the way (3,) in which the tool points, in its own frame: along the last axis."""
        model, position = self.model.pinocchio, self.guesses(1)[0]
        tool = self.model.at(position)
        data = model.createData()
        pin.forwardKinematics(model, data, position)
        # The nearest joint behind the tool tells which end of that axis is the outer one.
        ways = (tool.position - joint.translation for joint in reversed(list(data.oMi)))
        outward = next((way for way in ways if np.linalg.norm(way) > 1e-3), tool.rotation[:, 2])
        outward = outward / np.linalg.norm(outward)
        along = tool.jacobian[3:, -1] @ outward
        axis = np.sign(along) * tool.jacobian[3:, -1] if abs(along) > 0.5 else outward
        return (tool.rotation.T @ axis).round(6)

    def _starts(
        self, point: Array, posture: Array | None, orientation: Orientation, usual: Array | None
    ) -> Iterator[Start]:
        rotations = self.rotations(orientation)
        if posture is not None:
            for rotation in [usual, rotations[0]] if orientation is None else rotations:
                position = self.solve(point, rotation, posture)
                if position is not None and not self._at_limit(position):
                    yield Start(position, rotation)
        guesses = self.guesses(_GUESSES)
        for rotation in rotations:
            for guess in guesses if posture is None else [posture, *guesses]:
                if (position := self.solve(point, rotation, guess, self.inner)) is not None:
                    yield Start(position, rotation)

    def _at_limit(self, position: Array) -> list[str]:
        """Return the joints that stand at an end of their range."""
        room = np.minimum(position - self.spec.lower, self.spec.upper - position)
        return [self.spec.joints[joint] for joint in np.flatnonzero(room < _AT_LIMIT)]

    def _diagnose(self, point: Array, rotation: Array | None, guess: Array) -> Unreachable:
        """Find out why the tool does not get to a pose, by dropping one demand after another."""
        far = np.where(self.spec.prismatic, 0.0, np.inf)  # A slide's travel is its reach.
        unlimited = (self.spec.lower - far, self.spec.upper + far)
        free = self.solve(point, rotation, guess, unlimited)
        if free is not None:
            beyond = (free < self.inner[0]) | (free > self.inner[1])
            if joints := [f"'{self.spec.joints[joint]}'" for joint in np.flatnonzero(beyond)]:
                problem = f"would take {' and '.join(joints)} to the joint's limit"
                return Unreachable(point, Obstacle.JOINT_LIMIT, problem)
        gap = min(
            self.model.inverse_kinematics(point, None, other, unlimited).distance
            for other in (guess, *self.guesses(2))
        )
        if gap >= _TOLERANCE:
            problem = f"is {1000 * gap:.0f} mm out of the robot's reach"
            return Unreachable(point, Obstacle.POSITION, problem)
        if rotation is None:
            problem = "is in reach only past a joint's limit or a singular pose"
            return Unreachable(point, Obstacle.JOINT_LIMIT, problem)
        problem = "is in reach, but not with the tool's orientation (see layout.tool_rotation)"
        return Unreachable(point, Obstacle.ORIENTATION, problem)
