"""The per-step kernel: motors, joint friction, cuffs and cushions, as joint torques.

The robot's driven joints, the limb's joints and then the robot's free links form one table of
links. Vectors are tuples, which numba keeps in registers. Everything is in the base frame unless it
says otherwise.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from robots.interface import Array

V3 = tuple[float, float, float]
Table = Any  # a structured array of one of the types below, or one record of it

TORQUE, VELOCITY, POSITION = 0, 1, 2
FRICTION_SPEED = 0.01  # rad/s or m/s over which dry friction builds up
_SLIP_SPEED = 0.05  # m/s, likewise on a cushion
_INTEGRAL_RATE = 10.0  # 1/s; a drive's integral gain over its stiffness

MOTION = 13
"""Numbers in a free link's state: position, quaternion, velocity and spin."""
LOAD = 9
"""Numbers in its load: a force, a moment, and the point at which they act."""

_VECTOR, _FRAME = ("f8", (3,)), ("f8", (3, 3))  # a frame's rows are its axes

LINK = np.dtype(
    [
        ("parent", "i8"),  # -1 for a fixed base
        ("slides", "i8"),
        ("offset", *_VECTOR),  # the joint's frame at zero, in the parent's
        ("tilt", *_FRAME),
        ("direction", *_VECTOR),  # the joint's axis in its own frame
        ("origin", *_VECTOR),  # from here on: the present state
        ("axes", *_FRAME),
        ("axis", *_VECTOR),
        ("velocity", *_VECTOR),
        ("spin", *_VECTOR),
        ("body", "f8", (MOTION,)),  # a free link's state
        ("load", "f8", (2, 3)),  # the force on it, and the moment about that position
    ]
)
MOTOR = np.dtype(
    [("mode", "i8")]
    + [(name, "f8") for name in ("target", "limit", "stiffness", "damping", "coulomb", "viscous")]
    + [(name, "f8") for name in ("lag", "reference", "pace", "integral", "torque")]
)
CUFF = np.dtype(
    [
        ("robot_link", "i8"),
        ("robot_point", *_VECTOR),  # points and axes are in their link's frame
        ("robot_axes", *_FRAME),
        ("limb_link", "i8"),
        ("limb_point", *_VECTOR),
        ("limb_axes", *_FRAME),
        ("stiffness", "f8"),
        ("damping", "f8"),
        ("alignment", *_VECTOR),
        ("alignment_time", "f8"),
        ("wrench", "f8", (6,)),  # output: on the robot, in the cuff's frame
        ("limb_position", *_VECTOR),  # output
        ("peak_force", "f8"),  # output: the largest since its reader last cleared it
    ]
)
REST = np.dtype(
    [("link", "i8"), ("point", *_VECTOR)]
    + [(name, "f8") for name in ("height", "stiffness", "damping", "friction")]
)


@njit(cache=True)
def _get(a: Array) -> V3:
    return a[0], a[1], a[2]


@njit(cache=True)
def _put(a: Array, v: V3) -> None:
    a[0], a[1], a[2] = v


@njit(cache=True)
def _add(a: V3, b: V3, scale: float = 1.0) -> V3:
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@njit(cache=True)
def _dot(a: V3, b: V3) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@njit(cache=True)
def _cross(a: V3, b: V3) -> V3:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@njit(cache=True)
def _scaled(a: V3, scale: float) -> V3:
    return a[0] * scale, a[1] * scale, a[2] * scale


@njit(cache=True)
def _turned(axes: Array, local: Array) -> V3:
    """Express a vector given in the frame `axes` in the base frame."""
    return (
        axes[0, 0] * local[0] + axes[1, 0] * local[1] + axes[2, 0] * local[2],
        axes[0, 1] * local[0] + axes[1, 1] * local[1] + axes[2, 1] * local[2],
        axes[0, 2] * local[0] + axes[1, 2] * local[1] + axes[2, 2] * local[2],
    )


@njit(cache=True)
def _point(link: Table, local: Array) -> V3:
    return _add(_get(link.origin), _turned(link.axes, local))


