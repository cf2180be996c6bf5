"""The supervisor's arithmetic for each cycle, compiled. A value that is not a number fails."""

import math

import numpy as np
from numba import njit

from controllers.blocks import clip, low_pass, rate_limit
from robots.interface import Array

FINE, NOT_FINITE, OUT_OF_RANGE, TOO_FAST = range(4)

LIMITS = np.dtype(
    [
        ("lower", float),
        ("upper", float),
        ("max_speed", float),
        ("max_torque", float),
        ("max_effort", float),  # torque beyond gravity
        ("max_step", float),  # change of torque in one cycle
        ("stiffness", float),  # of the spring that pushes a joint back into its range
    ]
)
"""One joint's limits, in SI units."""


def joint_limits(**fields: Array) -> np.ndarray:
    """Return `LIMITS` (n,) from arrays (n,), by field. Fields that are not given are 0."""
    limits = np.zeros(len(fields["lower"]), LIMITS)
    for name, values in fields.items():
        limits[name] = values
    return limits


@njit(cache=True)
def all_finite(samples: Array) -> bool:
    """Tell whether every sample is a finite number."""
    for value in samples.flat:  # noqa: SIM110 - numba compiles no generators
        if not math.isfinite(value):
            return False
    return True


@njit(cache=True)
def check_joints(
    position: Array, velocity: Array, torque: Array, limits: np.ndarray
) -> tuple[int, int]:
    """Return the worst finding and its joint."""
    for i in range(len(position)):
        if not math.isfinite(position[i] + velocity[i] + torque[i]):
            return NOT_FINITE, i
    for i in range(len(position)):
        if abs(velocity[i]) > limits[i].max_speed:
            return TOO_FAST, i
    for i in range(len(position)):
        if not limits[i].lower <= position[i] <= limits[i].upper:
            return OUT_OF_RANGE, i
    return FINE, 0


@njit(cache=True)
def tool_speed(jacobian: Array, velocity: Array) -> float:
    """Return the speed of the tool's origin, m/s."""
    square = 0.0
    for axis in range(3):
        along = 0.0
        for i in range(len(velocity)):
            along += jacobian[axis, i] * velocity[i]
        square += along**2
    return math.sqrt(square)


@njit(cache=True)
def track_oscillation(
    state: Array,
    torque: Array,
    gravity: Array,
    velocity: Array,
    top: Array,
    drift: float,
    forget: float,
) -> tuple[float, int, float]:
    """Follow the ripple of each joint: what two high-passes leave of its torque and velocity.

    Args:
        state: (7, n): four low-pass states, two of the ripple's power, and its mean square.
        torque: Measured joint torques.
        gravity: The part of them that carries the robot.
        velocity: Measured joint velocities.
        top: Each joint's top torque.
        drift: Share of the gap that a high-pass closes each cycle.
        forget: Likewise for the running means.

    Returns:
        The largest RMS torque ripple as a share of `top`, its joint, and the mean power that
        the motors put into the ripple, W.
    """
    worst, power = 0, 0.0
    for i in range(len(torque)):
        ripple, shake = torque[i] - gravity[i], velocity[i]
        for stage in range(2):
            state[stage, i] = low_pass(state[stage, i], ripple, drift)
            state[2 + stage, i] = low_pass(state[2 + stage, i], shake, drift)
            ripple -= state[stage, i]
            shake -= state[2 + stage, i]
        state[4, i] = low_pass(state[4, i], ripple * shake, forget)
        state[5, i] = low_pass(state[5, i], state[4, i], forget)
        state[6, i] = low_pass(state[6, i], (ripple / top[i]) ** 2, forget)
        power += state[5, i]
        if state[6, i] > state[6, worst]:
            worst = i
    return math.sqrt(state[6, worst]), worst, power


@njit(cache=True)
def clearances(points: Array, radii: Array, zones: Array, gaps: Array, ways_out: Array) -> float:
    """Measure spheres against zones (rows of low, high, radius), and return the least gap in m.

    Fills `gaps` (g, z) with the gaps and `ways_out` (g, z, 3) with unit vectors out of the zones.
    """
    least = np.inf
    for g in range(len(points)):
        for z in range(len(zones)):
            square = 0.0
            for axis in range(3):
                nearest = clip(points[g, axis], zones[z, axis], zones[z, 3 + axis])
                ways_out[g, z, axis] = points[g, axis] - nearest
                square += ways_out[g, z, axis] ** 2
            distance = math.sqrt(square)
            for axis in range(3):
                ways_out[g, z, axis] /= max(distance, 1e-9)
            gaps[g, z] = distance - radii[g] - zones[z, 6]
            least = min(least, gaps[g, z])
    return least


@njit(cache=True)
def limit_torque(
    desired: Array,
    previous: Array,
    gravity: Array,
    push: Array,
    position: Array,
    limits: np.ndarray,
) -> tuple[Array, bool]:
    """Return the torque to send, and whether the desired one had to be cut.

    `push` keeps the robot out of the zones.
    """
    torque = np.empty(len(desired))
    cut = False
    for i, limit in enumerate(limits):
        own = clip(desired[i], gravity[i] - limit.max_effort, gravity[i] + limit.max_effort)
        inside = clip(position[i], limit.lower, limit.upper)
        total = own + push[i] + limit.stiffness * (inside - position[i])
        smooth = rate_limit(total, previous[i], limit.max_step)
        torque[i] = clip(smooth, -limit.max_torque, limit.max_torque)
        cut = cut or own != desired[i] or torque[i] != total
    return torque, cut


@njit(cache=True)
def limit_motion(
    desired: Array,
    origin: Array,
    time: float,
    jacobian: Array,
    gravity: Array,
    limits: np.ndarray,
    max_tool_speed: float,
) -> tuple[Array, Array, bool]:
    """Return the joint velocities and the most torque to use, and whether the desired were cut.

    Starting from `origin`, the velocities stay in range for `time` s.
    """
    speed = np.empty(len(desired))
    torque = np.empty(len(desired))
    excess = 1.0
    cut = False
    for i, limit in enumerate(limits):
        torque[i] = min(abs(gravity[i]) + limit.max_effort, limit.max_torque)
        # A joint that is already in its margin may stay there, but go no further.
        low = min(limit.lower - origin[i], 0.0)
        high = max(limit.upper - origin[i], 0.0)
        speed[i] = clip(desired[i], low / time, high / time)
        excess = max(excess, abs(speed[i]) / limit.max_speed)
        cut = cut or abs(speed[i] - desired[i]) > 1e-9
    # Scaled as a whole, so that the movement keeps its direction.
    excess = max(excess, tool_speed(jacobian, speed) / max_tool_speed)
    return speed / excess, torque, cut or excess > 1
