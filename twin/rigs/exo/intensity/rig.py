"""The rig of `exo-intensity`."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from controllers.movement import STEP
from controllers.tasks import CycleTask
from human_models import Arm, Relax
from human_models.intentions import Perform
from robots import InputError
from robots.interface import Array
from twin.recording.run import Run
from twin.rigs.exo.intensity.metrics import metrics
from twin.rigs.exo.intensity.taught import Taught, drinking
from twin.rigs.exo.rig import ExoRig
from twin.rigs.exo.settings import ExoScenario
from twin.rigs.exo.strokes import playable

if TYPE_CHECKING:
    from twin.report.panels import Panel

_log = logging.getLogger(__name__)

_GET_READY = 0.5  # s before a cycle at which the patient takes up the arm


class IntensityScenario(ExoScenario):
    """A rehab-twin scenario. Units are SI; positions are in the robot's base frame, z up."""

    movement: Taught = Taught()


class IntensityRig(ExoRig):
    """The patient makes the movement as the protocol says, and relaxes between the cycles."""

    Scenario = IntensityScenario
    derived_units: Mapping[str, str] = {**ExoRig.derived_units, "error.joints": "rad"}
    scenario: IntensityScenario
    task: CycleTask

    def __init__(self, scenario: IntensityScenario) -> None:
        super().__init__(scenario)
        taught = scenario.movement
        if taught.angles:
            points, self._asked = taught.lay_out(self.task)
        else:
            self._asked = self.fit(drinking(np.array(scenario.layout.start)))
            points = self.task.arm.joints(self._asked)
        movement, self._slowing = playable(points, self.task, scenario.safety)
        self._poses = self.task.arm.pose(movement.points)
        self._period = taught.rest_time + movement.duration
        self.task = CycleTask(
            **vars(self.task), movement=movement, cycles=taught.cycles, rest_time=taught.rest_time
        )

    def refuse_unfit(self) -> None:
        """Also refuse a movement that the robot cannot make, and warn if it had to be slowed."""
        if self.scenario.sensors.on != "strapped_arm":
            raise InputError(
                f"sensors.on = '{self.scenario.sensors.on}', and the pulse must be the working "
                'patient\'s; set it to "strapped_arm"'
            )
        super().refuse_unfit()
        taught = self.scenario.movement
        self.check_poses(self._asked[::3], taught.origin)
        if taught.angles and self._slowing > 1.05:
            _log.warning(
                "%s is too fast for the safety limits, and will take %.1f times as long",
                taught.origin,
                self._slowing,
            )

    def instruct(self, strapped: Arm, free: Arm | None) -> None:
        """Tell the patient of every cycle, on the clock that the controller shows."""
        times = np.arange(len(self._poses)) * STEP
        within_run = math.ceil(2 * self.scenario.duration / self._period)
        for cycle in range(min(self.task.cycles, within_run)):
            start = cycle * self._period + self.task.rest_time
            strapped.intend(Perform(start + times, self._poses), at=start - _GET_READY)
            strapped.intend(Relax(), at=start + times[-1] + _GET_READY / 2)

    def limb_pose(self, clock: float) -> Array:
        """Return the pose (5,) at `clock` s, were the movement played at its own speed."""
        time = clock % self._period - self.task.rest_time
        return self.task.arm.pose(self.task.movement.at(time))

    def derive(self, block: Mapping[str, Array], tool_rotations: Array) -> Sequence[Array]:
        """Add how far the joints that move the arm are from the movement, on average."""
        task = self.task
        shown = block.get("phase.time", block["clock.exercise"])
        times = np.where(shown < task.cycles * self._period, shown % self._period, 0.0)
        rows = np.nan_to_num(times - task.rest_time) / STEP
        errors = [
            block[f"position.{task.spec.joints[j]}"]
            - np.interp(rows, np.arange(len(self._poses)), task.movement.points[:, j])
            for j in task.arm.indices
        ]
        return [*super().derive(block, tool_rotations), np.abs(errors).mean(axis=0)]

    def metrics(self, run: Run) -> dict[str, float]:
        """Return the deviation, the cycles' lengths, the heart rate and each class's share."""
        return metrics(run)

    def panels(self, run: Run) -> Sequence["Panel"]:
        """Return the pose, the class and what it sets, the heart rate and the deviation."""
        from twin.rigs.exo.intensity.plots import panels

        return panels(run)