@njit(cache=True)
def _velocity_at(link: Table, point: V3) -> V3:
    return _add(_get(link.velocity), _cross(_get(link.spin), _add(point, _get(link.origin), -1.0)))


@njit(cache=True)
def _float_link(link: Table) -> None:
    """Place a free link. Its `offset` and `tilt` are in the frame that `body` gives."""
    body = link.body
    link.load[:] = 0.0
    _put(link.origin, _add(_get(body), _rotated(body[3:], _get(link.offset))))
    for row in range(3):
        _put(link.axes[row], _rotated(body[3:], _get(link.tilt[row])))
    lever = _add(_get(link.origin), _get(body), -1.0)
    _put(link.velocity, _add(_get(body[7:]), _cross(_get(body[10:]), lever)))
    _put(link.spin, _get(body[10:]))


@njit(cache=True)
def _rotated(quaternion: Array, v: V3) -> V3:
    half = _add(_cross(_get(quaternion), v), v, quaternion[3])
    return _add(v, _cross(_get(quaternion), half), 2.0)


@njit(cache=True)
def _move_links(links: Table, state: Array, joints: int) -> None:
    for i in range(joints, len(links)):
        for k in range(MOTION):
            links[i].body[k] = state[2 * joints + MOTION * (i - joints) + k]
        _float_link(links[i])
    for i in range(joints):
        link, position, speed = links[i], state[i], state[joints + i]
        origin, velocity, spin = _get(link.offset), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
        for row in range(3):
            _put(link.axes[row], _get(link.tilt[row]))
        if link.parent >= 0:
            parent = links[link.parent]
            origin, spin = _point(parent, link.offset), _get(parent.spin)
            velocity = _velocity_at(parent, origin)
            for row in range(3):
                _put(link.axes[row], _turned(parent.axes, link.tilt[row]))
        axis = _turned(link.axes, link.direction)
        if link.slides:
            origin = _add(origin, axis, position)
            velocity = _add(_add(velocity, _cross(spin, axis), position), axis, speed)
        else:
            spin = _add(spin, axis, speed)
            sine, cosine = math.sin(position), math.cos(position)
            for row in range(3):
                old = _get(link.axes[row])
                new = _add(_scaled(old, cosine), _cross(axis, old), sine)
                _put(link.axes[row], _add(new, axis, _dot(axis, old) * (1 - cosine)))
        _put(link.origin, origin)
        _put(link.axis, axis)
        _put(link.velocity, velocity)
        _put(link.spin, spin)


@njit(cache=True)
def _push(links: Table, index: int, point: V3, force: V3, moment: V3, torque: Array) -> None:
    """Add the joint torques of a wrench on one link."""
    if index >= len(torque):
        link = links[index]
        moment = _add(moment, _cross(_add(point, _get(link.body), -1.0), force))
        _put(link.load[0], _add(_get(link.load[0]), force))
        _put(link.load[1], _add(_get(link.load[1]), moment))
        return
    while index >= 0:
        link = links[index]
        lever = _add(point, _get(link.origin), -1.0)
        load = force if link.slides else _add(moment, _cross(lever, force))
        torque[index] += _dot(_get(link.axis), load)
        index = link.parent


@njit(cache=True)
def _pull_cuff(links: Table, cuff: Table, torque: Array) -> None:
    robot, limb = links[cuff.robot_link], links[cuff.limb_link]
    grip = _point(limb, cuff.limb_point)
    stretch = _add(grip, _point(robot, cuff.robot_point), -1.0)
    slip = _add(_velocity_at(limb, grip), _velocity_at(robot, grip), -1.0)
    force = _add(_scaled(stretch, cuff.stiffness), slip, cuff.damping)
    spin = _add(_get(limb.spin), _get(robot.spin), -1.0)
    moment = (0.0, 0.0, 0.0)
    for row in range(3):
        axis = _turned(robot.axes, cuff.robot_axes[row])
        wanted = _turned(limb.axes, cuff.limb_axes[row])
        wanted = _add(wanted, _cross(spin, axis), cuff.alignment_time)
        moment = _add(moment, _cross(axis, wanted), cuff.alignment[row])
    # Both sides are pushed at one point, so action and reaction cancel exactly.
    _push(links, cuff.robot_link, grip, force, moment, torque)
    _push(links, cuff.limb_link, grip, _scaled(force, -1.0), _scaled(moment, -1.0), torque)
    moment = _add(moment, _cross(stretch, force))
    for row in range(3):
        axis = _turned(robot.axes, cuff.robot_axes[row])
        cuff.wrench[row], cuff.wrench[3 + row] = _dot(axis, force), _dot(axis, moment)
    _put(cuff.limb_position, grip)
    cuff.peak_force = max(cuff.peak_force, math.sqrt(_dot(force, force)))


