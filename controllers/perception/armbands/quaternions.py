"""Compiled arithmetic of unit quaternions (w, x, y, z), and the two kernels built on it."""

import math

import numpy as np
from numba import njit

from robots.interface import Array

Quaternion = tuple[float, float, float, float]
Vector = tuple[float, float, float]

_NUDGE = 1e-3  # s over which the gyroscopes' turn is differenced
_ALONG = (0.0, 0.0, 1.0)


@njit(cache=True)
def _times(a: Quaternion, b: Quaternion) -> Quaternion:
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )


@njit(cache=True)
def _inverse(q: Quaternion) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


@njit(cache=True)
def _turned(q: Quaternion, v: Vector) -> Vector:
    _, x, y, z = _times(_times(q, (0.0, v[0], v[1], v[2])), _inverse(q))
    return x, y, z


@njit(cache=True)
def _about(x: float, y: float, z: float) -> Quaternion:
    """Return the quaternion of a rotation vector, rad."""
    angle = math.sqrt(x * x + y * y + z * z)
    scale = math.sin(angle / 2) / angle if angle > 0 else 0.0
    return math.cos(angle / 2), scale * x, scale * y, scale * z


@njit(cache=True)
def _unit(q: Array) -> Quaternion:
    norm = max(math.sqrt(q[0] ** 2 + q[1] ** 2 + q[2] ** 2 + q[3] ** 2), 1e-12)
    return q[0] / norm, q[1] / norm, q[2] / norm, q[3] / norm


@njit(cache=True)
def complement(state: Array, samples: Array, period: float, time_constant: float) -> Array:
    """Run the complementary filter, and return its orientations (k, 4) in east, north, up.

    Args:
        state: The last orientation, and the number of samples so far, (5,).
        samples: Specific force, angular velocity (rad/s) and magnetic field, (k, 9).
        period: Time between samples, s.
        time_constant: Over which gravity and the field outweigh the gyroscope, s.
    """
    found, q = np.empty((len(samples), 4)), _unit(state)
    for n in range(len(samples)):
        s = samples[n]
        state[4] += 1
        # The first samples are averaged, so that the filter need not creep to its first pose.
        share = max(period / (time_constant + period), 1 / state[4])
        q = _times(q, _about(s[3] * period, s[4] * period, s[5] * period))
        x, y, z = _turned(q, (s[0], s[1], s[2]))
        tilt = share * math.atan2(math.hypot(x, y), z) / max(math.hypot(x, y), 1e-12)
        q = _times(_about(tilt * y, -tilt * x, 0.0), q)
        x, y, _ = _turned(q, (s[6], s[7], s[8]))
        q = _times(_about(0.0, 0.0, share * math.atan2(x, y)), q)
        found[n, 0], found[n, 1], found[n, 2], found[n, 3] = q
    state[0], state[1], state[2], state[3] = q
    return found


@njit(cache=True)
def _swing(flexion: float, abduction: float) -> Quaternion:
    return _times(_about(0.0, -flexion, 0.0), _about(-abduction, 0.0, 0.0))


@njit(cache=True)
def _segment(band: Array, placement: Array, side: float, ahead: float) -> Quaternion:
    q = _times(_unit(band), _about(ahead * band[4], ahead * band[5], ahead * band[6]))
    w, x, y, z = _times(_times(_unit(placement[0]), q), _unit(placement[1]))
    return w, side * x, y, side * z


@njit(cache=True)
def _joints(upper: Quaternion, fore: Quaternion, gains: Array) -> Quaternion:
    x, y, z = _turned(upper, _ALONG)
    flexion, abduction = math.atan2(-x, z), math.atan2(y, math.hypot(x, z))
    flexion += 2 * math.pi * (flexion < -0.75 * math.pi)
    x, y, _ = _turned(_times(_inverse(_swing(flexion, abduction)), upper), (1.0, 0.0, 0.0))
    flexion, abduction = flexion / gains[0], abduction / gains[1]
    rotation = math.atan2(y, x) / gains[2]
    bone = _times(_swing(flexion, abduction), _about(0.0, 0.0, rotation))
    x, _, z = _turned(_times(_inverse(bone), fore), _ALONG)
    return flexion, abduction, rotation, math.atan2(-x, z) / gains[3]


@njit(cache=True)
def arm_angles(bands: Array, placements: Array, gains: Array, side: float) -> Array:
    """Return shoulder flexion, abduction, rotation and elbow (rad), then their speeds, (k, 8).

    Args:
        bands: For upper arm and forearm, the orientation and the angular velocity, (k, 2, 7).
        placements: For each, the turn from the band's world to the trunk's frame, and from the
            segment's frame to the band's, (2, 2, 4).
        gains: The share of each angle that the bands follow, (4,).
        side: 1 for a right arm, -1 for a left one.
    """
    found = np.empty((len(bands), 8))
    for n in range(len(bands)):
        for later in range(2):
            upper = _segment(bands[n, 0], placements[0], side, later * _NUDGE)
            fore = _segment(bands[n, 1], placements[1], side, later * _NUDGE)
            for j, angle in enumerate(_joints(upper, fore, gains)):
                found[n, 4 * later + j] = (angle - found[n, j]) / _NUDGE if later else angle
    return found
