"""The frames of an SCA: a command byte, then a big-endian fixed-point value, all motor-side."""

import math
from enum import IntEnum

from robots import Mode

FULL_SPEED = 6000 / 60 * math.tau
"""The speed that 1.0 stands for, rad/s."""

TURNS = 128
"""Positions run from minus this many turns to just under it."""


class Code(IntEnum):
    """The commands that we use."""

    HANDSHAKE = 0x00
    SERIAL_NUMBER = 0x02
    CURRENT = 0x04
    SPEED = 0x05
    POSITION = 0x06
    SET_MODE = 0x07
    SET_CURRENT = 0x08
    SET_SPEED = 0x09
    SET_POSITION = 0x0A
    SET_ENABLED = 0x2A
    ENABLED = 0x2B
    VOLTAGE = 0x45
    FULL_CURRENT = 0x53
    MODE = 0x55
    SET_CURRENT_LIMIT = 0x58
    CURRENT_LIMIT = 0x59
    SET_SPEED_LIMIT = 0x5A
    SPEED_LIMIT = 0x5B
    TEMPERATURE = 0x5F
    INVERTER_TEMPERATURE = 0x60
    SET_UPPER = 0x83
    SET_LOWER = 0x84
    UPPER = 0x85
    LOWER = 0x86
    LIMITED = 0x8B
    SET_LIMITED = 0x8C
    READ_ALL = 0x94
    CLEAN_SHUTDOWN = 0xB0
    CLEAR_ALARMS = 0xFE
    ALARMS = 0xFF


ANSWER_SIZES = {
    **dict.fromkeys((Code.VOLTAGE, Code.FULL_CURRENT, Code.ALARMS), 2),
    **dict.fromkeys((Code.TEMPERATURE, Code.INVERTER_TEMPERATURE), 2),
    **dict.fromkeys((Code.SERIAL_NUMBER, Code.CURRENT, Code.SPEED, Code.POSITION), 4),
    **dict.fromkeys((Code.CURRENT_LIMIT, Code.SPEED_LIMIT, Code.UPPER, Code.LOWER), 4),
    Code.READ_ALL: 7,
}
"""Bytes after the command byte of an answer. The others have one, which is 1 for yes."""

PINGS = tuple(
    bytes([code])
    for code in (
        *(Code.HANDSHAKE, Code.SERIAL_NUMBER, Code.CURRENT, Code.SPEED, Code.POSITION),
        *(Code.VOLTAGE, Code.FULL_CURRENT, Code.MODE, Code.CURRENT_LIMIT, Code.SPEED_LIMIT),
        *(Code.TEMPERATURE, Code.INVERTER_TEMPERATURE, Code.UPPER, Code.LOWER, Code.LIMITED),
    )
)
"""Reads that the control cycle has no other use for. Taken in turn, they time a round trip."""

MODES = {
    Mode.TORQUE: (1, Code.SET_CURRENT),
    Mode.VELOCITY: (2, Code.SET_SPEED),
    Mode.POSITION: (3, Code.SET_POSITION),
}
"""Each mode's number, and the command of its set-points, which have no answer."""

_ALARMS = (
    "overvoltage",
    "undervoltage",
    "stall",
    "overheating",
    "parameter storage",
    "multi-turn count",
    "inverter temperature sensor",
    "communication",
    "motor temperature sensor",
    "step too large",
    "driver protection",
)


def iq24(code: Code, value: float) -> bytes:
    """Return a command with a value: turns, or a share of the full speed or current."""
    count = min(max(round(value * 2**24), -(2**31)), 2**31 - 1)
    return bytes([code]) + count.to_bytes(4, "big", signed=True)


def signed(data: bytes, fraction_bits: int) -> float:
    """Return the value of a fixed-point number."""
    return int.from_bytes(data, "big", signed=True) / 2**fraction_bits


def reading(data: bytes) -> tuple[float, float, float]:
    """Return the turns, and the shares of full speed and current, in an answer to `READ_ALL`."""
    return signed(data[:3], 16), signed(data[3:5], 14), signed(data[5:7], 14)


def alarm_text(data: bytes) -> str:
    """Name the alarms in an answer to `ALARMS`."""
    word = int.from_bytes(data, "big")
    names = [name for bit, name in enumerate(_ALARMS) if word >> bit & 1]
    names += ["device fault"] if word >> len(_ALARMS) else []
    return f"alarm {word:04X} ({', '.join(names)})"
