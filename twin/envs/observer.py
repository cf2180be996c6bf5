"""What an agent is shown: what the sensors measure and what the exercise prescribes. No truth."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from robots import Observation
from twin.recording.run import Run
from twin.rigs.rig import Rig

LIMIT = 1e6
"""No observation lies further from 0."""


class Observer:
    """Lays out one cycle as a vector in SI units.

    Attributes:
        names: The channel at each index.
    """

    def __init__(self, rig: Rig, signals: Sequence[str]) -> None:
        """`signals` are the controller's channels to include."""
        spec, self._model = rig.task.spec, rig.task.model
        self._polled = [sensor for sensor in spec.sensors if not sensor.rate]
        self._streamed = [sensor for sensor in spec.sensors if sensor.rate]
        self._recorded = [*rig.derived_units, *signals]
        self.names = (
            "clock.exercise",
            *(f"{k}.{joint}" for k in ("position", "velocity", "effort") for joint in spec.joints),
            *(f"tool.{axis}" for axis in "xyz"),
            *(channel for sensor in self._polled for channel in sensor.channels),
            *(f"{c}:{k}" for s in self._streamed for k in ("last", "sd") for c in s.channels),
            *self._recorded,
        )

    def observe(self, clock: float, seen: Observation, window: Run) -> NDArray[np.float32]:
        """Return the vector. Streams and recorded channels end one cycle before `seen`."""
        parts = [[clock], seen.position, seen.velocity, seen.torque]
        parts.append(self._model.at(np.nan_to_num(seen.position)).position)
        parts += [seen.sensors[sensor.name].samples[-1] for sensor in self._polled]
        for sensor in self._streamed:
            samples = window.streams[sensor.name].read(*sensor.channels)
            if not len(samples):
                samples = np.zeros((1, len(sensor.channels)))
            parts += [samples[-1], samples.std(axis=0)]
        parts.append(window.streams["robot"].read(*self._recorded)[-1])
        return np.nan_to_num(np.concatenate(parts)).clip(-LIMIT, LIMIT).astype(np.float32)  # type: ignore[arg-type]
