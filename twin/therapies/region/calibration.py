"""The calibration of `pso-svm` and `lstm-kf`: the seven protocols, each in its own region."""

from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from controllers.aan import AssistAsNeeded
from human_models.patient import PROTOCOLS, Protocol
from twin.learning.calibration import PROTOCOL_PROMPTS, Calibration, Recipe, Take
from twin.scenario.load import load_scenario
from twin.scenario.schema import Scenario
from twin.therapies.region.exercise import RegionScenario

_GENERAL = {
    "healthy": True,
    "trials": 1,
    "paces": (1, 2),
    "path.rest_time": 1.5,
    "patient.electrodes.day": 1,
}


class ArmCalibration(Calibration):
    """Each trial is one cycle of the path: up, rest, down, rest."""

    class Settings(Calibration.Settings):
        """The arm's calibration."""

        protocols: tuple[Protocol, ...] = Field(default=PROTOCOLS, min_length=1)  # type: ignore[arg-type]
        """The protocols to record."""
        trials: int = Field(default=2, ge=1, le=100)
        """Trials of each."""
        duration: float | None = Field(default=None, gt=0, le=3600)
        """Length of a trial, s. Unset: one cycle."""
        paces: tuple[Annotated[float, Field(ge=0.2, le=5)], ...] = Field(default=(1,), min_length=1)
        """Speeds of the movement over the scenario's. Each trial draws one."""

    scenario = "arm-aan"
    # People differ in EMG gain far more than one person does from day to day.
    shipped: ClassVar[Mapping[str, Recipe]] = {
        "arm-protocol": Recipe(
            "pso-svm",
            "The protocol, PT to RT, from EMG, elbow angle, the hand's lag and the wall's force",
            people=6,
            seed=701,
            collect=_GENERAL,
            train={"split": "person", "gain_spread": 0.3},
        ),
        "arm-torque": Recipe(
            "lstm-kf",
            "The robot's torque about the elbow, from biceps, triceps and elbow angle",
            people=6,
            seed=701,
            collect=_GENERAL,
            train={"split": "person", "gain_spread": 0.45},
        ),
    }
    settings: Settings

    def takes(self, base: Scenario) -> Iterator[Take]:
        """Yield every protocol once, in the order of recovery, and then again."""
        base = self.on_rig(base, RegionScenario)
        path, random = base.path, np.random.default_rng(base.seed)
        # A change of protocol would belie the trial's label.
        events = [e.model_dump() for e in base.patient.events if e.kind != "protocol"]
        # The same mechanics as in therapy, but nothing decoded yet.
        unaided = {f"controller.{key}": "none" for key in ("classifier", "estimator")}
        if issubclass(base.controller_class, AssistAsNeeded):
            base = load_scenario(base, unaided, {"safety.stop_on_electrode_off": True})
        for n, protocol in enumerate(self.settings.protocols * self.settings.trials):
            pace = float(random.choice(self.settings.paces))
            changes = {
                "path.move_time": path.move_time / pace,
                "path.speed": path.speed * pace,
                "patient.protocol": protocol,
                "patient.events": events,
                "duration": self.settings.duration or 2 * (path.move_time / pace + path.rest_time),
                "seed": base.seed + n,
            }
            yield Take(
                protocol, f"{protocol}: {PROTOCOL_PROMPTS[protocol]}", load_scenario(base, changes)
            )
