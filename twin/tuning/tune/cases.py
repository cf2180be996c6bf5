"""Who is tuned for, who is kept unseen, and the harder conditions that gains must survive."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from human_models import Patient, population
from robots import InputError
from twin.batch.job import without_warnings
from twin.rigs.rig import build_rig
from twin.scenario.load import load_scenario
from twin.scenario.schema import Scenario

MODEL_ERROR = 0.2
_DRAWS = 8  # people drawn for each one wanted, as the exercise may be beyond some


@dataclass(frozen=True)
class Case:
    """One patient and seed, in the scenario.

    Attributes:
        scenario: With the starting settings, at full length.
        condition: How it is harder than the scenario; empty if it is not.
    """

    scenario: Scenario
    condition: str = ""

    @property
    def name(self) -> str:
        """The patient's name."""
        return self.scenario.patient.name

    def with_settings(self, settings: Mapping[str, Any]) -> Scenario:
        """Return the run that tries `settings` on this case."""
        return load_scenario(self.scenario, settings)

    def short(self) -> "Case":
        """Cut it to the length of a trial."""
        duration = min(self.scenario.duration, self.scenario.tuning.trial_duration)
        return replace(self, scenario=self.with_settings({"duration": duration}))

    def stressed(self, heavier: bool) -> "Case":
        """Double the delay, and make the robot heavier or lighter than its model."""
        robot, physics = self.scenario.robot, self.scenario.physics
        scale = physics.mass_scale * (1 + (MODEL_ERROR if heavier else -MODEL_ERROR))
        changes = {
            "robot.delay": min(2 * robot.command_delay, 1.0),
            "physics.mass_scale": min(max(scale, 0.5), 2.0),
        }
        word = "heavier" if heavier else "lighter"
        return Case(self.with_settings(changes), f"delay doubled, {MODEL_ERROR:.0%} {word}")


def stressed(cases: Sequence[Case]) -> list[Case]:
    """Stress some cases, heavier and lighter in turn. A single one gets both."""
    cases = [*cases, *cases] if len(cases) == 1 else cases
    return [case.stressed(index % 2 == 0) for index, case in enumerate(cases)]


def draw_cases(
    scenario: Scenario, count: int, named: Sequence[Patient], fixed: Mapping[str, Any]
) -> tuple[list[Case], list[Case]]:
    """Return the cases to search on, and those kept unseen. They share no seed.

    Args:
        scenario: What is tuned. Its seed picks the populations.
        count: How many people to search on, and how many to keep unseen.
        named: Search on these alone, and check them on fresh seeds besides the unseen people.
            Otherwise the scenario's own patient is the first of `count`.
        fixed: `patient.*` settings that hold for everybody.
    """
    build_rig(scenario).check()
    seeds = map(int, np.random.default_rng([scenario.seed, 4]).permutation(100_000) + 1)
    dealt = scenario.tuning.cases or ({},)

    def case(person: Patient, turn: int) -> Case:
        changes = {"seed": next(seeds), **dealt[turn % len(dealt)]}
        made = load_scenario(scenario, {"patient": person, **fixed}, changes)
        with without_warnings():
            build_rig(made).check()
        return Case(made)

    def drawn(stream: int, turn: int) -> Iterator[Case]:
        own, problem = scenario.patient, None
        seed = 2 * scenario.seed + stream
        for person in population(_DRAWS * count, seed, healthy=scenario.tuning.healthy):
            # The rig stands on one side, and the effort asked for belongs to the exercise.
            effort = min(person.effort * own.effort, 3.0)
            try:
                yield case(person.but(side=own.side, effort=effort), turn)
                turn += 1
            except InputError as error:
                problem = error
        raise InputError(f"too few people of the population can do this exercise: {problem}")

    # Far from the first populations, on which decoders may have been trained.
    unseen = list(islice(drawn(1001, 0), count))
    if not named:
        return [case(scenario.patient, 0), *islice(drawn(1000, 1), count - 1)], unseen
    turns = [(person, turn) for person in named for turn in range(len(dealt))]
    return [case(*pair) for pair in turns], [case(*pair) for pair in turns] + unseen
