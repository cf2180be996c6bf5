"""Keeping the robot's guard spheres out of the zones around the patient."""

from collections.abc import Sequence

import numpy as np

from robots.interface import Array
from robots.model import RobotModel
from twin.safety import kernels
from twin.safety.limits import Zone

MARGIN = 0.03  # m around a zone in which the robot is pushed back
_STIFFNESS = 2000.0  # N/m
_HEED = 0.15  # m from a zone within which a commanded movement is slowed


class KeepOut:
    """The robot's distance from the zones.

    Attributes:
        gap: The least distance at the last `measure`, m. Negative inside a zone.
    """

    def __init__(self, model: RobotModel, zones: Sequence[Zone]) -> None:
        self._model, self._zones = model, zones
        self._radii = np.array(list(model.guards.values()), dtype=float)
        self._boxes = np.array([[*z.low, *z.high, z.radius] for z in zones]).reshape(-1, 7)
        self._gaps = np.zeros((len(self._radii), len(zones)))
        self._ways_out = np.zeros((*self._gaps.shape, 3))
        self._no_push = np.zeros(len(model.joints))
        self.gap = np.inf

    def measure(self, position: Array) -> float:
        """Measure at joint positions (n,), and return `gap`."""
        if self._gaps.size:
            points, gaps = self._model.guard_points(position), self._gaps
            self.gap = kernels.clearances(points, self._radii, self._boxes, gaps, self._ways_out)
        return self.gap

    def nearest(self) -> str:
        """Name the link and the zone that are closest."""
        guard, zone = divmod(int(self._gaps.argmin()), len(self._zones))
        link = list(self._model.guards)[guard]
        where = "in" if self.gap < 0 else "about to enter"
        return f"link '{link}' is {where} the zone around the {self._zones[zone].name}"

    def allowance(self, position: Array, speed: Array, time: float) -> float:
        """Return the share of joint velocities (n,) that keeps clear of the margins for `time` s.

        It measures anew at `position`: a command may lie well ahead of the robot.
        """
        share = 1.0
        for approach, room in self.approaches(position):
            closing = time * float(approach @ speed)
            if closing > room + 1e-9:
                share = min(share, room / closing)
        return share

    def approaches(self, position: Array) -> list[tuple[Array, float]]:
        """Measure at joint positions (n,), and return each guard's way to each zone that is near.

        Returns:
            The map (n,) from joint velocities to closing speed, and the room to the margin, m.
        """
        if self.measure(position) >= _HEED:
            return []
        return [
            (
                -self._ways_out[guard, zone] @ self._model.guard_jacobian(position, guard),
                max(float(self._gaps[guard, zone]) - MARGIN, 0.0),
            )
            for guard, zone in zip(*np.nonzero(self._gaps < _HEED), strict=True)
        ]

    def push(self, position: Array) -> Array:
        """Return joint torques (n,) that push the robot out of the margins last measured."""
        torque = self._no_push
        if self.gap < MARGIN:
            for guard, zone in zip(*np.nonzero(self._gaps < MARGIN), strict=True):
                depth = min(MARGIN - self._gaps[guard, zone], MARGIN)
                force = _STIFFNESS * depth * self._ways_out[guard, zone]
                torque = torque + force @ self._model.guard_jacobian(position, guard)
        return torque
