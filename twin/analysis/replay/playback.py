"""A recorded run as a `Robot`, which gives the same observations whatever it is told."""

from collections.abc import Iterator

import numpy as np

from robots import Command, InputError, Observation, Reading, Robot, RobotSpec
from twin.recording.run import Run
from twin.recording.stream import TIME


class Playback(Robot):
    """Each `read` gives the next recorded cycle, and the last one again at the end."""

    def __init__(self, run: Run, spec: RobotSpec) -> None:
        self.spec = spec
        self._observations = _observations(run, spec)
        self._last: Observation

    def read(self) -> Observation:
        """Return the next cycle's observation."""
        self._last = next(self._observations, None) or self._last
        return self._last

    def enable(self, command: Command) -> None:
        """Ignore the command."""

    def write(self, command: Command) -> None:
        """Ignore the command."""

    def halt(self) -> None:
        """Do nothing: nothing moves."""

    def close(self) -> None:
        """Do nothing: the files close with their last block."""


def _observations(run: Run, spec: RobotSpec) -> Iterator[Observation]:
    kinds = ("position", "velocity", "effort")
    groups = [[TIME, "age.joints"], *([f"{k}.{joint}" for joint in spec.joints] for k in kinds)]
    for sensor in spec.sensors:
        own = [f"count.{sensor.name}"] if sensor.rate else sensor.channels
        groups.append([f"age.{sensor.name}", *own])
    streams = {
        s.name: run.stream_of(s.channels[0]).read(*s.channels) for s in spec.sensors if s.rate
    }
    used = dict.fromkeys(streams, 0)
    edges = np.cumsum([len(group) for group in groups])[:-1]
    for block in run.streams["robot"].blocks(*(name for group in groups for name in group)):
        for head, position, velocity, torque, *rest in zip(*np.hsplit(block, edges), strict=True):
            sensors = {}
            for sensor, cells in zip(spec.sensors, rest, strict=True):
                name, samples = sensor.name, cells[None, 1:]
                if sensor.rate:
                    first, used[name] = used[name], used[name] + int(cells[1])
                    samples = streams[name][first : used[name]]
                    if len(samples) < cells[1]:
                        raise InputError(f"{run.folder}: stream {name} is cut short; restore it")
                sensors[name] = Reading(samples.copy(), float(cells[0]))
            time, age = head.tolist()
            yield Observation(time, position.copy(), velocity.copy(), torque.copy(), age, sensors)
