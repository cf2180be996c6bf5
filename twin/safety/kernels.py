"""The supervisor's arithmetic for each cycle, compiled. A value that is not a number fails."""

import math

import numpy as np
from numba import njit

from robots.interface import Array

FINE, NOT_FINITE, OUT_OF_RANGE, TOO_FAST = range(4)


@njit(cache=True)
def all_finite(samples: Array) -> bool:
    """Tell whether every sample is a finite number."""
    for value in samples.flat:  # noqa: SIM110 - numba compiles no generators
        if not math.isfinite(value):
            return False
    return True


@njit(cache=True)
def check_joints(position: Array, velocity: Array, torque: Array, limits: Array) -> tuple[int, int]:
    """Return the worst finding and its joint. The rows of `limits` are lower, upper, speed."""
    for i in range(len(position)):
        if not math.isfinite(position[i] + velocity[i] + torque[i]):
            return NOT_FINITE, i
    for i in range(len(position)):
        if abs(velocity[i]) > limits[2, i]:
            return TOO_FAST, i
    for i in range(len(position)):
        if not limits[0, i] <= position[i] <= limits[1, i]:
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
            state[stage, i] += drift * (ripple - state[stage, i])
            state[2 + stage, i] += drift * (shake - state[2 + stage, i])
            ripple -= state[stage, i]
            shake -= state[2 + stage, i]
        state[4, i] += forget * (ripple * shake - state[4, i])
        state[5, i] += forget * (state[4, i] - state[5, i])
        state[6, i] += forget * ((ripple / top[i]) ** 2 - state[6, i])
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
                nearest = min(max(points[g, axis], zones[z, axis]), zones[z, 3 + axis])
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
    wanted: Array, previous: Array, gravity: Array, push: Array, position: Array, limits: Array
) -> tuple[Array, bool]:
    """Return the torque to send, and whether the wanted one had to be cut.

    The rows of `limits` are the soft range (two), its stiffness, the most torque beyond gravity,
    the most change in a cycle, and the top torque. `push` keeps the robot out of the zones.
    """
    torque, cut = np.empty(len(wanted)), False
    for i in range(len(wanted)):
        own = min(max(wanted[i], gravity[i] - limits[3, i]), gravity[i] + limits[3, i])
        inside = min(max(position[i], limits[0, i]), limits[1, i])
        total = own + push[i] + limits[2, i] * (inside - position[i])
        smooth = min(max(total, previous[i] - limits[4, i]), previous[i] + limits[4, i])
        torque[i] = min(max(smooth, -limits[5, i]), limits[5, i])
        cut = cut or own != wanted[i] or torque[i] != total
    return torque, cut


@njit(cache=True)
def limit_motion(
    wanted: Array,
    origin: Array,
    time: float,
    jacobian: Array,
    gravity: Array,
    limits: Array,
    top_tool: float,
) -> tuple[Array, Array, bool]:
    """Return the joint velocities and the most torque to use, and whether the wanted were cut.

    Starting from `origin`, the velocities stay in range for `time` s. The rows of `limits` are the
    soft range (two), the top speed, the most torque beyond gravity, and the top torque.
    """
    speed, torque, excess, cut = np.empty(len(wanted)), np.empty(len(wanted)), 1.0, False
    for i in range(len(wanted)):
        torque[i] = min(abs(gravity[i]) + limits[3, i], limits[4, i])
        # A joint that is already in its margin may stay there, but go no further.
        low, high = min(limits[0, i] - origin[i], 0.0), max(limits[1, i] - origin[i], 0.0)
        speed[i] = min(max(wanted[i], low / time), high / time)
        excess = max(excess, abs(speed[i]) / limits[2, i])
        cut = cut or abs(speed[i] - wanted[i]) > 1e-9
    # Scaled as a whole, so that the movement keeps its direction.
    excess = max(excess, tool_speed(jacobian, speed) / top_tool)
    return speed / excess, torque, cut or excess > 1
