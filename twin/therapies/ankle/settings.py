"""The ankle exercise's tables in a scenario."""

from typing import Self

from pydantic import Field, model_validator

from controllers.ankle.motions import MOTIONS, Motion
from robots import Settings
from twin.rigs.exercise import Exercise
from twin.setups.seated_ankle import SeatedAnkleScenario


class PathSettings(Settings):
    """The prescription: how far from level the plate takes each motion, and how fast."""

    dorsiflexion: float = Field(default=0.22, gt=0, le=1.5)
    """Toes up, rad."""
    plantarflexion: float = Field(default=0.4, gt=0, le=1.5)
    """Toes down, rad."""
    inversion: float = Field(default=0.3, gt=0, le=1.5)
    """Sole inwards, rad."""
    eversion: float = Field(default=0.17, gt=0, le=1.5)
    """Sole outwards, rad."""
    adduction: float = Field(default=0.25, gt=0, le=1.5)
    """Toes inwards, rad."""
    abduction: float = Field(default=0.25, gt=0, le=1.5)
    """Toes outwards, rad."""
    speed: float = Field(default=0.15, ge=0.01, le=2)
    """Speed along a path, rad/s."""
    max_speed: float = Field(default=0.5, ge=0.01, le=2)
    """Speed that no force can raise it beyond, rad/s."""

    @model_validator(mode="after")
    def _speeds_in_order(self) -> Self:
        if self.speed > self.max_speed:
            raise ValueError(
                f"speed = {self.speed} is above max_speed = {self.max_speed}; lower it"
            )
        return self


class Attempts(Exercise.Settings):
    """What the person is asked to try, over and over. The controller is not told."""

    motions: tuple[Motion, ...] = Field(default=MOTIONS, max_length=1000)
    """The motions in turn. With none, the foot stays relaxed."""
    first: float = Field(default=1.0, ge=0, le=3600)
    """Time of the first attempt, s."""
    period: float = Field(default=10.0, ge=1, le=3600)
    """Time from one attempt to the next, s."""
    attempt: float = Field(default=1.0, ge=0.1, le=3600)
    """How long the person pushes before relaxing, s."""
    effort: float = Field(default=0.15, ge=0, le=1)
    """Share of their own strength that a synthetic person uses, times patient.effort."""

    @model_validator(mode="after")
    def _fits_period(self) -> Self:
        if self.attempt > self.period:
            raise ValueError(
                f"attempt = {self.attempt} is longer than period = {self.period}; shorten it"
            )
        return self


class AnkleScenario(SeatedAnkleScenario):
    """A scenario of this therapy."""

    path: PathSettings = PathSettings()
    exercise: Attempts = Attempts()
