"""The rest of the person, which is only drawn and kept clear of."""

from dataclasses import dataclass

import numpy as np

from robots.interface import Array
from twin.safety.limits import Zone
from twin.sim.scene import Prop

Colour = tuple[float, float, float, float]
_Point = tuple[float, float, float]

SKIN: Colour = (0.87, 0.68, 0.56, 1.0)
CLOTHES: Colour = (0.45, 0.62, 0.72, 1.0)

HALF_WIDTH, HEAD_RADIUS, TRUNK_RADIUS = 0.125, 0.056, 0.07
"""From the spine to a shoulder, and two radii, as shares of a person's height. Assumed."""


@dataclass(frozen=True, eq=False)
class Figure:
    """Places the parts of a body, whose sizes are shares of the person's height.

    Attributes:
        origin: The point that they are measured from, (3,), m in the base frame.
        height: m.
        mirror: 1, or -1 to reverse y for the other side of the body.
    """

    origin: Array
    height: float
    mirror: float

    def part(self, start: _Point, end: _Point, radius: float, colour: Colour) -> Prop:
        """Return a capsule between two points, or without a radius a box."""
        scale = self.height * np.array([1, self.mirror, 1])
        ends = self.origin + scale * np.array([start, end])
        return Prop(ends.min(axis=0), ends.max(axis=0), radius * self.height, colour)


def body_zones(head: Prop, trunk: Prop, clearance: float) -> list[Zone]:
    """Return the keep-out zones of a body, with `clearance` m of room around the head."""
    return [
        Zone("head", head.low, head.high, head.radius + clearance),
        Zone("trunk", trunk.low, trunk.high, trunk.radius),
    ]
