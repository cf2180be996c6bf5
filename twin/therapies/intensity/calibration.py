"""The calibration of `intensity-dnn`: the movement at three levels of the person's effort."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from twin.learning.calibration import PROTOCOL_PROMPTS, Calibration, Recipe, Take
from twin.scenario.load import load_scenario
from twin.scenario.schema import Scenario
from twin.therapies.intensity.exercise import IntensityScenario

_EFFORTS = {"weak": "PT", "moderate": "AT-", "strong": "AT+"}
_UNEVEN = 0.1  # SD of a synthetic person's effort from one trial to the next; assumed


class IntensityCalibration(Calibration):
    """The label is how hard the person is asked to work."""

    class Settings(Calibration.Settings):
        """The calibration of motion intensity."""

        healthy: bool = True
        """Draw the people of --people without impairments, so that all can do as they are asked."""
        trials: int = Field(default=1, ge=1, le=100)
        """Trials of each effort at each class's speed and assistance."""
        duration: float = Field(default=20.0, ge=8, le=3600)
        """Length of a trial, s."""
        paired: bool = False
        """Record each effort only at its own class's assistance, and at one speed, as published.
        A model can then learn the robot's setting in place of the person's effort."""

    scenario = "exo-intensity"
    shipped: ClassVar[Mapping[str, Recipe]] = {
        "exo-intensity": Recipe(
            "intensity-dnn",
            "Weak, moderate or strong, from pulse, deviation and the weight that the robot bears",
            people=10,
            seed=802,
            collect={"duration": 12.0, "robot.rate": 100.0, "patient.electrodes.day": 1},
            train={"split": "person"},
        )
    }
    settings: Settings

    def takes(self, base: Scenario) -> Iterator[Take]:
        """Yield weak, moderate and strong at each of the robot's settings, and then again."""
        base = self.on_rig(base, IntensityScenario)
        paired = self.settings.paired
        # Live, a person may stop trying at any assistance, so the model must have seen that.
        pairs = [(a, b) for a, b in product(_EFFORTS, repeat=2) if a == b or not paired]
        random = np.random.default_rng(base.seed)
        for n, (robot, label) in enumerate(pairs * self.settings.trials):
            protocol = _EFFORTS[label]
            changes: dict[str, Any] = {
                "patient.protocol": protocol,
                "patient.effort": min(3.0, base.patient.effort * random.lognormal(0, _UNEVEN)),
                "patient.events": [],  # they would belie the label
                "controller.fixed": robot,
                "movement.cycles": 1000,
                "movement.rest_time": 1.0,
                "duration": self.settings.duration,
                "seed": base.seed + n,
            }
            if paired:
                changes |= {"controller.weak_speed": 1.0, "controller.strong_speed": 1.0}
            prompt = f"{label}: {PROTOCOL_PROMPTS[protocol]}"
            yield Take(label, prompt, load_scenario(base, changes))
