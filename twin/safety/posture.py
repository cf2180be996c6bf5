"""Estimating the limb's joint angles from the robot's pose, the cuffs' wrenches and goniometers.

Each cycle takes one Gauss-Newton step of the weighted least squares

    min over (angles, shift):  |p + F / k - x(angles) - shift|^2 / s_x^2
                             + |M - M(angles)|^2 / (k_r s_r)^2
                             + |goniometers - angles|^2 / s_g^2  +  |shift|^2 / s_b^2  +  w E

where p, F and M are a cuff's origin, force and moment, k and k_r its stiffness, x the point of the
limb that it holds, and `shift` the displacement of the limb's base from where the layout puts it.
E, the potential energy of weight, tissue and cushions, settles what nothing measures: a relaxed
elbow hangs low, and of a straight arm's joints the softest is twisted.
"""

import math
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
from numba import njit

from controllers.blocks import low_pass
from human_models.anatomy.parts import mirrored
from robots import Observation, RobotSpec
from robots.interface import Array
from robots.model import ToolState
from twin.safety.limb import LimbModel

Table = Any  # a structured array of one of the types below

_POSITION_SD = 0.003  # m
_TURN_SD = 0.04  # rad
_GONIOMETER_SD = 0.01  # rad
_CUSHION_SD = 0.02  # m
_STEP_SD = 0.4  # rad; it damps a step in a direction that nothing measures
_SHIFT_SD = 0.02  # m
_ENERGY_WEIGHT = 0.5  # 1/J
_LONGEST_STEP = 0.3  # rad
_FIRST_STEPS = 20
_GONIOMETER_AGE = 0.05  # s
_GRAVITY = 9.81  # m/s^2

_JOINT = np.dtype(
    [(name, "f8", (3,)) for name in ("offset", "direction", "centre")]  # in the limb's own frames
    + [(name, "f8") for name in ("mass", "start", "prior", "goniometer", "floor")]
    + [("origin", "f8", (3,)), ("axis", "f8", (3,)), ("rotation", "f8", (3, 3))]  # base frame
    + [("lever", "f8", (3,)), ("weight", "f8")]  # outputs
)
_GRIP = np.dtype(
    [
        ("joint", "i8"),
        ("point", "f8", (3,)),  # in the limb's link
        ("axes", "f8", (3, 3)),  # columns: the cuff's axes while it is untwisted, likewise
        ("stiffness", "f8"),
        ("alignment", "f8", (3,)),
        ("smoothing", "f8", (6,)),  # a cuff's damping delays its give, as a low-pass would
        ("elastic", "f8", (6,)),  # the part of its wrench that the springs bear
        ("origin", "f8", (3,)),  # the cuff's present pose on the robot
        ("rotation", "f8", (3, 3)),
    ]
)


