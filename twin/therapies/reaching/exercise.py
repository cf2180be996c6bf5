"""The hand reaches from a centre to each target in turn, dwells there, and returns."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from controllers import Path
from controllers.trajectories import point_to_point
from robots.interface import Array
from robots.settings import Radians
from twin.recording.channels import in_base_frame
from twin.scenario.schema import Scenario
from twin.setups.seated_arm import SeatedArm
from twin.therapies.path import PathExercise, Stroke
from twin.therapies.reaching.targets import lay_out


def _within_half_a_turn(angle: Any) -> Any:
    """Return the same direction as `Radians` takes it. A larger number is probably in degrees."""
    beyond = isinstance(angle, int | float) and math.pi < abs(angle) <= math.tau + 0.01
    return math.remainder(angle, math.tau) if beyond else angle


_Direction = Annotated[
    Radians,
    BeforeValidator(_within_half_a_turn),
    AfterValidator(lambda angle: math.remainder(angle, math.tau)),
]


class ReachingExercise(PathExercise):
    """Straight reaches with a bell-shaped speed. A round begins and ends half-way through a dwell.

    Attributes:
        directions: Of the targets, (k,) rad: 0 is outward and pi/2 is forward.
        centre: Where every reach begins, (3,) m.
        targets: Where they end, (k, 3) m.
        slot: The time for one movement and the dwell after it, s.
    """

    class Settings(PathExercise.Settings):
        """Centre-out reaches: to a target, dwell, back, dwell, and then to the next target."""

        targets: int = Field(default=8, ge=1, le=32)
        """How many targets there are, evenly spaced from straight ahead."""
        directions: tuple[_Direction, ...] = Field(default=(), max_length=64)
        """Instead, their directions in order, in rad or as "45 deg": 0 is outward, 90 deg ahead."""
        distance: float = Field(default=0.12, ge=0.02, le=0.4)
        """From the centre to a target, m."""
        move_time: float = Field(default=1.5, ge=0.3, le=30)
        """Time for one way, s."""
        dwell_time: float = Field(default=1.0, ge=0.1, le=30)
        """Time at the target, and at the centre, s."""
        target_radius: float = Field(default=0.02, ge=0.005, le=0.1)
        """How near the hand must come to have reached a target, m."""
        region_scale: float = Field(default=0.25, ge=0.1, le=1)
        """The sphere's radius during a movement, as a share of the protocol's."""

    needs = SeatedArm
    display = ""
    derived_units: Mapping[str, str] = {
        **PathExercise.derived_units,
        **{f"push.{axis}": "N" for axis in "xyz"},
    }
    key = "exercise.distance"

    def __init__(self, scenario: Scenario, setup: SeatedArm) -> None:
        tables: Any = scenario
        settings: ReachingExercise.Settings = tables.exercise
        even = np.radians(90 + 360 * np.arange(settings.targets) / settings.targets)
        self.directions = np.array(settings.directions or even) % math.tau
        star = lay_out(setup, self.directions, settings.distance)
        self.centre = star.centre
        self.targets = star.targets
        self.narrowing = star.narrowing
        self.slot = settings.move_time + settings.dwell_time
        super().__init__(scenario, setup)

    def path(self) -> Path:
        """Return one round of all targets."""
        stops = np.array([stop for target in self.targets for stop in (self.centre, target)])
        return point_to_point(stops, self.settings.move_time, self.settings.dwell_time)

    def cue(self, movement: int) -> float:
        """Return when a movement begins, s. They count from 0, and the even ones go outward."""
        return self.settings.dwell_time / 2 + movement * self.slot

    def movement_at(self, clock: Any) -> Any:
        """Return the movement under way, or last made, at `clock` s; -1 before the first."""
        return (clock - self.cue(0)) // self.slot

    def dwells(self, clock: float) -> bool:
        """Return whether the hand is to stand still at `clock` s."""
        return (clock - self.cue(0)) % self.slot >= self.settings.move_time

    def goal(self, movement: int) -> Array:
        """Return where a movement ends, (3,) m."""
        return self.centre if movement % 2 else self.targets[movement // 2 % len(self.targets)]

    def radius(self, clock: float) -> float:
        """Return the sphere's radius, m. In a dwell it closes, to bring a weak hand to its goal."""
        radius = self.settings.region_scale * super().radius(clock)
        return min(radius, self.settings.target_radius / 2) if self.dwells(clock) else radius

    def strokes(self) -> list[Stroke]:
        """Return the reaches and the returns."""
        words = ("Reach to the target", "Return to the centre") * len(self.targets)
        return [
            Stroke(self.cue(movement), self.cue(movement) + self.settings.move_time, text)
            for movement, text in enumerate(words)
        ]

    def derive(self, block: Mapping[str, Array], tool_rotations: Array) -> Sequence[Array]:
        """Also compute the robot's force on the hand, in the base frame."""
        push = -in_base_frame(block, "force", tool_rotations)
        return [*super().derive(block, tool_rotations), *push.T]

    def _slower(self) -> str:
        return "raise exercise.move_time or lower exercise.distance"
