"""Drivers, the hardware `Robot`, and wire-level emulators of the same devices.

The names here load when first used, so that a simulated run pays for no driver.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hw.driver import Feed, Finding, JointDriver, SensorDriver, Setup
    from hw.lab import Lab
    from hw.model import Mechanics
    from hw.preflight import bring_up
    from hw.robot import HardwareRobot
    from hw.settings import JointSettings, SensorSettings

__all__ = [
    "Feed",
    "Finding",
    "HardwareRobot",
    "JointDriver",
    "JointSettings",
    "Lab",
    "Mechanics",
    "SensorDriver",
    "SensorSettings",
    "Setup",
    "bring_up",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in ("settings", "model", "driver", "lab", "robot", "preflight"):
            if found := getattr(importlib.import_module(f"hw.{module}"), name, None):
                return found
    raise AttributeError(f"module 'hw' has no attribute '{name}'")
