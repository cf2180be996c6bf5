"""The patient's page in an exoskeleton: a seated figure in two views, for all its therapies."""

from collections.abc import Sequence

import numpy as np

from robots.arm_map import shoulder_rotation, turn
from robots.interface import Array
from twin.rigs.display import Role, Shape, View, spread

OTHER_SIDE = {"right": "left", "left": "right"}

# The figure has one size for everybody, in m: only its angles are the patient's.
_UPPER_ARM, _FOREARM, _THUMB, _HALF_WIDTH = 0.31, 0.33, 0.085, 0.19
_HAND, _RING = 0.045, 0.1  # radii
_HEAD = np.array([[0.02, 0.0, 0.2]])
_TRUNK = np.array([[0.0, 0.0, -0.04], [0.0, 0.0, -0.45]])
_BODY = (
    Shape("line", "body", _TRUNK, 0.22),
    Shape("line", "body", np.array([[0, -_HALF_WIDTH, 0.0], [0, _HALF_WIDTH, 0.0]]), 0.11),
    Shape("line", "body", np.array([[0.0, 0, -0.5], [0.38, 0, -0.5], [0.4, 0, -0.9]]), 0.14),
    Shape("circle", "body", _HEAD, 0.095),
    Shape("circle", "body", _HEAD + np.array([0.095, 0, -0.01]), 0.025),  # the nose
)


def skeleton(poses: Array, side: str) -> Array:
    """Return shoulder, elbow, palm and thumb (..., 4, 3) in m, of poses (..., 5) in rad.

    The frame has its origin between the shoulders, x forward, y left and z up.
    """
    upper_arm = shoulder_rotation(poses)
    forearm = upper_arm @ turn(1, -poses[..., 3])
    elbow = -_UPPER_ARM * upper_arm[..., 2]
    palm = elbow - _FOREARM * forearm[..., 2]
    thumb = palm + _THUMB * (forearm @ turn(2, poses[..., 4]))[..., 0]
    right = np.stack([np.zeros_like(elbow), elbow, palm, thumb], axis=-2) - [0, _HALF_WIDTH, 0]
    return right if side == "right" else right * [1, -1, 1]


def views(poses: Array, sides: Sequence[str]) -> list[View]:
    """Return two views that hold poses (k, 5) of the arms on `sides`, seen from the first side."""
    arms = [skeleton(poses, side) for side in sides]
    held = np.vstack([*(arm.reshape(-1, 3) for arm in arms), _HEAD, [0, 0, -0.3]])
    held = np.vstack([held, [[0, -_HALF_WIDTH, 0], [0, _HALF_WIDTH, 0]]])
    facing = 1.0 if sides[0] == "right" else -1.0
    # In both of these the patient's left is the screen's left.
    choices = {
        "As in a mirror": np.array([[0, -1.0, 0], [0, 0, 1]]),
        "From above": np.array([[0, -1.0, 0], [1, 0, 0]]),
    }
    caption = max(choices, key=lambda name: round(spread(arms[0][:, 2], choices[name]), 6))
    return [
        View.around("From the side", np.array([[facing, 0, 0], [0, 0, 1]]), held, _RING + 0.03),
        View.around(caption, choices[caption], held, _RING + 0.03),
    ]


def figure(own: Array, target: Array, other: Array | None = None) -> list[Shape]:
    """Return the body with the arm to watch, its target, and any other arm; each a `skeleton`."""
    reached = np.linalg.norm(own[2] - target[2]) <= _RING - _HAND
    role: Role = "reached" if reached else "target"
    shapes = list(_BODY)
    if other is not None:
        shapes += _arm(other, "other")
    shapes.append(Shape("line", role, target[:3], 0.075))
    shapes.append(Shape("line", role, target[2:], 0.045))
    shapes.append(Shape("circle", role, target[2:3], _RING))
    return shapes + _arm(own, "own")


def _arm(points: Array, role: Role) -> list[Shape]:
    return [
        Shape("line", role, points[:3], 0.045),
        Shape("line", role, points[2:], 0.025),
        Shape("circle", role, points[2:3], _HAND),
    ]
