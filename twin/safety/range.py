"""Keeping the patient's joints within their allowed range."""

import math

import numpy as np
from numba import njit

from robots import Cause, Fault
from robots.interface import Array
from robots.model import ToolState
from twin.safety.limb import LimbRange
from twin.safety.limits import STOPPING_TIME
from twin.safety.posture import Posture

_TOLERANCE = math.radians(1.5)  # beyond the range, at which the robot stops
_OVERRUN = math.radians(3.0)  # beyond it, at which a moving joint must have come to rest
_RATE_TIME = 0.03  # s over which that speed is smoothed
_BARRIER = math.radians(2.0)  # inside the range, from where a torque-controlled robot pushes back
_BARRIER_STIFFNESS = 1000.0  # N/m at the tool
_SHORTEST_LEVER = 0.15  # m; a force at the tool cannot hold a joint with less


class RangeGuard:
    """Judges the estimated angles. A cuff's stiffness is assumed, so a rigid one is judged too."""

    def __init__(self, limits: LimbRange, posture: Posture, rate: float) -> None:
        self._range = limits
        self._posture = posture
        self._rate = rate
        self._smoothing = 1 / (1 + _RATE_TIME * rate)
        self._before = np.full(len(limits.joints), np.nan)
        self._speeds = np.zeros(len(limits.joints))
        self._near = False

    def check(self) -> Fault | None:
        """Return the joint that is beyond its range, or cannot stop before it is."""
        posture = self._posture
        joint, angle, self._near = _judge(
            posture.angles,
            posture.rigid_angles,
            self._range.allowed,
            self._before,
            self._speeds,
            self._rate,
            self._smoothing,
        )
        if joint < 0:
            return None
        low, high = self._range.allowed[:, joint]
        where = "too fast to stop within" if low <= angle <= high else "outside"
        detail = f"the patient's {self._range.joints[joint]} is at {math.degrees(angle):.1f} deg"
        return Fault(Cause.POSITION_LIMIT, f"{detail}, {where} {self._range.describe(joint)}")

    def push(self, tool: ToolState) -> Array | float:
        """Return robot torques (n,) that push the limb's joints back from their range's ends."""
        if not self._near:
            return 0.0
        angles = self._posture.angles
        low, high = self._range.allowed
        depth = angles - angles.clip(low + _BARRIER, np.maximum(high - _BARRIER, low + _BARRIER))
        levers = self._posture.jacobian()[0, :3]
        usable = np.linalg.norm(levers, axis=0) > _SHORTEST_LEVER
        most = _BARRIER + _TOLERANCE
        return (
            -_BARRIER_STIFFNESS * (levers @ (usable * depth.clip(-most, most))) @ tool.jacobian[:3]
        )


@njit(cache=True)
def _judge(
    angles: Array,
    rigid_angles: Array,
    allowed: Array,
    before: Array,
    speeds: Array,
    rate: float,
    smoothing: float,
) -> tuple[int, float, bool]:
    """Return a joint at fault (or -1), its angle, and whether any joint is within the barrier."""
    culprit = -1
    found = 0.0
    near = False
    for j in range(len(angles)):
        low = allowed[0, j]
        high = allowed[1, j]
        if math.isfinite(before[j]):
            speeds[j] += smoothing * ((rigid_angles[j] - before[j]) * rate - speeds[j])
        before[j] = rigid_angles[j]
        near = near or not low + _BARRIER < angles[j] < high - _BARRIER
        for angle in (rigid_angles[j], angles[j]):
            at_rest = angle + STOPPING_TIME * speeds[j]
            if not low - _TOLERANCE <= angle <= high + _TOLERANCE:
                return j, angle, True
            if not low - _OVERRUN <= at_rest <= high + _OVERRUN:
                culprit = j
                found = angle
    return culprit, found, near
