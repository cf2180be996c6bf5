"""The orientation of one inertial unit."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from controllers.perception.armbands.quaternions import complement
from robots import InputError
from robots.interface import Array

Fusion = Literal["vqf", "complementary"]

TIME_CONSTANT = 3.0
"""Of the complementary filter, s. The thesis gives none."""


class Orientation:
    """Fuses a nine-axis unit's samples, or passes on the quaternion of one that fuses its own."""

    def __init__(self, segment: str, channels: Sequence[str], rate: float, fusion: Fusion) -> None:
        """Take the sensor's channels, such as `gyro.forearm_x`, and its rate in Hz."""

        def columns(*kinds: str) -> list[int] | None:
            names = [
                f"{k}.{segment}_{x}" for k in kinds for x in ("wxyz" if k == "quat" else "xyz")
            ]
            return [channels.index(name) for name in names] if set(names) <= set(channels) else None

        own = columns("quat", "gyro")
        found = own or columns("accel", "gyro", "mag")
        if found is None:
            raise InputError(
                f"the sensor imu_{segment} gives {', '.join(channels)}; it needs gyro.* with "
                "either quat.*, or accel.* and mag.*"
            )
        self._columns, self._period = np.array(found), 1 / rate
        self._fusion = None if own else fusion
        self.reset()

    def reset(self) -> None:
        """Forget the past, as after a gap in the samples."""
        self._state = np.array([1.0, 0, 0, 0, 0])
        if self._fusion == "vqf":
            from vqf import VQF

            self._vqf = VQF(self._period)

    def __call__(self, samples: Array) -> Array:
        """Return, for new samples (k, channels), the orientation and angular velocity (k, 7).

        The orientation is a quaternion (w, x, y, z) from the unit's frame to one with z up.
        """
        samples = samples.take(self._columns, axis=1)
        if self._fusion is None:
            return samples
        if self._fusion == "vqf":
            force, spin, field = (np.ascontiguousarray(x) for x in np.split(samples, 3, axis=1))
            turns = self._vqf.updateBatch(spin, force, field)["quat9D"]
        else:
            turns = complement(self._state, samples, self._period, TIME_CONSTANT)
        return np.concatenate([turns, samples[:, 3:6]], axis=1)
