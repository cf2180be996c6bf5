"""Control laws and reference trajectories. A scenario names a built-in law by `controller.type`."""

from controllers.base import Controller, PathTask, Task
from controllers.path import Path

__all__ = ["Controller", "Path", "PathTask", "Task"]
