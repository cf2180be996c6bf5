"""Moving the arm through the exercise, as for calibrating the armbands."""

from controllers.base import Controller
from controllers.tasks import ExerciseTask
from robots import Command, Mode, Observation


class GuideController(Controller):
    """Plays the prescribed movements, whatever the arm does."""

    mode = Mode.POSITION
    needs = ExerciseTask
    task: ExerciseTask

    def step(self, observation: Observation) -> Command:
        """Command the pose that is due once the drives have caught up."""
        lag = self.task.model.description.drive_lag
        return Command(Mode.POSITION, self.task.prescribed(observation.time + lag))
