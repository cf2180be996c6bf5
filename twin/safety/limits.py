"""The limits in force: the robot's own, narrowed by the scenario for its patient."""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from robots import InputError, RobotSpec, Settings
from robots.description import per_joint
from robots.errors import suggest
from robots.interface import Array
from robots.settings import Radians

STOPPING_TIME = 0.07
"""How far a robot goes on after a stop, in s at its present speed."""
_RANGE_MARGIN = 0.02  # of a joint's range, at each end


class Safety(Settings):
    """The supervisor's limits for this patient. None can be switched off or pass the robot's."""

    max_force: float = Field(default=80.0, gt=0, le=500)
    """Force at any cuff beyond which the robot yields, N."""
    max_moment: float = Field(default=10.0, gt=0, le=100)
    """Moment at any cuff, or about the ankle, beyond which the robot yields, N m."""
    stretch: Radians = Field(default=math.radians(10), ge=0)
    """How far a joint may be taken beyond the patient's range: rad, or as "10 deg"."""
    max_tool_speed: float = Field(default=0.8, gt=0, le=2)
    """Speed of the tool beyond which the robot stops, m/s."""
    speed_share: float = Field(default=0.9, gt=0, le=1)
    """Share of a joint's top speed beyond which the robot stops."""
    torque_share: float = Field(default=0.8, ge=0.05, le=1)
    """Share of a joint's top torque that a controller may use beyond the robot's own weight."""
    torque_rate_share: float = Field(default=1.0, ge=0.05, le=1)
    """Share of a joint's top torque rate that a controller may use."""
    lower: tuple[float, ...] | None = None
    """Lowest joint positions, rad or m. Unset: the robot's."""
    upper: tuple[float, ...] | None = None
    """Highest joint positions, rad or m. Unset: the robot's."""
    ranges: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """Range of any sensor channel in SI units, such as "angle.elbow" = [0.1, 1.9]."""
    max_oscillation: float = Field(default=0.04, gt=0, le=0.2)
    """RMS torque above 3 Hz, as a share of a joint's top torque, that motors may not keep up."""
    max_joint_age: float = Field(default=0.02, gt=0, le=0.25)
    """Age of a joint reading beyond which the brakes close, s. At least three cycles count."""
    max_sensor_age: float = Field(default=0.05, gt=0, le=0.5)
    """Age of any other reading beyond which the robot stops, s; for force, 0.1 at most."""
    stop_on_electrode_off: bool = True
    """Whether a loose EMG electrode stops the run. False only if the controller copes."""
    stop_time: float = Field(default=2.0, ge=0.5, le=600)
    """How long the limb must have been calm after a stop before the brakes close, s."""
    release_time: float = Field(default=5.0, ge=2, le=60)
    """Time over which a release lets the limb down, s."""
    max_pause: float = Field(default=600.0, gt=0, le=3600)
    """Length of a pause that ends the run, s."""


@dataclass(frozen=True, eq=False)
class Zone:
    """A place that the robot must stay out of: a box in the base frame, grown by `radius` m.

    A flat box makes a capsule or a sphere.
    """

    name: str
    low: Array
    high: Array
    radius: float


def joint_range(spec: RobotSpec, safety: Safety) -> tuple[Array, Array]:
    """Return the lowest and highest joint positions allowed, each (n,)."""
    lower, upper, count = spec.lower.copy(), spec.upper.copy(), len(spec.joints)
    if safety.lower is not None:
        lower = np.maximum(lower, per_joint(safety.lower, count, "safety.lower"))
    if safety.upper is not None:
        upper = np.minimum(upper, per_joint(safety.upper, count, "safety.upper"))
    for joint, low, high in zip(spec.joints, lower, upper, strict=True):
        if low >= high:
            raise InputError(f"safety.lower and safety.upper leave {joint} no room; widen them")
    return lower, upper


def command_range(spec: RobotSpec, safety: Safety) -> tuple[Array, Array]:
    """Return `joint_range` less the margins that commands are kept out of."""
    lower, upper = joint_range(spec, safety)
    margin = _RANGE_MARGIN * (upper - lower)
    return lower + margin, upper - margin


def watched_channels(spec: RobotSpec, safety: Safety) -> list[tuple[str, int, str, float, float]]:
    """Return (sensor, column, channel, low, high) for each of `safety.ranges`."""
    places = {c: (s.name, i) for s in spec.sensors for i, c in enumerate(s.channels)}
    watched = []
    for channel, (low, high) in safety.ranges.items():
        if channel not in places:
            raise InputError(f"safety.ranges: no channel '{channel}'; {suggest(channel, places)}")
        if low >= high:
            raise InputError(f"safety.ranges: '{channel}' is empty; write the lower bound first")
        watched.append((*places[channel], channel, low, high))
    return watched
