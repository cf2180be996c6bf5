"""What stands in for a user's setup or exercise when a run is opened, which imports neither."""

from typing import Any, NoReturn

import numpy as np
from pydantic import ConfigDict

from robots import InputError
from robots.interface import Array
from twin.recording.run import Run
from twin.rigs.exercise import Exercise
from twin.rigs.setup import Setup
from twin.scenario.schema import Scenario
from twin.sim.scene import Scene

_TARGET = ("target.x", "target.y", "target.z")
_TRACE_POINTS = 2000


class NotLaidOutError(InputError):
    """A recorded run cannot be laid out without the user's code."""


class StoredSetup(Setup):
    """Keeps the `[layout]` table as written. Only the user's class could make sense of it."""

    class Settings(Setup.Settings):
        """Where the patient was."""

        model_config = ConfigDict(extra="allow")

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._refuse()

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        name = self.scenario.layout.type  # type: ignore[attr-defined]
        raise NotLaidOutError(
            f"the run has the setup '{name}', and opening a run imports no such code; "
            "`twin report` shows its results, and `twin run` repeats its scenario.toml"
        )

    start_at = check_poses = scene = _refuse


class StoredExercise(Exercise):
    """Keeps the `[exercise]` table as written, and starts where the recording does."""

    class Settings(Exercise.Settings):
        """The exercise."""

        model_config = ConfigDict(extra="allow")

    def __init__(self, scenario: Scenario, setup: Setup) -> None:
        super().__init__(scenario, setup)
        self._run = run = Run(scenario.recording)
        self.narrowing = run.summary.get("narrowing", "")
        angles = [f"limb_angle.{joint}" for joint in setup.range.joints]
        first = next(run.streams["robot"].blocks(*angles), None) if angles[0] in run else None
        if first is None or not np.isfinite(first[0]).all():
            raise NotLaidOutError(f"{run.folder} does not show where its own exercise started")
        self._pose = first[0].copy()
        try:
            self.task = setup.start_at(self._pose)
        except InputError as error:
            raise NotLaidOutError(f"{run.folder} has an exercise of its own: {error}") from None

    def check(self) -> None:
        """Refuse to be run."""
        raise NotLaidOutError("a recorded exercise cannot be run; load its scenario")

    def instruct(self, scene: Scene) -> Scene:
        """Leave the patient relaxed."""
        return scene

    def limb_pose(self, clock: float) -> Array:
        """Return the first pose."""
        return self._pose

    def trace(self) -> Array | None:
        """Return the target's path, if it was recorded."""
        if not all(channel in self._run for channel in _TARGET):
            return None
        robot = self._run.streams["robot"]
        every = max(1, len(robot) // _TRACE_POINTS)
        return np.concatenate([block[::every].copy() for block in robot.blocks(*_TARGET)])
