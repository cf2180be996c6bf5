"""What an exercise is: what is asked of robot and patient, and when."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import robots
from controllers import Task
from robots.interface import Array
from twin.rigs.setup import Setup
from twin.scenario.schema import Scenario
from twin.sim.scene import Scene


class Exercise(ABC):
    """An exercise, laid out on a setup. Its constructor calls `setup.start_at`, and sets `task`.

    Attributes:
        Tables: The scenario's schema with this exercise's tables, if `Settings` is not enough.
        needs: The kind of setup that it can run on.
        display: Its own `Display`, as `module:Class`. Empty: the therapy's, or a plain one.
        derived_units: The channels that `derive` adds to the recording, with their units.
        scenario: What it was built from.
        setup: What it runs on.
        task: What the controller is told.
        narrowing: How it was narrowed to the patient's range; empty if it was not.
    """

    class Settings(robots.Settings):
        """The exercise."""

        type: str = ""
        """An exercise of your own, as module:Class or file.py:Class. Empty: the therapy's."""

    Tables: ClassVar[type[Scenario]] = Scenario
    needs: ClassVar[type[Setup]] = Setup
    display: ClassVar[str] = ""
    derived_units: Mapping[str, str] = {}
    task: Task
    narrowing = ""

    def __init__(self, scenario: Scenario, setup: Setup) -> None:
        self.scenario = scenario
        self.setup = setup

    @property
    def settings(self) -> Any:
        """The `[exercise]` table, as `Settings`."""
        return self.scenario.exercise  # type: ignore[attr-defined]

    def narrow(self, poses: Array, start: Array) -> Array:
        """Scale poses (k, n) that begin at `start` (n,) to the patient's range, and note it."""
        limits = self.setup.range
        fitted = limits.narrow(poses, start, self.setup.margin)
        self.narrowing = limits.changes(poses, fitted) or self.narrowing
        return fitted

    @abstractmethod
    def check(self) -> None:
        """Raise `InputError` if the exercise is beyond the robot or the patient."""

    @abstractmethod
    def instruct(self, scene: Scene) -> Scene:
        """Tell the simulated patient what to do, and return the scene."""

    @abstractmethod
    def limb_pose(self, clock: float) -> Array:
        """Return the limb's joint angles (n,), rad, that are asked for at `clock` s."""

    def derive(self, block: Mapping[str, Array], tool_rotations: Array) -> Sequence[Array]:
        """Compute `derived_units` from k cycles' channels (k,) and tool rotations (k, 3, 3)."""
        return ()

    def trace(self) -> Array | None:
        """Return points (k, 3), m in the base frame, to draw over pictures of the scene, if any."""
        return None

    def region(self, values: Mapping[str, float]) -> tuple[Array, float] | None:
        """Return the centre (3,) and radius in m of a sphere to draw for one cycle's channels."""
        return None
