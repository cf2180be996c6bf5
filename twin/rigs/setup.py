"""What a setup is: the robot, the person's posture, and how the two are tied together."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

import robots
from controllers import Task
from robots import InputError
from robots.interface import Array
from robots.model import ToolState
from twin.safety.limb import LimbModel, LimbRange
from twin.safety.limits import Zone
from twin.scenario.schema import Scenario
from twin.sim.scene import Scene


class Setup(ABC):
    """An arrangement of robot and patient. It knows no exercise.

    A pose is the limb's joint angles, (n,) rad. Points are in the robot's base frame, m.

    Attributes:
        Tables: The scenario's schema with this setup's tables, if `Settings` is not enough.
        derived_units: The channels that `derive` adds to the recording, with their units.
        scenario: What it was built from.
        range: How far the limb's joints may be taken.
        margin: How far an exercise must stay from the ends of that range, rad, or (n,) rad.
        zones: Where the robot must not go.
        task: What any controller is told. `start_at` sets it.
        limb: What the supervisor is told of the limb. `start_at` sets it.
    """

    class Settings(robots.Settings):
        """Where the patient is."""

        type: str = ""
        """A built-in setup's name, module:Class or file.py:Class. Empty: the therapy's own."""

    Tables: ClassVar[type[Scenario]] = Scenario
    derived_units: Mapping[str, str] = {}
    range: LimbRange
    margin: float | Array = 0.0
    zones: Sequence[Zone] = ()
    task: Task
    limb: LimbModel

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @abstractmethod
    def start_at(self, pose: Array) -> Task:
        """Put the robot where it holds the limb in its first pose. Set `task` and `limb`."""

    def check(self) -> None:  # noqa: B027 - many have nothing to refuse
        """Raise `InputError` if the robot does not fit the person."""

    def check_start(self) -> None:  # noqa: B027 - many refuse in `start_at`
        """Raise `InputError` if the robot is not at the first pose. It follows all other checks."""

    @abstractmethod
    def check_poses(self, poses: Array, key: str) -> None:
        """Refuse poses (k, n), which the setting `key` gives, beyond the robot or the patient."""

    @abstractmethod
    def scene(self) -> Scene:
        """Return the simulated patient, relaxed and at the start, and the surroundings."""

    def misalignments(self) -> dict[str, dict[str, Any]]:
        """Return, by name, overrides that put the patient where the robot does not expect."""
        return {}

    def setting_with(self, names: Sequence[str]) -> list[str]:
        """Return the settings that add these sensors or channels, as far as any does."""
        return []

    def setting_without(self, names: Sequence[str]) -> list[str]:
        """Return the settings that remove these sensors, as far as any does."""
        return []

    def sensor_frame(self, sensor: str, position: Array) -> ToolState:
        """Return the frame in which a force sensor states its wrench, at joint positions (n,)."""
        link = next(cuff.link for cuff in self.task.cuffs if cuff.sensor == sensor)
        model = self.task.model
        return (
            model.at(position) if link == model.description.tool else model.at_link(position, link)
        )

    def derive(self, block: Mapping[str, Array], tool_rotations: Array) -> Sequence[Array]:
        """Compute `derived_units` from k cycles' channels (k,) and tool rotations (k, 3, 3)."""
        return ()

    def _checked_pose(self, pose: Array) -> Array:
        """Return a pose from a lab's own exercise as an array, or refuse it."""
        joints = self.range.joints
        angles = np.asarray(pose, dtype=float)
        if angles.shape != (len(joints),) or not np.isfinite(angles).all():
            raise InputError(
                f"the exercise starts at the pose {angles.tolist()}; give start_at one finite "
                f"angle in rad for each of {', '.join(joints)}"
            )
        return angles