@njit(cache=True)
def _press_rest(links: Table, rest: Table, torque: Array) -> None:
    point = _point(links[rest.link], rest.point)
    depth = rest.height - point[2]
    if depth > 0:
        x, y, z = _velocity_at(links[rest.link], point)
        # Damping fades in over the first millimetre, so that touching down is no jolt.
        normal = max(0.0, rest.stiffness * depth - rest.damping * z * min(1.0, depth / 0.001))
        # Capped, so that a hard press cannot make the explicit step unstable.
        drag = min(rest.friction * normal / math.hypot(math.hypot(x, y), _SLIP_SPEED), 150.0)
        _push(links, rest.link, point, (-drag * x, -drag * y, normal), (0.0, 0.0, 0.0), torque)


@njit(cache=True)
def _run_motor(motor: Table, position: float, speed: float, step: float) -> float:
    if motor.mode == TORQUE:
        motor.torque = min(max(motor.target, -motor.limit), motor.limit)
        # Kept ready, so that a change to a servo mode causes no jump.
        motor.reference, motor.integral = position, motor.torque
        motor.pace = speed
        return motor.torque
    wanted_speed = 0.0
    if motor.mode == VELOCITY:
        wanted_speed = motor.target
        windup = motor.limit / motor.stiffness
        moved = motor.reference + wanted_speed * step
        motor.reference = min(max(moved, position - windup), position + windup)
    elif motor.lag > 4 * step:
        # A critically damped profile. It waits for a joint that is short of torque.
        rate, windup = 2 / motor.lag, motor.limit / motor.stiffness
        motor.pace += step * rate * (rate * (motor.target - motor.reference) - 2 * motor.pace)
        moved = motor.reference + motor.pace * step
        motor.reference = min(max(moved, position - windup), position + windup)
        wanted_speed = motor.pace
        if motor.reference != moved:
            motor.pace = speed
    else:
        motor.reference = motor.target
    spring = motor.stiffness * (motor.reference - position)
    wanted = spring + motor.damping * (wanted_speed - speed) + motor.integral
    motor.torque = min(max(wanted, -motor.limit), motor.limit)
    if motor.torque == wanted or spring * wanted < 0:
        motor.integral += _INTEGRAL_RATE * spring * step
    return motor.torque


@njit(cache=True)
def find_loads(
    loads: Array,
    state: Array,
    muscle_torque: Array,
    links: Table,
    motors: Table,
    cuffs: Table,
    rests: Table,
    step: float,
) -> None:
    """Fill `loads`: each joint's torque, then each free link's `LOAD`.

    `state` holds all joint positions, then all joint velocities, then each free link's `MOTION`.
    """
    joints = len(motors) + len(muscle_torque)
    torque = loads[:joints]
    _move_links(links, state, joints)
    for i in range(len(motors)):
        motor, speed = motors[i], state[joints + i]
        friction = motor.coulomb * math.tanh(speed / FRICTION_SPEED) + motor.viscous * speed
        torque[i] = _run_motor(motor, state[i], speed, step) - friction
    for i in range(len(muscle_torque)):
        torque[len(motors) + i] = muscle_torque[i]
    for i in range(len(cuffs)):
        _pull_cuff(links, cuffs[i], torque)
    for i in range(len(rests)):
        _press_rest(links, rests[i], torque)
    for i in range(joints, len(links)):
        link, own = links[i], loads[joints + LOAD * (i - joints) :]
        for k in range(3):
            own[k], own[3 + k], own[6 + k] = link.load[0, k], link.load[1, k], link.body[k]
