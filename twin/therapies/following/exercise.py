"""The exercise of bilateral, lead and active exercise."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from controllers.perception.armbands.tracker import HOLD_TIME
from controllers.protocols import STAGE_OF
from controllers.tasks import ExerciseTask
from human_models import Follow
from robots.interface import Array
from twin.recording.channels import in_base_frame
from twin.setups.exoskeleton_settings import ExoScenario
from twin.setups.seated_exoskeleton import SeatedExoskeleton
from twin.sim.scene import Scene
from twin.therapies.exoskeleton import ExoExercise
from twin.therapies.following.plan import FollowingSettings, plan


class FollowingScenario(ExoScenario):
    """A scenario of this therapy."""

    exercise: FollowingSettings = FollowingSettings()


class FollowingExercise(ExoExercise):
    """The arm that wears the sensors makes the movements, and the robot is to move with it.

    Attributes:
        plan: What that arm is asked to do.
    """

    Settings = FollowingSettings
    Tables = FollowingScenario
    derived_units: Mapping[str, str] = {
        **{f"grip_force.{axis}": "N" for axis in "xyz"},
    }
    scenario: FollowingScenario

    def __init__(self, scenario: FollowingScenario, setup: SeatedExoskeleton) -> None:
        super().__init__(scenario, setup)
        random = np.random.default_rng([scenario.seed, 2])
        asked = plan(scenario.exercise, self.asked_start, random)
        self.plan = replace(asked, poses=self.narrow(asked.poses, self.asked_start))
        positions = self.task.arm.joints(self.plan.poses)

        def prescribed(clock: float) -> Array:
            row, share = divmod(clock % self.plan.times[-1] / self.plan.times[1], 1)
            before, after = positions.take([int(row), int(row) + 1], axis=0, mode="clip")
            return before + share * (after - before)

        self.task = ExerciseTask.extending(self.task, prescribed=prescribed)

    def check(self) -> None:
        """Refuse an exercise that the robot cannot follow."""
        super().check()
        self.setup.check_poses(self.plan.poses[::10], "exercise.tasks or layout.start")

    def instruct(self, scene: Scene) -> Scene:
        """Have the sensed arm lead, unless it is strapped in and its protocol is not active."""
        strapped = scene.limb
        free = scene.free.limb if scene.free else None
        times, poses = self.plan.times, self.plan.poses
        leads = free is None and STAGE_OF[self.scenario.patient.protocol] == "active"
        if not leads:
            strapped.perform(times, poses, repeat=True)
        if free is not None:
            free.intend(Follow(times, poses, repeat=True))
        elif leads:
            # It rests in the robot first, so that the force sensors' offsets can be read.
            strapped.intend(Follow(times, poses, repeat=True), at=HOLD_TIME)
        return scene

    def limb_pose(self, clock: float) -> Array:
        """Return the pose (5,) that the exercise asks for at `clock` s."""
        return self.plan.poses[self.plan.rows(np.array(clock))]

    def derive(self, block: Mapping[str, Array], tool_rotations: Array) -> Sequence[Array]:
        """Compute the patient's force on the grip, in the base frame."""
        force = in_base_frame(block, "force", tool_rotations)
        return [*force.T]
