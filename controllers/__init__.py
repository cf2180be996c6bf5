"""Control laws and reference trajectories. A scenario names a built-in law by `controller.type`."""

from controllers.base import Controller
from controllers.tasks import (
    AnkleTask,
    CycleTask,
    ExerciseTask,
    ExoTask,
    MirrorTask,
    PathTask,
    Task,
)
from controllers.trajectories import Path

__all__ = [
    "AnkleTask",
    "Controller",
    "CycleTask",
    "ExerciseTask",
    "ExoTask",
    "MirrorTask",
    "Path",
    "PathTask",
    "Task",
]
