"""The rig of bilateral, lead and active exercise."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from controllers.perception.armbands.tracker import HOLD_TIME
from controllers.protocols import STAGE_OF
from controllers.tasks import ExerciseTask
from human_models import Arm, Follow
from robots.interface import Array
from twin.recording.run import Run
from twin.rigs.channels import in_base_frame
from twin.rigs.exo.following.exercise import Exercise, plan
from twin.rigs.exo.following.metrics import metrics
from twin.rigs.exo.rig import ExoRig
from twin.rigs.exo.settings import ExoScenario

if TYPE_CHECKING:
    from twin.report.panels import Panel


class FollowingScenario(ExoScenario):
    """A rehab-twin scenario. Units are SI; positions are in the robot's base frame, z up."""

    exercise: Exercise = Exercise()


class FollowingRig(ExoRig):
    """The arm that wears the sensors makes the movements, and the robot is to move with it.

    Attributes:
        plan: What that arm is asked to do.
    """

    Scenario = FollowingScenario
    derived_units: Mapping[str, str] = {
        **ExoRig.derived_units,
        **{f"grip_force.{axis}": "N" for axis in "xyz"},
    }
    scenario: FollowingScenario

    def __init__(self, scenario: FollowingScenario) -> None:
        super().__init__(scenario)
        random = np.random.default_rng([scenario.seed, 2])
        asked = plan(scenario.exercise, np.array(scenario.layout.start), random)
        self.plan = replace(asked, poses=self.fit(asked.poses))
        positions = self.task.arm.joints(self.plan.poses)

        def prescribed(clock: float) -> Array:
            row, share = divmod(clock % self.plan.times[-1] / self.plan.times[1], 1)
            before, after = positions.take([int(row), int(row) + 1], axis=0, mode="clip")
            return before + share * (after - before)

        self.task = ExerciseTask(**vars(self.task), prescribed=prescribed)

    def refuse_unfit(self) -> None:
        """Also refuse an exercise that the robot cannot follow."""
        super().refuse_unfit()
        self.check_poses(self.plan.poses[::10], "exercise.tasks or layout.start")

    def instruct(self, strapped: Arm, free: Arm | None) -> None:
        """Have the sensed arm lead, unless it is strapped in and its protocol is not active."""
        times, poses = self.plan.times, self.plan.poses
        leads = free is None and STAGE_OF[self.scenario.patient.protocol] == "active"
        if not leads:
            strapped.perform(times, poses, repeat=True)
        if free is not None:
            free.intend(Follow(times, poses, repeat=True))
        elif leads:
            # It rests in the robot first, so that the force sensors' offsets can be read.
            strapped.intend(Follow(times, poses, repeat=True), at=HOLD_TIME)

    def limb_pose(self, clock: float) -> Array:
        """Return the pose (5,) that the exercise asks for at `clock` s."""
        return self.plan.poses[self.plan.rows(np.array(clock))]

    def metrics(self, run: Run) -> dict[str, float]:
        """Return the thesis's measures."""
        return metrics(self, run)

    def derive(self, block: Mapping[str, Array], tool_rotations: Array) -> Sequence[Array]:
        """Also compute the patient's force on the grip, in the base frame."""
        force = in_base_frame(block, "force", tool_rotations)
        return [*super().derive(block, tool_rotations), *force.T]

    def panels(self, run: Run) -> Sequence["Panel"]:
        """Return the leading arm's angles beside the robot's, and the force on the grip."""
        from twin.rigs.exo.following.plots import panels

        return panels(self, run)
