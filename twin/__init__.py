"""A physics-first digital twin for rehabilitation robots."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from twin.api import run, write_report
    from twin.recording.run import Run

__all__ = ["Run", "run", "write_report"]

# Loaded on first use, so that `twin --help` need not wait for the physics.
_HOMES = {"Run": "twin.recording.run", "run": "twin.api", "write_report": "twin.api"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'twin' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)
