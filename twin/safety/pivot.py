"""Supervising a tool that is strapped to a person's joint, and so may only turn about it.

Joint limits cannot do this: legs that are all within their stroke can still wrench an ankle.
"""

import math

import numpy as np

from robots import Cause, Fault, Observation, RobotSpec
from robots.interface import WRENCH, Array
from robots.model import RobotModel, ToolState
from robots.pivot import ANGLES, Pivot
from twin.safety.limits import Safety, command_range

_GIVE_TURNING = 20.0  # N m s/rad
_GIVE_SLIDING = 8000.0  # N s/m; a foot strap is stiff, and with less the loop through it rings
_GIVE_BEYOND = (0.25, 0.1)  # of the force and moment limits; below, the tool stays put
_CENTRING = 5.0  # 1/s at which the tool returns to turning about the joint
_BRAKING_TIME = 0.2  # s in which a yield may use up the room that is left
_ANGLE_MARGIN = 0.02  # rad


class PivotGuard:
    """The checks, the yield and the way home of such a tool."""

    def __init__(self, pivot: Pivot, model: RobotModel, spec: RobotSpec, safety: Safety) -> None:
        self._pivot, self._model = pivot, model
        self._slack = np.array([safety.max_force, safety.max_moment]) * _GIVE_BEYOND
        self._lower, self._upper = command_range(spec, safety)
        self._ranges = list(zip(ANGLES, pivot.lower.tolist(), pivot.upper.tolist(), strict=True))

    def check(self, tool: ToolState) -> Fault | None:
        """Return what is wrong with the tool's pose, if anything."""
        pivot = self._pivot
        shift = math.hypot(*pivot.shift(tool.position, tool.rotation).tolist())
        if math.isnan(shift):
            return Fault(Cause.ENCODER_FAULT, "the joints' readings fit no pose of the tool")
        if shift > pivot.max_shift:
            detail = f"the tool is {shift * 1e3:.1f} mm off the ankle's centre of rotation"
            return Fault(Cause.POSITION_LIMIT, f"{detail}; the limit is {pivot.max_shift * 1e3:g}")
        for (name, low, high), angle in zip(self._ranges, pivot.angles(tool.rotation), strict=True):
            if not low <= angle <= high:
                detail = f"{name} is {angle:.3f} rad, outside the patient's {low:.3f} to {high:.3f}"
                return Fault(Cause.POSITION_LIMIT, detail)
        return None

    def between(self, origin: Array, goal: Array, share: float) -> Array:
        """Return the joint positions at a share of the way from one pose (n,) to another.

        The tool turns about the joint all the way, which a straight line in the joints would not.
        """
        pivot, straight = self._pivot, origin + share * (goal - origin)
        tools, shares = (self._model.at(origin), self._model.at(goal)), np.array([1 - share, share])
        point, rotation = pivot.pose(shares @ [pivot.angles(tool.rotation) for tool in tools])
        point = point + shares @ [pivot.shift(tool.position, tool.rotation) for tool in tools]
        solved = self._model.solve(point, rotation, straight) if np.isfinite(point).all() else None
        return straight if solved is None else solved

    def giving_speed(self, seen: Observation, tool: ToolState) -> Array:
        """Return the joint velocities (n,) that give way to the limb, within its range."""
        pivot, reading = self._pivot, seen.sensors[WRENCH.name].samples[0]
        load = np.array([reading[:3], pivot.moment(reading)]) @ tool.rotation.T
        size = np.linalg.norm(load, axis=1)
        beyond = np.maximum(size - self._slack, 0) / np.maximum(size, 1e-9)
        force, moment = load * beyond[:, None]

        angles = np.array(pivot.angles(tool.rotation))
        # Each hinge is carried by those before it.
        axes = np.array(
            [pivot.pose(angles * (np.arange(3) < i))[1] @ pivot.axes[i] for i in range(3)]
        )
        lowest = np.minimum(pivot.lower + _ANGLE_MARGIN - angles, 0) / _BRAKING_TIME
        highest = np.maximum(pivot.upper - _ANGLE_MARGIN - angles, 0) / _BRAKING_TIME
        spin = (axes @ moment / _GIVE_TURNING).clip(lowest, highest) @ axes
        slide = force / _GIVE_SLIDING
        most = _CENTRING * pivot.max_shift / 2
        slide *= most / max(most, float(np.linalg.norm(slide)))
        slide -= _CENTRING * pivot.shift(tool.position, tool.rotation)
        twist = np.concatenate([slide + np.cross(spin, tool.rotation @ pivot.lever), spin])
        speed = np.linalg.lstsq(tool.jacobian, twist)[0]
        # All slow together: one joint that stopped alone would take the tool off the pivot.
        room = np.where(speed > 0, self._upper - seen.position, seen.position - self._lower)
        return speed * (room / np.maximum(_BRAKING_TIME * np.abs(speed), 1e-12)).clip(0, 1).min()
