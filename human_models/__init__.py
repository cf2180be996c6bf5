"""The synthetic patient: limbs, muscles, motor control, impairments and worn sensors."""

import importlib
from typing import TYPE_CHECKING, Any

from human_models.patient import PROTOCOLS, Event, Patient
from human_models.people import PATIENTS, load_patient, population

if TYPE_CHECKING:
    from human_models.free import FreeLimb, Trial, simulate
    from human_models.intentions import Follow, Hold, MoveFreely, Push, Reach, Relax, Resist
    from human_models.limb import Ankle, Arm, Limb
    from human_models.sensors import Armband, Electrodes, Goniometer, Imu, Pulse

__all__ = [
    "PATIENTS",
    "PROTOCOLS",
    "Ankle",
    "Arm",
    "Armband",
    "Electrodes",
    "Event",
    "Follow",
    "FreeLimb",
    "Goniometer",
    "Hold",
    "Imu",
    "Limb",
    "MoveFreely",
    "Patient",
    "Pulse",
    "Push",
    "Reach",
    "Relax",
    "Resist",
    "Trial",
    "load_patient",
    "population",
    "simulate",
]


def __getattr__(name: str) -> Any:
    # numba and Pinocchio take most of a second to load, and settings alone need neither.
    if name in __all__:
        for module in ("intentions", "sensors", "limb", "free"):
            found = vars(importlib.import_module(f"{__name__}.{module}"))
            if name in found:
                globals()[name] = found[name]
                return found[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