class Posture:
    """Follows the limb's angles.

    Attributes:
        angles: The estimate, with the cuffs giving as their stiffness says, (n,) rad.
        rigid_angles: The same if the cuffs do not give at all, (n,) rad. Where the limb can
            swivel in a cuff, that would leave the pose open, and these are `angles`.
        levers: The velocity of the hand or foot for each joint's, (n, 3) m/rad, in the base frame.
        weight_torque: The torque of the limb's weight about each joint, (n,) N m.
    """

    def __init__(self, model: LimbModel, spec: RobotSpec, frames: Sequence[ToolState]) -> None:
        """Take the cuffs' `frames` at the task's start, where they are untwisted."""
        anatomy = model.bones.anatomy
        count = len(anatomy.joints)
        self._joints = joints = np.zeros(count, _JOINT)
        joints["direction"] = [mirrored(j.axis, model.bones.patient.side) for j in anatomy.joints]
        for name in ("offset", "centre", "mass"):
            joints[name] = [getattr(link, name) for link in anatomy.links]
        joints["start"] = model.start
        joints["prior"] = [_ENERGY_WEIGHT * (0.01 + joint.stiffness) for joint in anatomy.joints]
        joints["goniometer"] = np.nan
        joints["floor"] = -np.inf
        for joint, height in model.floors.items():
            joints["floor"][model.bones.joints.index(joint)] = height
        self.levers = joints["lever"]
        self.weight_torque = joints["weight"]
        self._base = np.vstack([model.base.rotation, model.base.translation])
        # The angles, then the base's shift: first for rigid cuffs, then for elastic ones.
        bound = all(all(cuff.alignment) for cuff in model.cuffs)
        self._states = np.tile(np.append(model.start, np.zeros(3)), (1 + bound, 1))
        self.rigid_angles = self._states[0, :count]
        self.angles = self._states[-1, :count]
        _forward_kinematics(joints, self._base, self._states[-1])

        self._grips = np.zeros(len(model.cuffs), _GRIP)
        for grip, cuff, frame in zip(self._grips, model.cuffs, frames, strict=True):
            grip["joint"], grip["point"] = model.bones.landmarks[cuff.landmark]
            grip["axes"] = joints["rotation"][grip["joint"]].T @ frame.rotation
            grip["stiffness"] = cuff.stiffness
            grip["alignment"] = cuff.alignment
            times = np.repeat([cuff.damping / cuff.stiffness, cuff.alignment_time], 3)
            grip["smoothing"] = 1 / (1 + times * spec.rate)
        self._poses = list(zip(self._grips["origin"], self._grips["rotation"], strict=True))
        self._measured = joints["goniometer"]
        self._goniometers = [
            (sensor.name, sensor.channels.index(f"angle.{name}"), joint)
            for sensor in spec.sensors
            for joint, name in enumerate(model.bones.joints)
            if model.goniometers and f"angle.{name}" in sensor.channels
        ]
        self._steps = _FIRST_STEPS
        # Telling the types of tables anew at each call would cost more than the kernel itself.
        arguments = (self._states, joints, self._grips, self._base, np.zeros((1, 6)), 1)
        self._estimate = _estimate.compile(tuple(map(numba.typeof, arguments)))

    def update(self, seen: Observation, frames: Sequence[ToolState], wrenches: Array) -> None:
        """Take a cycle's cuff frames, and their wrenches (c, 6), each in its own frame."""
        for (origin, rotation), frame in zip(self._poses, frames, strict=True):
            origin[:] = frame.position
            rotation[:] = frame.rotation
        for sensor, column, joint in self._goniometers:
            reading = seen.sensors[sensor]
            fresh = reading.age <= _GONIOMETER_AGE and len(reading.samples)
            self._measured[joint] = reading.samples[-1, column] if fresh else math.nan
        self._estimate(self._states, self._joints, self._grips, self._base, wrenches, self._steps)
        self._steps = 1

    def jacobian(self) -> Array:
        """Return the map (c, 6, n) from the limb's joint velocities to each cuff's, base frame."""
        joints = self._joints
        jacobian = np.zeros((len(self._grips), 6, len(joints)))
        for own, grip in zip(jacobian, self._grips, strict=True):
            chain = joints[: grip["joint"] + 1]
            point = chain["origin"][-1] + chain["rotation"][-1] @ grip["point"]
            own[:3, : len(chain)] = np.cross(chain["axis"], point - chain["origin"]).T
            own[3:, : len(chain)] = chain["axis"].T
        return jacobian


V3 = tuple[float, float, float]


@njit(cache=True)
def _cross(a: Any, b: Any) -> V3:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@njit(cache=True)
def _rotate(rotation: Array, v: Any) -> V3:
    return (
        rotation[0, 0] * v[0] + rotation[0, 1] * v[1] + rotation[0, 2] * v[2],
        rotation[1, 0] * v[0] + rotation[1, 1] * v[1] + rotation[1, 2] * v[2],
        rotation[2, 0] * v[0] + rotation[2, 1] * v[1] + rotation[2, 2] * v[2],
    )


@njit(cache=True)
def _column(matrix: Array, i: int) -> V3:
    return matrix[0, i], matrix[1, i], matrix[2, i]


@njit(cache=True)
def _forward_kinematics(joints: Table, base: Array, state: Array) -> None:
    """Place each joint. `base` (4, 3) is the limb's base: its rotation, then its origin."""
    count = len(joints)
    for j in range(count):
        joint = joints[j]
        parent = base[:3] if j == 0 else joints[j - 1].rotation
        offset = _rotate(parent, joint.offset)
        axis = _rotate(parent, joint.direction)
        sine = math.sin(state[j])
        cosine = math.cos(state[j])
        for i in range(3):
            before = base[3, i] + state[count + i] if j == 0 else joints[j - 1].origin[i]
            joint.origin[i] = before + offset[i]
            joint.axis[i] = axis[i]
            # Rodrigues' formula, on one column.
            old = _column(parent, i)
            across = _cross(axis, old)
            along = (axis[0] * old[0] + axis[1] * old[1] + axis[2] * old[2]) * (1 - cosine)
            for k in range(3):
                joint.rotation[k, i] = old[k] * cosine + across[k] * sine + axis[k] * along


@njit(cache=True)
def _add_residual(normal: Array, row: Array, weight: float) -> None:
    """Add a row of the Jacobian, with its residual last, to the augmented normal equations."""
    for a in range(len(normal)):
        if row[a] != 0.0:
            for b in range(a, len(row)):
                normal[a, b] += weight * row[a] * row[b]


