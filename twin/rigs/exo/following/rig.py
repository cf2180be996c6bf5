"""The rig of bilateral, lead and active exercise."""

from typing import TYPE_CHECKING

import numpy as np

from human_models import Arm, Follow
from robots.interface import Array
from twin.recording.run import Run
from twin.rigs.exo.following.exercise import Exercise, plan
from twin.rigs.exo.rig import ExoRig
from twin.rigs.exo.settings import ExoScenario

if TYPE_CHECKING:
    pass


class FollowingScenario(ExoScenario):
    """A rehab-twin scenario. Units are SI; positions are in the robot's base frame, z up."""

    exercise: Exercise = Exercise()


class FollowingRig(ExoRig):
    """The arm that wears the sensors makes the movements, and the robot is to move with it.

    Attributes:
        plan: What that arm is asked to do.
    """

    Scenario = FollowingScenario
    scenario: FollowingScenario

    def __init__(self, scenario: FollowingScenario) -> None:
        super().__init__(scenario)
        random = np.random.default_rng([scenario.seed, 2])
        self.plan = plan(scenario.exercise, self.task.start_pose, random)

    def check(self) -> None:
        """Also refuse an exercise that the robot cannot follow."""
        super().check()
        self.check_poses(self.plan.poses[::10], "exercise.tasks or layout.start")

    def instruct(self, strapped: Arm, free: Arm | None) -> None:
        """Have the sensed arm lead, unless it is strapped in and its protocol is passive."""
        times, poses = self.plan.times, self.plan.poses
        leads = free is None and self.scenario.patient.protocol.startswith("AT")
        if not leads:
            strapped.perform(times, poses, repeat=True)
        if leads or free is not None:
            (free or strapped).intend(Follow(times, poses, repeat=True))

    def limb_pose(self, clock: float) -> Array:
        """Return the pose (5,) that the exercise asks for at `clock` s."""
        return self.plan.poses[self.plan.rows(np.array(clock))]

    def metrics(self, run: Run) -> dict[str, float]:
        """Return the thesis's measures."""
        return {}
