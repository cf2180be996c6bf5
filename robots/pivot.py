"""A person's ankle, about which a robot's tool must turn.

The ankle's angles are dorsiflexion, inversion and adduction, applied in that order. With all three
at zero the tool's axes are the base frame's: x towards the toes, z up the shank.
"""

import math
from dataclasses import dataclass

import numpy as np
import pinocchio as pin

from robots.interface import Array

ANGLES = ("dorsiflexion", "inversion", "adduction")


@dataclass(frozen=True, eq=False)
class Pivot:
    """Where the joint is, and how far the tool may take it.

    Attributes:
        point: The joint's centre in the base frame, (3,) m.
        lever: From there to the tool's origin, in the tool frame, (3,) m.
        side: 1 for a right foot, -1 for a left.
        lower: The lowest angles that this person may be taken to, (3,) rad.
        upper: The highest, (3,) rad.
        max_shift: How far the tool may be displaced from turning about `point`, m.
    """

    point: Array
    lever: Array
    side: int
    lower: Array
    upper: Array
    max_shift: float

    def __post_init__(self) -> None:
        for array in (self.point, self.lever, self.lower, self.upper):
            array.setflags(write=False)

    @property
    def axes(self) -> Array:
        """Each angle's axis while all are zero, as rows (3, 3)."""
        return np.array([[0.0, -1, 0], [self.side, 0, 0], [0, 0, self.side]])

    def pose(self, angles: Array) -> tuple[Array, Array]:
        """Return the tool's origin (3,) and rotation (3, 3) at angles (3,) rad."""
        first, second, third = map(pin.exp3, self.axes * np.asarray(angles)[:, None])
        rotation = first @ second @ third
        return self.point + rotation @ self.lever, rotation

    def angles(self, rotation: Array) -> tuple[float, float, float]:
        """Return the angles, rad, of the tool's rotation (3, 3)."""
        top, middle, bottom = rotation.tolist()
        return (
            math.atan2(-top[2], bottom[2]),
            self.side * math.atan2(-middle[2], math.hypot(middle[0], middle[1])),
            self.side * math.atan2(middle[0], middle[1]),
        )

    def shift(self, origin: Array, rotation: Array) -> Array:
        """Return how far a pose of the tool would displace the joint, (3,) m."""
        return origin - rotation.dot(self.lever) - self.point

    def moment(self, wrench: Array) -> tuple[float, float, float]:
        """Return the moment about the joint, N m, of a load cell's reading; tool frame.

        A cell of three axes gives only what its force contributes through the lever.
        """
        (a, b, c), (x, y, z, *own) = self.lever.tolist(), wrench.tolist()
        u, v, w = own or (0.0, 0.0, 0.0)
        return b * z - c * y + u, c * x - a * z + v, a * y - b * x + w
