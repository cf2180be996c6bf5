"""The calibration of `nmf-elm`: the healthy arm's movements, while the robot stands still."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import ClassVar

from pydantic import Field

from human_models import Arm, Trial, simulate
from robots import InputError
from twin.learning.calibration import Calibration, Recipe, Take
from twin.scenario.load import load_scenario
from twin.scenario.schema import Scenario
from twin.setups.seated_exoskeleton import other_arm
from twin.setups.sensors import worn_sensors
from twin.therapies.mirror.exercise import MirrorScenario
from twin.therapies.mirror.movements import HANGING, OTHER, REST


class MirrorCalibration(Calibration):
    """Each trial is rest, one of `exercise.movements`, and rest."""

    class Settings(Calibration.Settings):
        """The mirror's calibration."""

        trials: int = Field(default=15, ge=1, le=200)
        """Trials of each movement."""
        duration: float = Field(default=8.0, ge=4, le=60)
        """Length of a trial, s."""

    scenario = "exo-mirror"
    shipped: ClassVar[Mapping[str, Recipe]] = {
        "exo-mirror": Recipe(
            "nmf-elm",
            "Five movements, from biceps, triceps, deltoid and brachioradialis",
            people=40,
            seed=801,
            collect={"trials": 2, "patient.electrodes.day": 1},
            train={"split": "person", "method": "whole-elm", "units": 120},
        )
    }
    settings: Settings

    def takes(self, base: Scenario) -> Iterator[Take]:
        """Yield every movement once, and then again."""
        base = self.on_rig(base, MirrorScenario)
        names = [n for n in dict.fromkeys(base.exercise.movements) if n not in (REST, OTHER)]
        if not names:
            raise InputError("exercise.movements names no movement to record; add some")
        for n, name in enumerate(names * self.settings.trials):
            changes = {
                "controller.still": True,
                "exercise.movements": [name],
                "exercise.turn_time": 600.0,
                "duration": self.settings.duration,
                "seed": base.seed + n,
            }
            scenario = load_scenario(base, changes)
            prompt = (
                "Let the healthy arm hang for two seconds. Make this movement once, and let the "
                f"arm hang again: {name.replace('_', ' ')}."
            )
            alone = base.sensors.on == "other_arm"
            yield Take(name, prompt, scenario, partial(free_trial, scenario) if alone else None)


def free_trial(scenario: MirrorScenario) -> Trial:
    """Record the healthy arm alone. It touches no robot, so the robot can be left out."""
    arm = Arm(other_arm(scenario.patient), seed=scenario.seed)
    scenario.exercise.instruct(arm, scenario.duration)
    sensors = worn_sensors(scenario.sensors)
    return simulate(arm, None, scenario.duration, sensors=sensors, start=HANGING, rate=20)
