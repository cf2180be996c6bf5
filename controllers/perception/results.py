"""The fields of each kind's result. `np.hstack` packs them into `Decoded.values`."""

from typing import NamedTuple, Self

from robots.interface import Array


class ArSvmResult(NamedTuple):
    """Each field has one value for each class."""

    probabilities: Array
    activity: Array  # the muscles' activity level if the window is of that class

    @classmethod
    def unpack(cls, values: Array) -> Self:
        """Name the parts of a result."""
        return cls(*values.reshape(2, -1))


class MsLstmResult(NamedTuple):
    """Each field has one value for each target."""

    predicted: Array  # one horizon ahead
    present: Array

    @classmethod
    def unpack(cls, values: Array) -> Self:
        """Name the parts of a result."""
        return cls(*values.reshape(2, -1))


class NmfElmResult(NamedTuple):
    """The last segment of EMG, and whether the next has begun."""

    probabilities: Array
    novelty: float  # above 1: further from the class's segments than those are from one another
    segments: float  # the count so far
    age: float  # s since the last segment was found
    moving: float  # 1 during a segment

    @classmethod
    def unpack(cls, values: Array) -> Self:
        """Name the parts of a result."""
        return cls(values[:-4], *values[-4:].tolist())


class PsoSvmResult(NamedTuple):
    """Each class's probability, and the state of the EMG."""

    probabilities: Array  # among all classes
    within_group: Array  # among the classes of its group
    emg_rms: float  # summed over the channels
    emg_valid: bool  # no channel is far quieter or louder than it ever was in training

    @classmethod
    def unpack(cls, values: Array) -> Self:
        """Name the parts of a result."""
        probabilities, within_group = values[:-2].reshape(2, -1)
        return cls(probabilities, within_group, values[-2], bool(values[-1]))
