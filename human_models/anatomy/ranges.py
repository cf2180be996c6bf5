"""A joint's range of motion, in health and in one person."""

import numpy as np

from human_models.anatomy.parts import Anatomy
from human_models.anatomy.scaling import contracture
from human_models.patient import Patient
from robots import InputError
from robots.interface import Array


def healthy_range(anatomy: Anatomy) -> Array:
    """Return the lowest and highest angles (2, n) of a healthy limb, rad."""
    return np.radians([joint.span for joint in anatomy.joints]).T


def passive_range(anatomy: Anatomy, patient: Patient) -> Array:
    """Return the angles (2, n) of `patient.range`, or else those that the contracture leaves, rad.

    They are cut to the healthy range, beyond which the three-hinge shoulder means nothing.
    """
    healthy = healthy_range(anatomy)
    lost = contracture(patient) * np.radians([joint.shortening for joint in anatomy.joints])
    ends = healthy + np.array([np.maximum(lost, 0), np.minimum(lost, 0)])
    for j, joint in enumerate(anatomy.joints):
        if measured := getattr(patient.range, joint.name, None):
            ends[:, j] = np.clip(measured, *healthy[:, j])
            if ends[0, j] == ends[1, j]:
                raise InputError(
                    f"patient.range.{joint.name} lies outside a healthy joint's {joint.span[0]} to "
                    f"{joint.span[1]} deg; check its signs"
                )
    return ends
