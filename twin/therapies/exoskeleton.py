"""What the exoskeleton's exercises share."""

import numpy as np

from controllers import ExoTask
from robots.interface import Array
from twin.rigs.exercise import Exercise
from twin.setups.exoskeleton_settings import ExoScenario
from twin.setups.seated_exoskeleton import SeatedExoskeleton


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
