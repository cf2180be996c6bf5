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
COAT: Colour = (0.93, 0.95, 0.96, 1.0)
STEEL: Colour = (0.5, 0.53, 0.57, 1.0)
_CHAIR: Colour = (0.36, 0.38, 0.42, 1.0)

SITTING = 0.33
"""From the seat to the shoulder, as a share of a person's height. Assumed."""
HALF_WIDTH, HEAD_RADIUS, TRUNK_RADIUS = 0.125, 0.056, 0.07
"""From the spine to a shoulder, and two radii, as shares of a person's height. Assumed."""


@dataclass(frozen=True, eq=False)
class Figure:
    """Places the parts of a body, whose sizes are shares of the person's height.

    Attributes:
        origin: The point that they are measured from, (3,), m in the base frame.
        height: m.
        mirror: 1, or -1 to reverse y for the other side of the body.
        facing: 1, or -1 to reverse x.
    """

    origin: Array
    height: float
    mirror: float
    facing: float = 1.0

    def part(self, start: _Point, end: _Point, radius: float, colour: Colour) -> Prop:
        """Return a capsule between two points, or without a radius a box."""
        scale = self.height * np.array([self.facing, self.mirror, 1])
        ends = self.origin + scale * np.array([start, end])
        return Prop(ends.min(axis=0), ends.max(axis=0), radius * self.height, colour)


def body_zones(head: Prop, trunk: Prop, clearance: float) -> list[Zone]:
    """Return the keep-out zones of a body, with `clearance` m of room around the head."""
    return [
        Zone("head", head.low, head.high, head.radius + clearance),
        Zone("trunk", trunk.low, trunk.high, trunk.radius),
    ]


def surface_zone(name: str, slab: Prop) -> Zone:
    """Return the keep-out zone of a bed or a table, which is at least 0.1 m thick."""
    # Inset and rounded, so that there is still a way out of it just under the surface.
    return Zone(name, slab.low + 0.05, slab.high - 0.05, 0.05)


def seated_body(figure: Figure, shirt: Colour) -> list[Prop]:
    """Return the head, the shoulders, the trunk, the legs and stool, and last the other arm."""
    # From the shoulder: forward, towards the spine, and up.
    part = figure.part
    mid, hip, floor = HALF_WIDTH, 0.04 - SITTING, -SITTING - 0.27
    sides = (mid - 0.045, mid + 0.045)
    return [
        part((0.005, mid, 0.11), (0.005, mid, 0.11), HEAD_RADIUS, SKIN),
        part((0, 0.02, 0), (0, 2 * mid - 0.02, 0), 0.03, shirt),
        part((0, mid, -0.035), (0, mid, hip + 0.03), TRUNK_RADIUS, shirt),
        *(part((0, y, hip), (0.23, y, hip), 0.037, _CHAIR) for y in sides),
        *(part((0.23, y, hip), (0.23, y, floor + 0.03), 0.028, _CHAIR) for y in sides),
        part((-0.1, 0.02, floor), (0.12, 2 * mid - 0.02, -SITTING), 0.0, COAT),
        part((0, 2 * mid, 0), (0, 2 * mid, -0.36), 0.023, SKIN),
    ]
