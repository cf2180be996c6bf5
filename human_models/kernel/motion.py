"""Sensors of movement: inertial units and joint angles."""

import math

from human_models.kernel.chain import dot, forward_pass, point_acceleration, to_base, triple
from human_models.kernel.noise import drift, normal
from human_models.kernel.state import SENSOR_NOISE, TICK, State, kernel

_BIAS_MEMORY = 100.0
_TILT_ERROR, _HEADING_WALK = 0.006, 0.001
"""Errors of a device's own fusion: rad, and rad over the root of a second."""


@kernel
def read_angles(s: State, i: int) -> None:
    """Take one sample of joint angles, with white noise and the slow error of skin markers."""
    stream = SENSOR_NOISE + i
    for c in range(s.channels[i]):
        s.memory[i, c] = drift(s, stream, s.memory[i, c], s.interval[i] * TICK / 5.0)
        error = s.noise_sd[i, c] * (normal(s, stream) + s.memory[i, c])
        s.samples[i, s.count[i], c] = s.position[s.source_joint[i, c]] + error


@kernel
def _read_orientation(s: State, i: int, period: float) -> None:
    """Add the unit quaternion (w, x, y, z) from the sensor's frame to the base frame."""
    link, stream = s.link[i], SENSOR_NOISE + i
    x = to_base(s, link, triple(s.mount[i, 0]))
    y = to_base(s, link, triple(s.mount[i, 1]))
    z = to_base(s, link, triple(s.mount[i, 2]))
    # Each row is the quaternion times one of its own parts; the largest is the best conditioned.
    rows = (
        (1.0 + x[0] + y[1] + z[2], y[2] - z[1], z[0] - x[2], x[1] - y[0]),
        (y[2] - z[1], 1.0 + x[0] - y[1] - z[2], x[1] + y[0], z[0] + x[2]),
        (z[0] - x[2], x[1] + y[0], 1.0 - x[0] + y[1] - z[2], y[2] + z[1]),
        (x[1] - y[0], z[0] + x[2], y[2] + z[1], 1.0 - x[0] - y[1] + z[2]),
    )
    best = 0
    for k in range(1, 4):
        if rows[k][k] > rows[best][best]:
            best = k
    q = rows[best]

    s.heading[i] += _HEADING_WALK * math.sqrt(period) * normal(s, stream)
    for c in range(9, 12):
        s.memory[i, c] = drift(s, stream, s.memory[i, c], period / 3.0)
    up = -math.sin(s.heading[i] / 2) / max(1e-9, math.sqrt(dot(s.gravity, s.gravity)))
    w = math.cos(s.heading[i] / 2)
    a = up * s.gravity[0] + _TILT_ERROR / 2 * s.memory[i, 9]
    b = up * s.gravity[1] + _TILT_ERROR / 2 * s.memory[i, 10]
    d = up * s.gravity[2] + _TILT_ERROR / 2 * s.memory[i, 11]
    q = (
        w * q[0] - a * q[1] - b * q[2] - d * q[3],
        w * q[1] + a * q[0] + b * q[3] - d * q[2],
        w * q[2] - a * q[3] + b * q[0] + d * q[1],
        w * q[3] + a * q[2] - b * q[1] + d * q[0],
    )
    norm = math.copysign(math.sqrt(q[0] ** 2 + q[1] ** 2 + q[2] ** 2 + q[3] ** 2), q[0])
    for k in range(4):
        s.samples[i, s.count[i], 6 + k] = q[k] / norm


@kernel
def read_imu(s: State, i: int) -> None:
    """Take one sample of specific force, angular velocity and field or orientation."""
    link = s.link[i]
    stream = SENSOR_NOISE + i
    period = s.interval[i] * TICK
    for j in range(s.joints):  # the plan's arrays are free between two cycles
        follows = s.follows[i, j]
        if math.isnan(s.last_velocity[i, j]):
            s.last_velocity[i, j] = s.velocity[j]
        s.planned_position[j] = follows * s.position[j]
        s.planned_velocity[j] = follows * s.velocity[j]
        s.planned_acceleration[j] = follows * (s.velocity[j] - s.last_velocity[i, j]) / period
        s.last_velocity[i, j] = s.velocity[j]
    forward_pass(s, s.planned_position, s.planned_velocity, s.planned_acceleration, 1.0)
    force = point_acceleration(s, link, to_base(s, link, triple(s.mount[i, 3])))
    vectors = (force, triple(s.omega[link]), triple(s.magnetic))
    fused = s.channels[i] == 10
    for c in range(6 if fused else 9):
        true = dot(to_base(s, link, triple(s.mount[i, c % 3])), vectors[c // 3])
        s.memory[i, c] = drift(s, stream, s.memory[i, c], period / _BIAS_MEMORY)
        # Flesh also shakes the sensor while the limb moves.
        noise = s.noise_sd[i, c] * (1.0 + (s.skin_speed if c < 6 else 0.0)) * normal(s, stream)
        bias = s.bias[i, c] + s.artefact[i, c] * s.memory[i, c]
        s.samples[i, s.count[i], c] = s.scale[i, c] * true + bias + noise
    if fused:
        _read_orientation(s, i, period)
