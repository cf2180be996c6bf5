"""Supervising a tool that is strapped to a person's joint, and so may only turn about it.

Joint limits cannot do this: legs that are all within their stroke can still wrench an ankle.
"""

import math

import numpy as np

from robots import Cause, Fault
from robots.interface import Array
from robots.model import RobotModel, ToolState
from robots.pivot import Pivot


class PivotGuard:
    """The check and the way home of such a tool."""

    def __init__(self, pivot: Pivot, model: RobotModel) -> None:
        self._pivot = pivot
        self._model = model

    def check(self, tool: ToolState) -> Fault | None:
        """Return what is wrong with the tool's pose, if anything."""
        pivot = self._pivot
        shift = math.hypot(*pivot.shift(tool.position, tool.rotation).tolist())
        if math.isnan(shift):
            return Fault(Cause.ENCODER_FAULT, "the joints' readings fit no pose of the tool")
        if shift > pivot.max_shift:
            detail = f"the tool is {shift * 1e3:.1f} mm off the ankle's centre of rotation"
            return Fault(Cause.POSITION_LIMIT, f"{detail}; the limit is {pivot.max_shift * 1e3:g}")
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
