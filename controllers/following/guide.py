"""Moving the arm through the exercise, as for calibrating the armbands."""

from collections.abc import Callable
from dataclasses import dataclass

from controllers.base import Controller
from controllers.exoskeleton import ExoTask
from robots import Command, Mode, Observation
from robots.interface import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class ExerciseTask(ExoTask):
    """An exoskeleton's task with prescribed movements.

    Attributes:
        prescribed: The joint positions (n,) of the pose that is asked for at a time in s.
    """

    prescribed: Callable[[float], Array]


class GuideController(Controller):
    """Plays the prescribed movements, whatever the arm does."""

    mode = Mode.POSITION
    needs = ExerciseTask
    task: ExerciseTask

    def step(self, observation: Observation) -> Command:
        """Command the pose that is due once the drives have caught up."""
        lag = self.task.model.description.drive_lag
        return Command(Mode.POSITION, self.task.prescribed(observation.time + lag))
