"""The calibration of `ar-svm`: each motion, and rest, against the level plate."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field

from controllers.ankle.motions import MOTIONS, REST, Motion
from human_models import Trial, simulate
from twin.learning.calibration import Calibration, Recipe, Take
from twin.scenario.load import load_scenario
from twin.scenario.schema import Scenario
from twin.setups.seated_ankle import wired_ankle
from twin.therapies.ankle.display import ACTIONS
from twin.therapies.ankle.exercise import rehearse
from twin.therapies.ankle.settings import AnkleScenario

_GENTLEST, _FIRMEST = 0.35, 1.65  # of the exercise's effort, which is their mean
_MODERATE = 1.15


class AnkleCalibration(Calibration):
    """The plate stands still, as it does whenever the decoder can start it."""

    class Settings(Calibration.Settings):
        """The ankle's calibration. The defaults give each motion 15 s."""

        motions: tuple[Motion, ...] = Field(default=MOTIONS, min_length=1)
        """The motions to record, besides rest. The robot will start no others."""
        trials: int = Field(default=5, ge=1, le=100)
        """Trials of each, from gentle to firm."""
        duration: float = Field(default=3.0, ge=0.5, le=600)
        """Length of a trial, s."""

    scenario = "ankle-triggered"
    shipped: ClassVar[Mapping[str, Recipe]] = {
        "ankle-motion": Recipe(
            "ar-svm",
            "Six motions of the ankle and rest, for the named patients; anyone else calibrates",
            # People share the work so differently that one model for all starts the wrong motion
            # half of the time. The flaccid patient has no attempt to learn from.
            people=("healthy", "weak", "spastic", "fatiguing", "tremor"),
            seed=901,
            collect={"trials": 8, "duration": 1.5},
        )
    }
    settings: Settings

    def takes(self, base: Scenario) -> Iterator[Take]:
        """Yield rest and every motion, and then again a little more firmly."""
        base = self.on_rig(base, AnkleScenario)
        settings, seed = self.settings, base.seed
        shares = np.linspace(_GENTLEST, _FIRMEST, settings.trials) if settings.trials > 1 else [1.0]
        still = load_scenario(base, {"controller.type": "ankle-still", "patient.events": []})
        for share in shares:
            for label in (REST, *dict.fromkeys(settings.motions)):
                exercise = {
                    "motions": [label] * (label != REST),
                    "first": 0.0,
                    "period": max(1.0, settings.duration),
                    "attempt": max(1.0, settings.duration),
                    "effort": min(1.0, float(share) * base.exercise.effort),
                }
                changes = {"exercise": exercise, "duration": settings.duration, "seed": seed}
                scenario = load_scenario(still, changes)
                clamped = partial(_clamped, scenario)
                asked = share
                if label == "plantarflexion" and share > _MODERATE:
                    # On the plate, a firm push of the calf would pass safety.max_moment.
                    asked = _MODERATE
                    effort = min(1.0, asked * base.exercise.effort)
                    scenario = load_scenario(scenario, {"exercise.effort": effort})
                manner = (
                    "gently" if asked < 0.8 else "firmly" if asked > _MODERATE else "moderately"
                )
                prompt = hint = "Let your foot go limp."
                if label != REST:
                    prompt = f"From the start, {ACTIONS[label]} {manner}, and keep it up."
                    hint = f"{manner.capitalize()}, and keep it up. The plate will not move."
                yield Take(label, prompt, scenario, clamped, hint=hint)
                seed += 1


def _clamped(scenario: AnkleScenario) -> Trial:
    """Record the ankle alone, held as the still plate would hold it."""
    limb = wired_ankle(scenario.patient, scenario.seed, sensors=scenario.sensors)
    rehearse(limb, scenario.exercise, scenario.duration)
    return simulate(limb, None, scenario.duration, clamp={})
