"""The Stewart platform's kinematics and statics, compiled.

`legs` has one row a leg; the constants below name its columns. A pose is the tool's origin (3,) m
and its rotation (3, 3), in the base frame. A leg's position is its length beyond `REST`, m.
"""

import math

import numpy as np
from numba import njit

from robots.interface import Array

FOOT = 0
"""Three columns: the universal joint's centre in the base frame, m."""
HEAD = 3
"""Three columns: the ball joint's centre in the tool frame, m."""
REST = 6
"""The length at position zero, m."""
MOMENT = 7
"""Weight times its distance from the foot at that length, N m."""
ROD = 8
"""Weight of the part that slides, N."""
COLUMNS = 9

_TOLERANCE = 1e-13  # m
_ITERATIONS = 30
_LARGEST_TURN = 0.5  # rad in one iteration; a longer step could land on another assembly


@njit(cache=True)
def measure(legs: Array, point: Array, rotation: Array, position: Array, rates: Array) -> None:
    """Fill the legs' `position` (6,) in a pose, and `rates` (6, 6), the inverse Jacobian."""
    for i in range(6):
        leg, row = legs[i], rates[i]
        square = 0.0
        for k in range(3):
            row[3 + k] = 0.0
            for n in range(3):
                row[3 + k] += rotation[k, n] * leg[HEAD + n]
            row[k] = point[k] + row[3 + k] - leg[FOOT + k]
            square += row[k] ** 2
        length = max(math.sqrt(square), 1e-9)
        x, y, z = row[0] / length, row[1] / length, row[2] / length
        a, b, c = row[3], row[4], row[5]
        row[0], row[1], row[2] = x, y, z
        row[3], row[4], row[5] = b * z - c * y, c * x - a * z, a * y - b * x
        position[i] = length - leg[REST]


@njit(cache=True)
def _invert(matrix: Array, inverse: Array) -> bool:
    """Gauss-Jordan elimination, which spoils `matrix`. LAPACK's call alone would cost more."""
    for i in range(6):
        for j in range(6):
            inverse[i, j] = i == j
    for column in range(6):
        best = column
        for i in range(column + 1, 6):
            if abs(matrix[i, column]) > abs(matrix[best, column]):
                best = i
        pivot = matrix[best, column]
        if not abs(pivot) > 1e-9:
            return False
        for j in range(6):
            matrix[best, j], matrix[column, j] = matrix[column, j], matrix[best, j] / pivot
            inverse[best, j], inverse[column, j] = inverse[column, j], inverse[best, j] / pivot
        for i in range(6):
            factor = matrix[i, column]
            if i != column:
                for j in range(6):
                    matrix[i, j] -= factor * matrix[column, j]
                    inverse[i, j] -= factor * inverse[column, j]
    return True


@njit(cache=True)
def turn(rotation: Array, x: float, y: float, z: float) -> None:
    """Turn a rotation further, in place, by a rotation vector in the base frame, rad."""
    angle = math.sqrt(x * x + y * y + z * z)
    if angle == 0.0:
        return
    x, y, z, sine, cosine = x / angle, y / angle, z / angle, math.sin(angle), math.cos(angle)
    for n in range(3):
        a, b, c = rotation[0, n], rotation[1, n], rotation[2, n]
        along = (x * a + y * b + z * c) * (1 - cosine)
        rotation[0, n] = a * cosine + (y * c - z * b) * sine + x * along
        rotation[1, n] = b * cosine + (z * a - x * c) * sine + y * along
        rotation[2, n] = c * cosine + (x * b - y * a) * sine + z * along


@njit(cache=True)
def settle(legs: Array, position: Array, point: Array, rotation: Array, jacobian: Array) -> bool:
    """Move a pose by Newton's method until the legs are at `position`, and say if it got there.

    Also fills `jacobian` (6, 6): leg speeds to the tool's linear, then angular velocity.
    """
    reached, rates, step = np.empty(6), np.empty((6, 6)), np.empty(6)
    for _ in range(_ITERATIONS):
        measure(legs, point, rotation, reached, rates)
        if not _invert(rates, jacobian):
            return False
        close = True
        for k in range(6):
            close = close and abs(position[k] - reached[k]) < _TOLERANCE
            step[k] = 0.0
            for i in range(6):
                step[k] += jacobian[k, i] * (position[i] - reached[i])
        if close:
            return True
        angle = math.sqrt(step[3] ** 2 + step[4] ** 2 + step[5] ** 2)
        share = _LARGEST_TURN / max(angle, _LARGEST_TURN)
        for k in range(3):
            point[k] += share * step[k]
        turn(rotation, share * step[3], share * step[4], share * step[5])
    return False


@njit(cache=True)
def weigh(legs: Array, plate: Array, point: Array, rotation: Array, jacobian: Array) -> Array:
    """Return the leg forces (6,) that carry plate and legs, N.

    `plate` (4,) is its centre of mass in the tool frame, m, and its weight, N.
    """
    wrench, arm, along = np.zeros(6), np.empty(3), np.empty(3)
    for i in range(7):
        local = plate if i == 6 else legs[i, HEAD:]
        for k in range(3):
            arm[k] = rotation[k, 0] * local[0] + rotation[k, 1] * local[1]
            arm[k] += rotation[k, 2] * local[2]
        x, y, z = 0.0, 0.0, plate[3]
        if i < 6:
            # The gradient of a leg's potential energy with respect to its head.
            for k in range(3):
                along[k] = point[k] + arm[k] - legs[i, FOOT + k]
            length = math.sqrt(along[0] ** 2 + along[1] ** 2 + along[2] ** 2)
            tipping = (legs[i, MOMENT] + legs[i, ROD] * (length - legs[i, REST])) / length
            axial = (legs[i, ROD] - tipping) * along[2] / length**2
            x, y, z = axial * along[0], axial * along[1], axial * along[2] + tipping
        wrench[0] += x
        wrench[1] += y
        wrench[2] += z
        wrench[3] += arm[1] * z - arm[2] * y
        wrench[4] += arm[2] * x - arm[0] * z
        wrench[5] += arm[0] * y - arm[1] * x
    forces = np.zeros(6)
    for i in range(6):
        for k in range(6):
            forces[i] += jacobian[k, i] * wrench[k]
    return forces


@njit(cache=True)
def swing(
    legs: Array, centre: Array, lever: Array, axis: Array, angle: float, position: Array
) -> None:
    """Fill the legs' `position` with the level tool turned by `angle` about a unit `axis`.

    The axis runs through `centre`, and `lever` leads from there to the tool's origin.
    """
    rotation, point = np.eye(3), np.empty(3)
    turn(rotation, angle * axis[0], angle * axis[1], angle * axis[2])
    for k in range(3):
        point[k] = centre[k]
        for n in range(3):
            point[k] += rotation[k, n] * lever[n]
    measure(legs, point, rotation, position, np.empty((6, 6)))
