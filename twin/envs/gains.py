"""The environment whose agent sets the gains of the scenario's controller."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from controllers import Controller
from human_models import Patient
from robots import InputError
from robots.interface import Array
from twin.envs.base import TwinEnv, Vector
from twin.loop.runner import build_controller
from twin.rigs.rig import Rig
from twin.tuning.parameters import find_parameters


class GainsEnv(TwinEnv):
    """The action is the controller's `tunable` settings, each from -1 to 1 across its range."""

    def __init__(
        self,
        scenario: str | Path = "arm-region",
        settings: Mapping[str, Any] | None = None,
        *,
        patients: Sequence[str | Path | Patient] = (),
        action_period: float = 0.2,
        render_mode: str | None = None,
    ) -> None:
        """Lay out the scenario.

        Args:
            scenario: A built-in name or a TOML file.
            settings: Overrides by dotted key, as with `--set`.
            patients: Each episode draws one of these. By default it has the scenario's.
            action_period: Time for which an action holds, s.
            render_mode: `rgb_array`, or None.
        """
        super().__init__(scenario, settings, patients, action_period, render_mode)
        if not self._scenario.controller_class.tunable:
            raise InputError(
                f"controller.type = '{self._scenario.controller.type}' has no gains to set; "
                "give its class a `tunable` table of settings and ranges"
            )
        self._parameters = find_parameters(self._scenario)
        self._declare([parameter.key for parameter in self._parameters])

    def gains(self, action: Vector | Array) -> dict[str, float]:
        """Return the settings that an action stands for, by dotted key."""
        if not np.isfinite(action).all():
            raise InputError(f"the action {action} is not finite; gains must be numbers")
        pairs = zip(self._parameters, np.clip(action, -1, 1).tolist(), strict=True)
        return {p.key: p.at((value + 1) / 2) for p, value in pairs}

    def action(self, gains: Mapping[str, float] | None = None) -> Vector:
        """Return the action for some settings. Those not given are the scenario's."""
        gains = gains or {}
        for key in gains.keys() - set(self.action_names):
            raise InputError(f"'{key}' is not among {', '.join(self.action_names)}")
        values = [gains.get(p.key, p.low if p.start is None else p.start) for p in self._parameters]
        shares = [p.share(value) for p, value in zip(self._parameters, values, strict=True)]
        return 2 * np.array(shares, np.float32) - 1

    def _build(self, rig: Rig) -> Controller:
        return build_controller(rig)

    def _apply(self, action: Array) -> None:
        values = {key.removeprefix("controller."): v for key, v in self.gains(action).items()}
        self._controller.retune(self._controller.settings.model_copy(update=values))
