"""The exercise of `exo-intensity`."""

import logging
import math
from collections.abc import Mapping, Sequence

import numpy as np

from controllers.movement import STEP
from controllers.tasks import CycleTask
from human_models import Relax
from human_models.intentions import Perform
from robots import InputError
from robots.interface import Array
from twin.setups.exoskeleton_settings import ExoScenario
from twin.setups.seated_exoskeleton import SeatedExoskeleton
from twin.sim.scene import Scene
from twin.therapies.exoskeleton import ExoExercise
from twin.therapies.intensity.taught import Taught, drinking
from twin.therapies.strokes import playable

_log = logging.getLogger(__name__)

_GET_READY = 0.5  # s before a cycle at which the patient takes up the arm


class IntensityScenario(ExoScenario):
    """A scenario of this therapy."""

    movement: Taught = Taught()


class IntensityExercise(ExoExercise):
    """The patient makes the movement as the protocol says, and relaxes between the cycles."""

    Tables = IntensityScenario
    derived_units: Mapping[str, str] = {"error.joints": "rad"}
    scenario: IntensityScenario
    task: CycleTask

    def __init__(self, scenario: IntensityScenario, setup: SeatedExoskeleton) -> None:
        super().__init__(scenario, setup)
        taught = scenario.movement
        if taught.angles:
            points, self._asked = taught.lay_out(self.task)
        else:
            self._asked = self.narrow(drinking(self.asked_start), self.asked_start)
            points = self.task.arm.joints(self._asked)
        movement, self._slowing = playable(points, self.task, scenario.safety)
        self._poses = self.task.arm.pose(movement.points)
        self._period = taught.rest_time + movement.duration
        self.task = CycleTask.extending(
            self.task, movement=movement, cycles=taught.cycles, rest_time=taught.rest_time
        )

    def check(self) -> None:
        """Refuse a movement that the robot cannot make, and warn if it had to be slowed."""
        super().check()
        if self.scenario.sensors.on != "strapped_arm":
            raise InputError(
                f"sensors.on = '{self.scenario.sensors.on}', and the pulse must be the working "
                'patient\'s; set it to "strapped_arm"'
            )
        taught = self.scenario.movement
        self.setup.check_poses(self._asked[::3], taught.origin)
        if taught.angles and self._slowing > 1.05:
            _log.warning(
                "%s is too fast for the safety limits, and will take %.1f times as long",
                taught.origin,
                self._slowing,
            )

    def instruct(self, scene: Scene) -> Scene:
        """Tell the patient of every cycle, on the clock that the controller shows."""
        strapped = scene.limb
        times = np.arange(len(self._poses)) * STEP
        within_run = math.ceil(2 * self.scenario.duration / self._period)
        for cycle in range(min(self.task.cycles, within_run)):
            start = cycle * self._period + self.task.rest_time
            strapped.intend(Perform(start + times, self._poses), at=start - _GET_READY)
            strapped.intend(Relax(), at=start + times[-1] + _GET_READY / 2)
        return scene

    def limb_pose(self, clock: float) -> Array:
        """Return the pose (5,) at `clock` s, were the movement played at its own speed."""
        time = clock % self._period - self.task.rest_time
        return self.task.arm.pose(self.task.movement.at(time))

    def derive(self, block: Mapping[str, Array], tool_rotations: Array) -> Sequence[Array]:
        """Compute how far the joints that move the arm are from the movement, on average."""
        task = self.task
        shown = block.get("phase.time", block["clock.exercise"])
        times = np.where(shown < task.cycles * self._period, shown % self._period, 0.0)
        rows = np.nan_to_num(times - task.rest_time) / STEP
        errors = [
            block[f"position.{task.spec.joints[j]}"]
            - np.interp(rows, np.arange(len(self._poses)), task.movement.points[:, j])
            for j in task.arm.indices
        ]
        return [np.abs(errors).mean(axis=0)]
