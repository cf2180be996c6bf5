"""The physics behind a set of drives and sensors, as a device emulator sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from robots.interface import Array, Mode, RobotSpec


@dataclass(slots=True, eq=False)
class PlantState:
    """The plant at one instant.

    Attributes:
        position: Exact joint positions, (n,). Encoder resolution is the reader's to add.
        velocity: Exact joint velocities, (n,).
        torque: Joint torques that the motors produce, (n,).
        sensors: Samples with their noise, (k, channels), by sensor name: for a stream those
            since the last `sense`, for a polled sensor the newest.
    """

    position: Array
    velocity: Array
    torque: Array
    sensors: Mapping[str, Array]


class Plant(Protocol):
    """A robot and its patient. It starts at rest, with motors off and brakes closed."""

    spec: RobotSpec

    def drive(self, joint: int, mode: Mode, target: float, torque_limit: float) -> None:
        """Set what one motor does from now on. Torque 0 is a motor switched off."""

    def brake(self, joint: int, closed: bool) -> None:
        """Close or open one joint's brake."""

    def cue(self, time: float) -> None:
        """Show the patient the exercise's clock, in s. While it stands still, they rest."""

    def spasm(self, level: float, duration: float | None) -> None:
        """Start a spasm that recruits a share `level` of the muscles for `duration` s."""

    def advance(self, duration: float) -> None:
        """Let `duration` s pass. Less than a physics step is carried over to the next call."""

    def sense(self) -> PlantState:
        """Return the present state."""
