"""The calibration of `ms-lstm`: an arm with two armbands moves about in free space."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from controllers.perception.armbands.tracker import SIGNALS, ArmTracker, Bands
from human_models import Follow, MoveFreely, Trial, simulate
from robots import Reading
from twin.learning.calibration import Calibration, Recipe, Take
from twin.scenario.load import load_scenario
from twin.scenario.schema import Scenario
from twin.setups.seated_exoskeleton import SeatedExoskeleton
from twin.therapies.following.exercise import FollowingExercise, FollowingScenario
from twin.therapies.following.plan import LEAD_IN

_Movement = Literal["slow", "brisk", "everyday", "tasks"]

_PROMPTS = {
    "slow": "move it slowly as you like, one joint or several at a time, with rests",
    "brisk": "move it briskly as you like, one joint or several at a time",
    "everyday": "act out everyday things, such as reaching, drinking and combing your hair",
    "tasks": "go through the exercise",
}
_FREE = {"exercise.tasks": ["free"] * 8}
_EXERCISES: Mapping[str, Mapping[str, object]] = {
    "slow": _FREE,
    "brisk": _FREE | {"exercise.move_time": 1.6, "exercise.rest_time": 0.6},
}
_STILL = {"controller.type": "exo-follow", "controller.scale": 0.0}
_GIVING = {"controller.type": "exo-active"}


class FollowingCalibration(Calibration):
    """The robot stands still beside a free arm, and gives way to one that is strapped into it."""

    class Settings(Calibration.Settings):
        """The predictor's calibration."""

        movements: tuple[_Movement, ...] = Field(
            default=("slow", "brisk", "everyday"), min_length=1
        )
        """What the trials hold, in turn: slow, brisk, everyday, or the scenario's own tasks."""
        trials: int = Field(default=8, ge=1, le=100)
        """How many there are."""
        duration: float = Field(default=60.0, ge=3, le=3600)
        """Length of a trial, s."""

    scenario = "exo-bilateral"
    shipped: ClassVar[Mapping[str, Recipe]] = {
        "exo-motion": Recipe(
            "ms-lstm",
            "Four angles of the arm 200 ms ahead, from two armbands",
            people=32,
            seed=801,
            collect={"trials": 3, "duration": 45.0, "patient.electrodes.day": 1},
            train={"split": "person", "validation": 0.125},
        ),
    }
    settings: Settings

    def takes(self, base: Scenario) -> Iterator[Take]:
        """Yield the kinds of movement in turn."""
        base = self.on_rig(base, FollowingScenario)
        bands = getattr(base.controller, "bands", Bands())
        strapped = base.sensors.on == "strapped_arm"
        for n in range(self.settings.trials):
            movement = self.settings.movements[n % len(self.settings.movements)]
            changes = {
                **(_GIVING if strapped else _STILL),
                "controller.predictor": "none",
                "controller.bands": bands.model_dump(exclude_none=True),
                "duration": self.settings.duration,
                "seed": base.seed + n,
            }
            scenario = load_scenario(base, changes, _EXERCISES.get(movement))
            prompt = f"Hold the arm in the start pose for 2 s, then {_PROMPTS[movement]}."
            quick = partial(free_trial, scenario, bands, everyday=movement == "everyday")
            free = movement == "everyday"
            hint = "Reach, drink, comb your hair, and so on" if free else ""
            yield Take(movement, prompt, scenario, None if strapped else quick, hint, free)


def free_trial(scenario: FollowingScenario, bands: Bands, *, everyday: bool = False) -> Trial:
    """Record the sensed arm without the robot, with the channels that the loop would give."""
    exercise = FollowingExercise(scenario, SeatedExoskeleton(scenario))
    strapped, free = exercise.setup.arms()
    arm, task, rate = free or strapped, exercise.task, scenario.robot.rate
    arm.intend(Follow(exercise.plan.times, exercise.plan.poses, repeat=True))
    if everyday:
        arm.intend(MoveFreely(), at=LEAD_IN)
    trial = simulate(arm, None, scenario.duration, start=task.start_pose)

    tracker = ArmTracker(arm.sensors, task.sensed_side, task.start_pose, bands)
    units = [s for s in arm.sensors if s.name.startswith("imu_")]
    samples = {s.name: np.column_stack([trial[c] for c in s.channels]) for s in units}
    stamps, clock = trial.times(units[0].channels[0]), np.arange(scenario.duration * rate) / rate
    signals, first = np.full((len(clock), len(SIGNALS)), np.nan), 0
    for row, time, end in zip(signals, clock, np.searchsorted(stamps, clock + 1e-9), strict=True):
        age = time - stamps[end - 1]
        found = tracker.update(time, {k: Reading(v[first:end], age) for k, v in samples.items()})
        row[:], first = np.nan if found is None else found, end
    return Trial(
        {**trial.channels, **dict(zip(SIGNALS, signals.T, strict=True))},
        {**trial.units, **SIGNALS},
        {**trial.rates, **dict.fromkeys(SIGNALS, rate)},
    )
