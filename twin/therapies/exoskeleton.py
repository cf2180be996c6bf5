"""What the exoskeleton's exercises share."""

import logging

import numpy as np

from controllers import ExoTask
from robots.arm_map import ARM_ANGLES
from robots.interface import Array
from twin.rigs.exercise import Exercise
from twin.setups.exoskeleton_settings import ExoScenario
from twin.setups.seated_exoskeleton import SeatedExoskeleton

_log = logging.getLogger("twin.rigs.rig")


class ExoExercise(Exercise):
    """An exercise that begins at `layout.start`.

    Attributes:
        asked_start: `layout.start` (5,) before it was narrowed, from which to lay movements out.
    """

    needs = SeatedExoskeleton
    setup: SeatedExoskeleton
    task: ExoTask

    def __init__(self, scenario: ExoScenario, setup: SeatedExoskeleton) -> None:
        super().__init__(scenario, setup)
        self.task = setup.task
        self.asked_start: Array = np.array(scenario.layout.start)
        self.narrowing = setup.range.changes(self.asked_start[None], setup.home[None])
        self._dropped: list[str] = []

    def narrow(self, poses: Array, start: Array) -> Array:
        """Also keep the angles still for which the robot has no joint."""
        dropped = self.task.arm.held & (np.abs(poses - start).max(axis=0) > 1e-3)
        self._dropped = [name for name, gone in zip(ARM_ANGLES, dropped, strict=True) if gone]
        return super().narrow(np.where(dropped, start, poses), start)

    def check(self) -> None:
        """Warn of the parts of the exercise that the robot cannot make."""
        if self._dropped:
            names = ", ".join(self._dropped)
            _log.warning("the robot has no joint for %s, which the exercise now keeps still", names)
