"""What a page is told, some 25 times a second."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from robots import RobotSpec, SensorSpec
from robots.interface import Array

FRAME_TIME = 0.04  # s of the run


class Frame(NamedTuple):
    """One instant of a run.

    Attributes:
        time: The run's time, s.
        values: Channels of the recording by name, in SI units.
        emg: The EMG samples since the last frame, (k, channels), in V or counts.
        stop: Why the run stopped, once it has.
    """

    time: float
    values: Mapping[str, float]
    emg: Array
    stop: str


def emg_sensor(spec: RobotSpec) -> SensorSpec | None:
    """Return the first sensor that streams EMG."""
    return next((s for s in spec.sensors if s.rate and s.channels[0].startswith("emg.")), None)


def shown_signals(signals: Mapping[str, str]) -> Sequence[str]:
    """Choose the controller's signals to plot at first: its gains if it reports any."""
    gains = [name for name in signals if any(w in name for w in ("gain", "damping", "support"))]
    return (gains or list(signals))[:1]
