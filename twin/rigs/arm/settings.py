"""The arm rig's own tables in a scenario."""

from itertools import pairwise
from math import dist
from typing import Annotated

from pydantic import Field, field_validator

from robots import Settings
from twin.scenario.schema import Scenario

Point = tuple[float, float, float]
_Offset = Annotated[float, Field(ge=-0.05, le=0.05)]


class Layout(Settings):
    """Where the patient lies: on the back, along y, with the treated arm nearest the robot."""

    elbow: Point = (0.45, 0.1, -0.08)
    """The elbow of a right arm, whose hand points to -y, m. A left arm mirrors y."""
    misalignment: tuple[_Offset, _Offset] = (0.0, 0.0)
    """The patient from that place: away from the robot and towards the head, m. Simulation only."""
    posture: tuple[float, ...] = (0.0, 0.7, 0.0, 1.5, 0.0, 0.9, 0.0)
    """Joint positions near which the robot's start pose is sought, rad."""
    cuff_stiffness: float = Field(default=3000.0, ge=500, le=20000)
    """Stiffness of the band that ties the palm to the tool, N/m. Assumed."""
    cuff_damping: float = Field(default=40.0, ge=0, le=200)
    """Its damping, N s/m. Assumed."""


class PathSettings(Settings):
    """The hand's path: out, rest, back, rest, over and over. By default an arc about the elbow."""

    move_time: float = Field(default=20.0, ge=0.5, le=600)
    """Time for one way, s."""
    rest_time: float = Field(default=10.0, ge=0, le=600)
    """Rest at each end, s."""
    start_angle: float = Field(default=0.2, ge=0, le=2.5)
    """Elbow flexion at which the arc starts, rad."""
    speed: float = Field(default=0.1, ge=0, le=2)
    """Speed along the arc, rad/s."""
    points: tuple[Point, ...] | None = Field(default=None, min_length=2, max_length=1000)
    """Instead of the arc, a smooth curve through these points [x, y, z], m."""

    @field_validator("points")
    @classmethod
    def _distinct(cls, points: tuple[Point, ...] | None) -> tuple[Point, ...] | None:
        if points and any(dist(a, b) < 1e-6 for a, b in pairwise(points)):
            raise ValueError("a point repeats the one before it; remove it")
        return points


class ArmScenario(Scenario):
    """A rehab-twin scenario. Units are SI; positions are in the robot's base frame, z up."""

    path: PathSettings = PathSettings()
    layout: Layout = Layout()
