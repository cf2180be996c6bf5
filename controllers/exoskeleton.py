"""What a controller is told about an exoskeleton and the arm in it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from controllers.base import Task
from robots.arm_map import ArmMap
from robots.interface import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class ExoTask(Task):
    """Move an arm that is strapped into an exoskeleton.

    Attributes:
        arm: Converts the arm's poses to joint positions and back.
        span: The lowest and highest joint positions (2, n) that the supervisor lets a command
            reach with this patient.
        pose_span: The lowest and highest poses (2, 5) to command, rad: the patient's range with
            a margin, and infinite where that is a healthy person's.
        start_pose: The pose (5,) in which every arm begins, rad.
        sensed_side: Whether a "right" or a "left" arm wears the sensors.
        sensed_in_robot: Whether that arm is the strapped one.
        arm_gravity: Joint torques (n,) that carry the relaxed arm at joint positions (n,), as
            estimated from the patient's height and mass.
    """

    arm: ArmMap
    span: Array
    pose_span: Array
    start_pose: Array
    sensed_side: Literal["right", "left"]
    sensed_in_robot: bool
    arm_gravity: Callable[[Array], Array]

    @cached_property
    def _restricted(self) -> bool:
        return bool(np.isfinite(self.pose_span).any())

    def within_range(self, position: Array) -> Array:
        """Return the joint positions (n,) nearest `position` that keep the arm in `pose_span`."""
        if not self._restricted:
            return position
        pose = self.arm.pose(position)
        inside = pose.clip(*self.pose_span)
        return position if np.array_equal(inside, pose) else self.arm.joints(inside)
