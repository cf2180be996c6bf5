"""Kinematics and inverse dynamics of the bones: the person's internal model, and the IMUs' truth.

The plant is not here. PyBullet or Pinocchio moves the limb.
"""

import math
from typing import Any

from human_models.kernel.state import State, kernel
from robots.interface import Array

Triple = Any
"""Three numbers, as a tuple or an array."""


@kernel
def triple(a: Array) -> Triple:
    """Copy an array's three numbers, which then need no memory of their own."""
    return a[0], a[1], a[2]


@kernel
def _store(a: Array, v: Triple) -> None:
    a[0], a[1], a[2] = v


@kernel
def plus(a: Triple, b: Triple, scale: float) -> Triple:
    """Return a + scale b."""
    return a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]


@kernel
def dot(a: Triple, b: Triple) -> float:
    """Return the scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Triple, b: Triple) -> Triple:
    """Return the vector product."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def to_base(s: State, link: int, v: Triple) -> Triple:
    """Turn a vector from a link's frame into the base frame."""
    f = s.frame
    return (
        f[link, 0, 0] * v[0] + f[link, 1, 0] * v[1] + f[link, 2, 0] * v[2],
        f[link, 0, 1] * v[0] + f[link, 1, 1] * v[1] + f[link, 2, 1] * v[2],
        f[link, 0, 2] * v[0] + f[link, 1, 2] * v[1] + f[link, 2, 2] * v[2],
    )


@kernel
def turned(v: Triple, axis: Triple, cosine: float, sine: float) -> Triple:
    """Turn a vector about a unit axis."""
    along = plus((0.0, 0.0, 0.0), axis, dot(axis, v) * (1.0 - cosine))
    return plus(plus(along, v, cosine), cross(axis, v), sine)


@kernel
def point_acceleration(s: State, link: int, lever: Triple) -> Triple:
    """Return the acceleration, less gravity, of the point at `lever` from a link's origin."""
    spin = triple(s.spin[link])
    tangential = plus(triple(s.acceleration[link]), cross(triple(s.spin_rate[link]), lever), 1.0)
    return plus(tangential, cross(spin, cross(spin, lever)), 1.0)


@kernel
def move(s: State, position: Array, velocity: Array, acceleration: Array, weight: float) -> None:
    """Find every link's pose and motion, under `weight` times gravity."""
    zero = (0.0, 0.0, 0.0)
    x, y, z = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    origin, spin, spin_rate = zero, zero, zero
    linear = plus(zero, triple(s.gravity), -weight)
    for j in range(s.joints):
        hinge = triple(s.axis[j])
        if j > 0:
            hinge = to_base(s, j - 1, hinge)
            lever = to_base(s, j - 1, triple(s.offset[j]))
            origin = plus(origin, lever, 1.0)
            linear = point_acceleration(s, j - 1, lever)
        spin_rate = plus(plus(spin_rate, hinge, acceleration[j]), cross(spin, hinge), velocity[j])
        spin = plus(spin, hinge, velocity[j])
        cosine, sine = math.cos(position[j]), math.sin(position[j])
        x = turned(x, hinge, cosine, sine)
        y = turned(y, hinge, cosine, sine)
        z = turned(z, hinge, cosine, sine)
        _store(s.frame[j, 0], x)
        _store(s.frame[j, 1], y)
        _store(s.frame[j, 2], z)
        _store(s.origin[j], origin)
        _store(s.hinge[j], hinge)
        _store(s.spin[j], spin)
        _store(s.spin_rate[j], spin_rate)
        _store(s.acceleration[j], linear)


@kernel
def needed_torque(s: State, out: Array) -> None:
    """Find the joint torques that the last `move` takes, by Newton and Euler's equations."""
    zero = (0.0, 0.0, 0.0)
    force, moment = zero, zero
    for j in range(s.joints - 1, -1, -1):
        origin, spin = triple(s.origin[j]), triple(s.spin[j])
        lever = to_base(s, j, triple(s.centre[j]))
        linear = point_acceleration(s, j, lever)
        force = plus(force, linear, s.mass[j])
        moment = plus(moment, cross(plus(origin, lever, 1.0), linear), s.mass[j])
        for k in range(3):
            axis = triple(s.frame[j, k])
            moment = plus(moment, axis, s.inertia[j, k] * dot(axis, triple(s.spin_rate[j])))
            moment = plus(moment, cross(spin, axis), s.inertia[j, k] * dot(axis, spin))
        out[j] = dot(triple(s.hinge[j]), plus(moment, cross(origin, force), -1.0))


@kernel
def tip_motion(s: State, joint: int) -> Triple:
    """Return the tip's velocity for 1 rad/s of one joint, in the pose of the last `move`."""
    last = s.joints - 1
    tip = plus(triple(s.origin[last]), to_base(s, last, triple(s.tip)), 1.0)
    return cross(triple(s.hinge[joint]), plus(tip, triple(s.origin[joint]), -1.0))
