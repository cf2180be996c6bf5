"""Drivers, the hardware `Robot`, and wire-level emulators of the same devices.

The names here are what a driver of your own needs. They load when first used, so that a simulated
run pays for none of them.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hw.driver import Feed, Finding, JointDriver, SensorDriver, Setup
    from hw.settings import JointSettings, SensorSettings

__all__ = [
    "Feed",
    "Finding",
    "JointDriver",
    "JointSettings",
    "SensorDriver",
    "SensorSettings",
    "Setup",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'hw' has no attribute '{name}'")
    module = "hw.settings" if name.endswith("Settings") else "hw.driver"
    return getattr(importlib.import_module(module), name)
