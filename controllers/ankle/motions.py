"""The ankle exercise: six motions, each a turn of the plate about the ankle and back."""

from typing import Literal, get_args

import numpy as np

from robots.interface import Array

REST = "rest"
Motion = Literal[
    "dorsiflexion", "plantarflexion", "inversion", "eversion", "adduction", "abduction"
]
MOTIONS: tuple[Motion, ...] = get_args(Motion)
"""In pairs about each of the ankle's axes. Recordings number them from 1, with 0 for rest."""


def direction(motion: str) -> Array:
    """Return the ankle's angles (3,) after one radian of a motion."""
    axis, backwards = divmod(MOTIONS.index(motion), 2)
    return np.eye(3)[axis] * (-1 if backwards else 1)
