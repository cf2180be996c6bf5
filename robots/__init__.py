"""The common robot interface, the error family, and each robot's description."""

from robots.errors import DeviceError, InputError, TwinError
from robots.interface import (
    Cause,
    Command,
    Decoded,
    Fault,
    Mode,
    Observation,
    Reading,
    Request,
    Robot,
    RobotSpec,
    SensorSpec,
)
from robots.plant import Plant, PlantState
from robots.settings import Settings

__all__ = [
    "Cause",
    "Command",
    "Decoded",
    "DeviceError",
    "Fault",
    "InputError",
    "Mode",
    "Observation",
    "Plant",
    "PlantState",
    "Reading",
    "Request",
    "Robot",
    "RobotSpec",
    "SensorSpec",
    "Settings",
    "TwinError",
]
