"""The patient's page in `exo-intensity`."""

from twin.rigs.display import NOTICE, Display, Guidance, Moment, repetitions_left, worded
from twin.therapies.figure import figure, skeleton, views
from twin.therapies.intensity.exercise import IntensityExercise


class IntensityDisplay(Display):
    """Shows the movement at the pace that the controller sets. A repetition is a cycle."""

    def __init__(self, exercise: IntensityExercise) -> None:
        self._task, self._patient = exercise.task, exercise.scenario.patient
        self._views = views(
            exercise.task.arm.pose(exercise.task.movement.points[::5]), [self._patient.side]
        )

    def guide(self, moment: Moment) -> Guidance:
        """Return the movement's pose, and the arm as the robot measures it."""
        task, side = self._task, self._patient.side
        period = task.rest_time + task.movement.duration
        cycle, within = divmod(moment.cue, period)
        time = within - task.rest_time
        if cycle >= task.cycles:
            time, words = 0.0, ("Rest", "That was the last one", 1.0)
        elif time < 0:
            soon = -time < min(NOTICE, moment.time_left - 1e-6)
            words = ("Rest", "Get ready" if soon else "", within / task.rest_time)
        else:
            protocol = self._patient.protocol_at(moment.cue)
            words = (*worded(protocol, "Follow the target"), time / task.movement.duration)
        own = skeleton(task.arm.pose(moment.position), side)
        target = skeleton(task.arm.pose(task.movement.at(time)), side)
        left = repetitions_left([(task.rest_time, period)], period, moment, task.cycles)
        return Guidance(*words, left, self._views, figure(own, target), f"Your {side} arm")
