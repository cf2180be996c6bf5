"""The ankle exercise: six motions, each a turn of the plate about the ankle and back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from controllers.base import Task
from robots.interface import Array
from robots.pivot import Pivot
from robots.stewart.model import StewartModel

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


@dataclass(frozen=True, eq=False, kw_only=True)
class AnkleTask(Task):
    """Take the foot through whichever motion the person attempts. Nothing says which that is.

    Attributes:
        pivot: The ankle.
        amplitudes: How far each of `MOTIONS` goes, rad.
        speed: The prescribed speed along a path, rad/s.
        max_speed: The speed that no force can raise it beyond, rad/s.
    """

    model: StewartModel
    pivot: Pivot = field()
    amplitudes: Mapping[str, float]
    speed: float
    max_speed: float
