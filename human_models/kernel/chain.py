"""Kinematics and inverse dynamics of the bones: the person's internal model, and the IMUs' truth.

The plant is not here. PyBullet or Pinocchio moves the limb.
"""

import math

from human_models.kernel.state import State, kernel
from robots.interface import Array

Triple = tuple[float, float, float] | Array
"""Three numbers, as a tuple or an array."""
ZERO: Triple = (0.0, 0.0, 0.0)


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
def rotated(v: Triple, axis: Triple, cosine: float, sine: float) -> Triple:
    """Rotate a vector about a unit axis, by Rodrigues' formula."""
    along = plus(ZERO, axis, dot(axis, v) * (1.0 - cosine))
    return plus(plus(along, v, cosine), cross(axis, v), sine)


@kernel
def point_acceleration(s: State, link: int, lever: Triple) -> Triple:
    """Return the acceleration, less gravity, of the point at `lever` from a link's origin."""
    omega = triple(s.omega[link])
    tangential = plus(triple(s.acceleration[link]), cross(triple(s.alpha[link]), lever), 1.0)
    return plus(tangential, cross(omega, cross(omega, lever)), 1.0)


@kernel
def forward_pass(
    s: State, position: Array, velocity: Array, acceleration: Array, weight: float
) -> None:
    """Find every link's pose and motion, under `weight` times gravity."""
    x: Triple = (1.0, 0.0, 0.0)
    y: Triple = (0.0, 1.0, 0.0)
    z: Triple = (0.0, 0.0, 1.0)
    origin = omega = alpha = ZERO
    linear = plus(ZERO, triple(s.gravity), -weight)
    for j in range(s.joints):
        axis = triple(s.axis[j])
        if j > 0:
            axis = to_base(s, j - 1, axis)
            lever = to_base(s, j - 1, triple(s.offset[j]))
            origin = plus(origin, lever, 1.0)
            linear = point_acceleration(s, j - 1, lever)
        alpha = plus(plus(alpha, axis, acceleration[j]), cross(omega, axis), velocity[j])
        omega = plus(omega, axis, velocity[j])
        cosine, sine = math.cos(position[j]), math.sin(position[j])
        x = rotated(x, axis, cosine, sine)
        y = rotated(y, axis, cosine, sine)
        z = rotated(z, axis, cosine, sine)
        _store(s.frame[j, 0], x)
        _store(s.frame[j, 1], y)
        _store(s.frame[j, 2], z)
        _store(s.origin[j], origin)
        _store(s.joint_axis[j], axis)
        _store(s.omega[j], omega)
        _store(s.alpha[j], alpha)
        _store(s.acceleration[j], linear)


@kernel
def inverse_dynamics(s: State, out: Array) -> None:
    """Find the joint torques of the last `forward_pass`: Newton-Euler's backward pass."""
    force = moment = ZERO
    for j in range(s.joints - 1, -1, -1):
        origin = triple(s.origin[j])
        omega = triple(s.omega[j])
        lever = to_base(s, j, triple(s.centre[j]))
        linear = point_acceleration(s, j, lever)
        force = plus(force, linear, s.mass[j])
        moment = plus(moment, cross(plus(origin, lever, 1.0), linear), s.mass[j])
        for k in range(3):
            axis = triple(s.frame[j, k])
            moment = plus(moment, axis, s.inertia[j, k] * dot(axis, triple(s.alpha[j])))
            moment = plus(moment, cross(omega, axis), s.inertia[j, k] * dot(axis, omega))
        out[j] = dot(triple(s.joint_axis[j]), plus(moment, cross(origin, force), -1.0))


@kernel
def tip_jacobian(s: State, joint: int) -> Triple:
    """Return one column of the tip's Jacobian, in the pose of the last `forward_pass`, m."""
    last = s.joints - 1
    tip = plus(triple(s.origin[last]), to_base(s, last, triple(s.tip)), 1.0)
    return cross(triple(s.joint_axis[joint]), plus(tip, triple(s.origin[joint]), -1.0))
