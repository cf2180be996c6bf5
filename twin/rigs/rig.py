"""What differs between one arrangement of robot and patient and another."""

import importlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from robots.errors import InputError, suggest
from robots.interface import Array

if TYPE_CHECKING:
    from controllers import Task
    from robots.model import ToolState
    from twin.recording.run import Run
    from twin.report.page import Page
    from twin.report.panels import Panel
    from twin.rigs.display import Display
    from twin.safety.limb import LimbModel
    from twin.safety.limits import Zone
    from twin.scenario import schema
    from twin.sim.plant import SimPlant
    from twin.sim.robot import SimRobot
    from twin.sim.scene import Scene

_log = logging.getLogger(__name__)

_RIGS = {
    "ankle": "twin.rigs.ankle.rig:AnkleRig",
    "arm": "twin.rigs.arm.rig:ArmRig",
    "exo-following": "twin.rigs.exo.following.rig:FollowingRig",
    "exo-intensity": "twin.rigs.exo.intensity.rig:IntensityRig",
    "exo-mirror": "twin.rigs.exo.mirror.rig:MirrorRig",
}


class Rig(ABC):
    """One scenario, laid out. Everything else treats all rigs alike.

    Attributes:
        Scenario: The scenario's schema, with this rig's own tables.
        derived_units: The channels that `derive` adds to the recording, with their units.
        scenario: What it was built from.
        task: What the controller is told.
        limb: What the supervisor is told of the limb.
        zones: Where the robot must not go.
        narrowing: How the exercise was narrowed to the patient's range; empty if it was not.
    """

    Scenario: ClassVar[type["schema.Scenario"]]
    derived_units: Mapping[str, str]
    task: "Task"
    limb: "LimbModel"
    zones: Sequence["Zone"]
    narrowing = ""

    def __init__(self, scenario: "schema.Scenario") -> None:
        self.scenario = scenario

    def check(self) -> None:
        """Raise `InputError` if the exercise is beyond the robot or the patient, or else warn."""
        self.refuse_unfit()
        if self.narrowing:
            _log.warning("the exercise was narrowed to the patient's range: %s", self.narrowing)

    @abstractmethod
    def refuse_unfit(self) -> None:
        """Raise `InputError` if the exercise is beyond the robot or the patient."""

    @abstractmethod
    def scene(self) -> "Scene":
        """Return the simulated patient, rested and at the start, and the surroundings."""

    @abstractmethod
    def derive(self, block: Mapping[str, Array], tool_rotations: Array) -> Sequence[Array]:
        """Compute `derived_units` from k cycles' channels (k,) and tool rotations (k, 3, 3)."""

    @abstractmethod
    def metrics(self, run: "Run") -> dict[str, float]:
        """Return this rig's metrics of a recording. Each name ends in its unit."""

    @abstractmethod
    def panels(self, run: "Run") -> Sequence["Panel"]:
        """Return this rig's plots for the report."""

    @abstractmethod
    def limb_pose(self, clock: float) -> Array:
        """Return the limb's joint angles, rad, that the exercise asks for at `clock` s."""

    @abstractmethod
    def misalignments(self) -> dict[str, dict[str, Any]]:
        """Return, by name, overrides that put the patient where the robot does not expect."""

    @classmethod  # noqa: B027 - most rigs have nothing to add
    def add_sections(cls, page: "Page", runs: Sequence[tuple["Rig", "Run"]]) -> None:
        """Add to a report what only this kind of rig can say about its runs taken together."""

    def trace(self) -> Array | None:
        """Return points (k, 3), m in the base frame, to draw over pictures of the scene, if any."""
        return None

    def region(self, values: Mapping[str, float]) -> tuple[Array, float] | None:
        """Return the centre (3,) and radius in m of a sphere to draw for one cycle's channels."""
        return None

    def poses(self, scene: "Scene", values: Mapping[str, float]) -> list[Array]:
        """Return joint positions of the robot and of each limb, to draw one cycle's channels.

        A limb stands at its true angles, or else its measured ones, or else those asked of it.
        """

        def find(kinds: Sequence[str], joints: Sequence[str]) -> Array:
            for kind in kinds:
                if all(f"{kind}.{joint}" in values for joint in joints):
                    return np.nan_to_num([values[f"{kind}.{joint}"] for joint in joints])
            return self.limb_pose(values["clock.exercise"])

        poses = [find(["position"], self.task.spec.joints)]
        poses.append(find(["true_angle", "angle"], scene.limb.joints))
        if scene.free is not None:
            poses.append(find(["free_true_angle"], scene.free.limb.joints))
        return poses

    def display(self) -> "Display":
        """Return what guides a real patient: `DISPLAY` of `display.py` beside the rig's module."""
        package = _RIGS[self.scenario.rig].rpartition(".")[0]
        return importlib.import_module(f"{package}.display").DISPLAY(self)

    def sensor_frame(self, sensor: str, position: Array) -> "ToolState":
        """Return the frame that a force sensor's wrench is stated in: by default the tool's."""
        return self.task.model.at(position)

    def plant(self) -> "SimPlant":
        """Build the physics, for the simulated robot or for emulated devices."""
        from twin.sim.plant import SimPlant

        task, scenario = self.task, self.scenario
        return SimPlant(
            task.model, task.spec, task.start, self.scene(), scenario.physics, scenario.seed
        )

    def simulate(self) -> "SimRobot":
        """Build the simulated robot."""
        from twin.sim.faulty import FaultySimRobot
        from twin.sim.robot import SimRobot

        resolution = self.task.model.setting("encoder_resolution")
        delay = self.scenario.robot.command_delay
        if self.scenario.faults:
            return FaultySimRobot(self.plant(), delay, resolution, self.scenario)
        return SimRobot(self.plant(), delay, resolution)


def find_rig(name: Any) -> type[Rig]:
    """Return the class of the rig that a scenario names."""
    if not isinstance(name, str) or name not in _RIGS:
        raise InputError(f"rig = {name!r} is not known; {suggest(str(name), _RIGS)}")
    module, _, kind = _RIGS[name].partition(":")
    return getattr(importlib.import_module(module), kind)


def build_rig(scenario: "schema.Scenario") -> Rig:
    """Lay out a scenario."""
    return find_rig(scenario.rig)(scenario)
