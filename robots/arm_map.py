"""Between the angles of a person's arm and the joints of the exoskeleton around it.

A pose is the five angles of `ARM_ANGLES`, in rad. At zero the arm hangs, thumb forward, and a
positive angle is the same motion on either side. Rotations here are those of a right arm.
"""

import numpy as np

from robots.errors import InputError, suggest
from robots.exoskeleton import DISTAL, SHOULDERS, Exoskeleton
from robots.interface import Array

ARM_ANGLES = (*SHOULDERS[0], *DISTAL)

# For each order of `SHOULDERS`, the axes of the first two hinges. Both turn about the negative
# axis; the third hinge is the arm's own z axis, inward positive.
_SWINGS = ((1, 0), (2, 1), (0, 1))


def turn(axis: int, angle: Array | float) -> Array:
    """Return rotations (..., 3, 3) about the x, y or z axis (0, 1, 2) by angles (...), rad."""
    cosine, sine = np.cos(angle), np.sin(angle)
    i, j = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.zeros((*cosine.shape, 3, 3))
    matrix[..., axis, axis] = 1.0
    matrix[..., i, i] = matrix[..., j, j] = cosine
    matrix[..., j, i], matrix[..., i, j] = sine, -sine
    return matrix


def shoulder_rotation(angles: Array, order: int = 0) -> Array:
    """Return the upper arm's orientation (..., 3, 3) for angles (..., 3) in `SHOULDERS[order]`."""
    return _swing(angles, order) @ turn(2, angles[..., 2])


def shoulder_angles(rotation: Array, order: int = 0, span: Array | None = None) -> Array:
    """Undo `shoulder_rotation`, within the lowest and highest angles `span` (2, 3) if given."""
    x, y, z = (rotation[..., row, 2] for row in range(3))
    angles = np.zeros((*x.shape, 3))
    if order == 0:
        angles[..., 0], angles[..., 1] = np.arctan2(-x, z), np.arctan2(y, np.hypot(x, z))
    elif order == 1:
        angles[..., 0], angles[..., 1] = np.arctan2(y, -x + 1e-12), np.arctan2(np.hypot(x, y), z)
    else:
        angles[..., 0], angles[..., 1] = np.arctan2(y, z), np.arctan2(-x, np.hypot(y, z))
    # No first hinge reaches 90 degrees backwards, and some pass 180 forwards.
    angles[..., 0] += 2 * np.pi * (angles[..., 0] < -0.75 * np.pi)
    if span is not None:
        # Clipped before the twist is found, so that the twist makes up for a hanging arm's plane.
        angles = angles.clip(*span)
    front = (rotation[..., None, :, 0] @ _swing(angles, order))[..., 0, :]
    angles[..., 2] = np.arctan2(front[..., 1], front[..., 0])
    return angles


def _swing(angles: Array, order: int) -> Array:
    first, second = _SWINGS[order]
    return turn(first, -angles[..., 0]) @ turn(second, -angles[..., 1])


class ArmMap:
    """Converts poses of the arm to joint positions and back, one or many at a time.

    Attributes:
        names: The arm's angles that the robot moves, in its own kind of shoulder.
        indices: The joint that follows each of `names`.
        rest: Joint positions (n,), which those that follow no angle keep.
        held: For each of a pose's angles, whether the robot has no joint to change it, (5,).
    """

    def __init__(
        self,
        exoskeleton: Exoskeleton,
        joints: tuple[str, ...],
        rest: Array,
        span: Array,
        start: Array | float = 0.0,
    ) -> None:
        """Take the robot's joint names, and their lowest and highest positions as `span` (2, n).

        The angles that the robot holds keep their values of the pose `start` (5,).
        """
        couplings = exoskeleton.angles
        self._order = max(range(3), key=lambda i: len(couplings.keys() & SHOULDERS[i]))
        own = (*SHOULDERS[self._order], *DISTAL)
        self.names = tuple(name for name in own if name in couplings)
        self.indices = [joint_index(couplings[n].joint, joints, "angles") for n in self.names]
        self.rest, self._joint_span = rest, span
        self._columns = [own.index(name) for name in self.names]
        self._signs = np.array([float(couplings[name].sign) for name in self.names])
        self._offsets = np.array([couplings[name].offset for name in self.names])
        self.held = np.array(exoskeleton.held)
        self._held_pose = np.where(self.held, start, 0.0)
        self._span = np.tile(self._held_pose, (2, 1))
        ends = (span[:, self.indices] - self._offsets) * self._signs
        self._span[:, self._columns] = np.sort(ends, axis=0)

    def joints(self, pose: Array) -> Array:
        """Return the joint positions (..., n) within range that come nearest poses (..., 5)."""
        shoulder = shoulder_angles(shoulder_rotation(pose), self._order, self._span[:, :3])
        own = np.concatenate([shoulder, pose[..., 3:]], axis=-1).clip(*self._span)
        position = np.broadcast_to(self.rest, (*pose.shape[:-1], len(self.rest))).copy()
        position[..., self.indices] = self._offsets + self._signs * own[..., self._columns]
        return position

    def pose(self, position: Array) -> Array:
        """Return the arm's poses (..., 5) at joint positions (..., n), if no cuff gives."""
        own = np.empty((*position.shape[:-1], len(ARM_ANGLES)))
        own[...] = self._held_pose
        own[..., self._columns] = (position[..., self.indices] - self._offsets) * self._signs
        own[..., :3] = shoulder_angles(shoulder_rotation(own, self._order))
        return own


def joint_index(name: str, joints: tuple[str, ...], key: str) -> int:
    """Return the index of a joint that the setting `robot.exoskeleton.<key>` names."""
    if name not in joints:
        raise InputError(
            f"robot.exoskeleton.{key}: the URDF has no joint '{name}'; {suggest(name, joints)}"
        )
    return joints.index(name)