@njit(cache=True)
def _add_grip(normal: Array, rows: Array, joints: Table, grip: Table, give: float) -> None:
    """Add a cuff's three residuals of position and three of turn. With `give` 0 it is rigid."""
    count = len(joints)
    link = joints[grip.joint]
    lever = _rotate(link.rotation, grip.point)
    point = (link.origin[0] + lever[0], link.origin[1] + lever[1], link.origin[2] + lever[2])
    force = _rotate(grip.rotation, grip.elastic[:3])
    moment = _rotate(grip.rotation, grip.elastic[3:])
    turning = grip.alignment.sum() - min(grip.alignment[0], grip.alignment[1], grip.alignment[2])
    if turning == 0.0:  # A ball joint says nothing of the limb's orientation.
        turning = np.inf
    rows[:] = 0.0
    for i in range(3):
        rows[i, count + i] = 1.0
        rows[i, -1] = grip.origin[i] + give * force[i] / grip.stiffness - point[i]
        rows[3 + i, -1] = give * moment[i] / turning
    for j in range(grip.joint + 1):
        origin = joints[j].origin
        arm = (point[0] - origin[0], point[1] - origin[1], point[2] - origin[2])
        velocity = _cross(joints[j].axis, arm)
        for i in range(3):
            rows[i, j] = velocity[i]
            if grip.joint == count - 1:
                joints[j].lever[i] = velocity[i]
    for k in range(3):
        if grip.alignment[k] > 0:
            share = grip.alignment[k] / turning
            ours = _column(grip.rotation, k)
            theirs = _rotate(link.rotation, _column(grip.axes, k))
            twist = _cross(ours, theirs)
            for i in range(3):
                rows[3 + i, -1] -= share * twist[i]
            for j in range(grip.joint + 1):
                rate = _cross(ours, _cross(joints[j].axis, theirs))
                for i in range(3):
                    rows[3 + i, j] += share * rate[i]
    for i in range(3):
        _add_residual(normal, rows[i], _POSITION_SD**-2)
        _add_residual(normal, rows[3 + i], _TURN_SD**-2)


@njit(cache=True)
def _add_energy(normal: Array, row: Array, joints: Table, state: Array) -> None:
    """Add the pull of weight and tissue, and the push of a cushion under a joint."""
    for j in range(len(joints)):
        joints[j].weight = 0.0
    for j in range(len(joints)):
        link = joints[j]
        centre = _rotate(link.rotation, link.centre)
        row[:] = 0.0
        for k in range(j + 1):
            axis = joints[k].axis
            x = link.origin[0] - joints[k].origin[0]
            y = link.origin[1] - joints[k].origin[1]
            row[k] = axis[0] * y - axis[1] * x  # how fast the joint's centre rises
            rise = row[k] + axis[0] * centre[1] - axis[1] * centre[0]
            joints[k].weight -= _GRAVITY * link.mass * rise
        row[-1] = link.floor - link.origin[2]
        if row[-1] > 0:
            _add_residual(normal, row, _CUSHION_SD**-2)
    for j in range(len(joints)):
        joint = joints[j]
        normal[j, j] += joint.prior + _STEP_SD**-2
        normal[j, -1] += (joint.start - state[j]) * joint.prior + _ENERGY_WEIGHT * joint.weight


@njit(cache=True)
def _solve(normal: Array) -> None:
    """Solve symmetric equations (m, m + 1) by elimination on their upper half, into the last."""
    size = len(normal)
    for a in range(size):
        for b in range(a + 1, size):
            factor = normal[a, b] / normal[a, a]
            for c in range(b, size + 1):
                normal[b, c] -= factor * normal[a, c]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            normal[a, size] -= normal[a, b] * normal[b, size]
        normal[a, size] /= normal[a, a]


@njit(cache=True)
def _estimate(
    states: Array, joints: Table, grips: Table, base: Array, wrenches: Array, steps: int
) -> None:
    """Take Gauss-Newton steps on each state. One that is not finite is not taken."""
    count = len(joints)
    size = count + 3
    normal = np.empty((size, size + 1))
    rows = np.empty((6, size + 1))
    for g in range(len(grips)):
        for i in range(6):
            share = grips[g].smoothing[i] if steps == 1 else 1.0
            grips[g].elastic[i] = low_pass(grips[g].elastic[i], wrenches[g, i], share)
    for step in range(len(states) * steps):
        state = states[step % len(states)]
        give = 0.0 if (step + 1) % len(states) else 1.0
        _forward_kinematics(joints, base, state)
        normal[:] = 0.0
        for g in range(len(grips)):
            _add_grip(normal, rows, joints, grips[g], give)
        _add_energy(normal, rows[0], joints, state)
        for j in range(count):
            if math.isfinite(joints[j].goniometer):
                normal[j, j] += _GONIOMETER_SD**-2
                normal[j, size] += (joints[j].goniometer - state[j]) * _GONIOMETER_SD**-2
        for i in range(count, size):
            normal[i, i] += _SHIFT_SD**-2
            normal[i, size] -= state[i] * _SHIFT_SD**-2
        _solve(normal)
        length = 0.0
        for i in range(size):
            length += normal[i, size] ** 2
        if math.isfinite(length):
            for i in range(size):
                state[i] += normal[i, size] * _LONGEST_STEP / max(math.sqrt(length), _LONGEST_STEP)
