"""The environment whose agent takes the controller's place."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from controllers import Controller, Task
from human_models import Patient
from robots import Command, InputError, Mode, Observation
from robots.interface import Array
from twin.envs.base import TwinEnv
from twin.loop.runner import build_controller
from twin.rigs.rig import Rig


class _Agent(Controller):
    """Turns the action in force into a command."""

    def __init__(self, task: Task, mode: Mode) -> None:
        super().__init__(task, Controller.Settings())
        self.mode = mode
        self.action = np.zeros(len(task.spec.joints))

    def step(self, observation: Observation) -> Command:
        task, spec, action = self.task, self.task.spec, self.action
        if self.mode is Mode.TORQUE:
            values = task.model.at(observation.position).gravity + action * spec.max_torque
        elif self.mode is Mode.VELOCITY:
            values = action * spec.max_speed
        else:
            reach = np.where(action > 0, spec.upper - task.start, task.start - spec.lower)
            values = task.start + action * reach
        return Command(self.mode, values)


class CommandEnv(TwinEnv):
    """The action is the robot's command, one number from -1 to 1 for each joint.

    It is a share of the joint's top torque beyond the robot's own weight, of its top speed, or
    of the way from its start position to either end of its range.
    """

    def __init__(
        self,
        scenario: str | Path = "arm-region",
        settings: Mapping[str, Any] | None = None,
        *,
        mode: str | None = None,
        patients: Sequence[str | Path | Patient] = (),
        action_period: float | None = None,
        render_mode: str | None = None,
    ) -> None:
        """Lay out the scenario.

        Args:
            scenario: A built-in name or a TOML file.
            settings: Overrides by dotted key, as with `--set`.
            mode: `torque`, `velocity` or `position`. By default as the scenario's controller.
            patients: Each episode draws one of these. By default it has the scenario's.
            action_period: Time for which an action holds, s. By default one control cycle.
            render_mode: `rgb_array`, or None.
        """
        super().__init__(scenario, settings, patients, action_period, render_mode)
        spec = self._rig.task.spec
        mode = mode or build_controller(self._rig).mode
        if mode not in spec.modes:
            accepted = " or ".join(sorted(spec.modes))
            raise InputError(f"mode = '{mode}': {spec.name} accepts {accepted}")
        self._mode = Mode(mode)
        self._declare([f"{self._mode}.{joint}" for joint in spec.joints])

    def _build(self, rig: Rig) -> Controller:
        self._agent = _Agent(rig.task, self._mode)
        return self._agent

    def _apply(self, action: Array) -> None:
        self._agent.action = action
