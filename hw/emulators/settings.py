"""A scenario's `[emulator]` table."""

from typing import Literal

from pydantic import Field

from robots import Settings


class EmulatorSettings(Settings):
    """The devices that `twin emulate` plays."""

    devices: dict[str, str] = Field(default_factory=dict)
    """Joint or sensor = device. If unnamed: cia402, netft, myo for a Myo, and else board."""
    board_link: Literal["serial", "tcp"] = "serial"
    """How the sensor board is connected."""
    encoders: Literal["absolute", "incremental"] = "absolute"
    """Incremental encoders must be homed before the first run."""
