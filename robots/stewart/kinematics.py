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
_MAX_ROTATION = 0.5  # rad in one iteration; a longer step could land on another assembly


@njit(cache=True)
def inverse(
    legs: Array, point: Array, rotation: Array, position: Array, inverse_jacobian: Array
) -> None:
    """Inverse kinematics: fill the legs' `position` (6,) in a pose, and `inverse_jacobian` (6, 6).

    A leg is l = point + R head - foot, and its row is (u, R head x u) with u = l / |l|.
    """
    for i in range(6):
        leg = legs[i]
        row = inverse_jacobian[i]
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
def _invert(matrix: Array, result: Array) -> bool:
    """Gauss-Jordan elimination, which spoils `matrix`. LAPACK's call alone would cost more."""
    for i in range(6):
        for j in range(6):
            result[i, j] = i == j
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
            result[best, j], result[column, j] = result[column, j], result[best, j] / pivot
        for i in range(6):
            factor = matrix[i, column]
            if i != column:
                for j in range(6):
                    matrix[i, j] -= factor * matrix[column, j]
                    result[i, j] -= factor * result[column, j]
    return True


@njit(cache=True)
def rotate(rotation: Array, x: float, y: float, z: float) -> None:
    """Apply a rotation vector in the base frame, rad, in place by Rodrigues' formula."""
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
def forward(legs: Array, position: Array, point: Array, rotation: Array, jacobian: Array) -> bool:
    """Forward kinematics by Newton's method, in place from a guess. Tell whether it converged.

    Also fills `jacobian` (6, 6): leg speeds to the tool's linear, then angular velocity.
    """
    reached = np.empty(6)
    inverse_jacobian = np.empty((6, 6))
    step = np.empty(6)
    for _ in range(_ITERATIONS):
        inverse(legs, point, rotation, reached, inverse_jacobian)
        if not _invert(inverse_jacobian, jacobian):
            return False
        converged = True
        for k in range(6):
            converged = converged and abs(position[k] - reached[k]) < _TOLERANCE
            step[k] = 0.0
            for i in range(6):
                step[k] += jacobian[k, i] * (position[i] - reached[i])
        if converged:
            return True
        angle = math.sqrt(step[3] ** 2 + step[4] ** 2 + step[5] ** 2)
        scale = _MAX_ROTATION / max(angle, _MAX_ROTATION)
        for k in range(3):
            point[k] += scale * step[k]
        rotate(rotation, scale * step[3], scale * step[4], scale * step[5])
    return False


@njit(cache=True)
def gravity_forces(
    legs: Array, plate: Array, point: Array, rotation: Array, jacobian: Array
) -> Array:
    """Return the leg forces (6,) that carry plate and legs, N: J^T times their weight's wrench.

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
def inverse_about_axis(
    legs: Array, centre: Array, lever: Array, axis: Array, angle: float, position: Array
) -> None:
    """Fill the legs' `position` with the level tool turned by `angle` about a unit `axis`.

    The axis runs through `centre`, and `lever` leads from there to the tool's origin.
    """
    rotation, point = np.eye(3), np.empty(3)
    rotate(rotation, angle * axis[0], angle * axis[1], angle * axis[2])
    for k in range(3):
        point[k] = centre[k]
        for n in range(3):
            point[k] += rotation[k, n] * lever[n]
    inverse(legs, point, rotation, position, np.empty((6, 6)))
