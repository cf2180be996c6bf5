"""Decoders beside the control tick.

The result of the window that ends at tick k takes effect at tick k + L. Simulation computes it
at once and holds it back. Hardware computes it on a worker, and never waits: a late result takes
effect when it is ready, and the recording says when that was, so that a replay can do the same.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from controllers import Controller
from controllers.perception.feed import Feed
from controllers.perception.storage import Signal
from robots import Decoded, InputError, Mode, Observation, RobotSpec, TwinError
from robots.interface import Array
from twin.loop.jobs import Finished, Job, Remote
from twin.recording.recorder import joint_channels

_MAX_BACKLOG = 10.0  # s; a worker that is further behind will not catch up, and gets no more
_WARM_UP = 5.0  # s

_Cycle = tuple[Observation, Sequence[float]]  # what was seen, and the controller's telemetry


class _Source(NamedTuple):
    """Where a channel comes from. Without a sensor it is a joint's or the controller's."""

    unit: str
    rate: float | None  # None for one sample a cycle
    sensor: str | None
    read: Callable[[Sequence[_Cycle]], Array]
    column: int


class Perception:
    """Runs a controller's feeds.

    Attributes:
        counts: For each feed, how many results have taken effect and how many are overdue.
    """

    def __init__(
        self,
        controller: Controller,
        spec: RobotSpec,
        *,
        beside: bool = False,
        fork: bool = False,
        overdue: Mapping[str, Array] | None = None,
    ) -> None:
        """Refuse a model that does not fit the rig.

        Args:
            controller: Whose feeds to run.
            spec: The robot and its sensors.
            beside: Compute on workers.
            fork: Make those processes, which cannot hold up a real-time tick as threads can.
            overdue: For a replay: by feed, how many results were overdue in each cycle.
        """
        sources = _sources(controller, spec)
        self._lanes = {
            name: _Lane(feed, sources, spec.rate, beside, fork, (overdue or {}).get(name))
            for name, feed in controller.feeds.items()
        }
        self._tick = 0
        self.counts = [0] * (2 * len(self._lanes))

    def __bool__(self) -> bool:
        return bool(self._lanes)

    def results(self) -> dict[str, Decoded]:
        """Return the results in force in this cycle. A decoder's exception is raised here."""
        found = {}
        for name, lane in self._lanes.items():
            if (result := lane.result(self._tick)) is not None:
                found[name] = result
        return found

    def admit(self) -> None:
        """Begin a cycle: let the results that are due and ready take effect."""
        for n, lane in enumerate(self._lanes.values()):
            if lane.pending and lane.pending[0][0] <= self._tick:
                self.counts[2 * n : 2 * n + 2] = lane.admit(self._tick)

    def take(self, seen: Observation, telemetry: Sequence[float]) -> None:
        """End a cycle: keep its samples, and decode if they complete a step."""
        self._tick += 1
        for lane in self._lanes.values():
            lane.cycles.append((seen, telemetry))
            if self._tick >= lane.next_end:
                lane.submit(self._tick)

    def close(self) -> None:
        """Let the workers go."""
        for lane in self._lanes.values():
            if lane.worker is not None:
                lane.worker.shutdown(wait=False, cancel_futures=True)
            if lane.remote is not None:
                lane.remote.end()


def check_feeds(controller: Controller, spec: RobotSpec) -> None:
    """Refuse a model that does not fit or does not run. This also loads its compiled code."""
    sources, random = _sources(controller, spec), np.random.default_rng(0)
    for feed in controller.feeds.values():
        model = feed.model
        for signal in model.inputs:
            _find(feed, signal, sources, spec.rate)
        sizes = {s.name: math.ceil(model.settings.step * s.rate_hz) for s in model.inputs}
        try:
            decoder = model.decoder(feed.method)
            for _ in range(math.ceil(_WARM_UP / model.settings.step)):
                noise = {name: 1e-4 * random.standard_normal(k) for name, k in sizes.items()}
                if decoder.decode(noise) is not None:
                    break
        except TwinError:
            raise
        except Exception as error:
            raise InputError(
                f"the model '{model.name}' does not run ({type(error).__name__}: {error}); "
                "train it again"
            ) from error


class _Lane:
    """One feed: its decoder, its results on their way, and the one in force."""

    def __init__(
        self,
        feed: Feed,
        sources: Mapping[str, _Source],
        rate: float,
        beside: bool,
        fork: bool,
        overdue: Array | None,
    ) -> None:
        model = feed.model
        self._inputs = [(signal, _find(feed, signal, sources, rate)) for signal in model.inputs]
        self._sensors = {source.sensor for _, source in self._inputs if source.sensor}
        self._decoder, self._rate, self._overdue = model.decoder(feed.method), rate, overdue
        self._step = model.settings.step * rate
        self._latency = max(1, math.ceil(feed.latency * rate - 1e-6))
        self._oldest = (self._step + self._latency) / rate + feed.timeout
        self._values: Array | None = None
        self._error: BaseException | None = None
        self._sampled = 0.0  # tick at which the newest sample of the result in force was taken
        self._ends = self._number = 0
        self._given_up = False
        self.cycles: list[_Cycle] = []
        self.pending: deque[tuple[int, float, Job]] = deque()
        self.next_end = self._step - 1e-6
        self.remote = Remote(self._decode) if beside and fork else None
        self.worker = ThreadPoolExecutor(1, "perception") if beside and not fork else None
        if self.worker is not None:
            self.worker.submit(int).result()  # starts its thread now rather than in a tick

    def submit(self, ticks: int) -> None:
        cycles, self.cycles = self.cycles, []
        self._ends += 1
        self.next_end = (self._ends + 1) * self._step - 1e-6
        self._given_up |= len(self.pending) * self._step > _MAX_BACKLOG * self._rate + self._latency
        if self._given_up:
            return
        new = self._gather(cycles, ticks - len(cycles))
        future: Job
        if self.remote is not None:
            future = self.remote.submit(new)
        elif self.worker is not None:
            future = self.worker.submit(self._decode, new)
        else:
            future = Finished(partial(self._decode, new))
        stale = max((cycles[-1][0].sensors[name].age for name in self._sensors), default=0.0)
        self.pending.append((ticks - 1 + self._latency, ticks - 1 - stale * self._rate, future))

    def admit(self, tick: int) -> tuple[int, int]:
        due = sum(entry[0] <= tick for entry in self.pending)
        held = 0 if self._overdue is None else self._overdue[tick]
        while due > held and self.pending[0][2].done():
            _, self._sampled, future = self.pending.popleft()
            self._error = self._error or future.exception()
            self._values = None if self._error else future.result()
            self._number += 1
            due -= 1
        return self._number, due

    def result(self, tick: int) -> Decoded | None:
        if self._error is not None:
            raise self._error
        age = (tick - self._sampled) / self._rate
        if self._values is None or age > self._oldest:
            return None
        return Decoded(self._values, age, self._number)

    def _gather(self, cycles: Sequence[_Cycle], first: int) -> dict[str, Array]:
        """Return each input's new samples, from the cycles that begin at tick `first`."""
        blocks = {read: read(cycles) for read in {source.read for _, source in self._inputs}}
        new = {}
        for signal, source in self._inputs:
            samples = blocks[source.read][:, source.column]
            if source.rate is None and not signal.same_rate(self._rate):
                every = self._rate / signal.rate_hz
                low, high = (
                    math.ceil(tick / every - 1e-6) for tick in (first, first + len(cycles))
                )
                at = (np.arange(low, high) * every + 1e-6).astype(int) - first
                samples = samples.take(at, mode="clip")
            new[signal.name] = samples
        return new

    def _decode(self, new: Mapping[str, Array]) -> Array | None:
        result = self._decoder.decode(new)
        if result is None or not np.isfinite(result).all():
            return None
        result.setflags(write=False)
        return result


def _sources(controller: Controller, spec: RobotSpec) -> dict[str, _Source]:
    def samples(name: str, cycles: Sequence[_Cycle]) -> Array:
        return np.concatenate([seen.sensors[name].samples for seen, _ in cycles])

    def joints(field: str, cycles: Sequence[_Cycle]) -> Array:
        return np.array([getattr(seen, field) for seen, _ in cycles])

    def telemetry(cycles: Sequence[_Cycle]) -> Array:
        return np.array([values for _, values in cycles])

    sources = {
        name: _Source(unit, None, None, telemetry, column)
        for column, (name, unit) in enumerate(controller.signals.items())
    }
    for kind, mode in zip(("effort", "velocity", "position"), Mode, strict=True):
        read = partial(joints, mode.value)
        for column, (name, unit) in enumerate(joint_channels(spec, kind, mode).items()):
            sources[name] = _Source(unit, None, None, read, column)
    for sensor in spec.sensors:
        read = partial(samples, sensor.name)
        for column, (name, unit) in enumerate(zip(sensor.channels, sensor.units, strict=True)):
            sources[name] = _Source(unit, sensor.rate, sensor.name, read, column)
    return sources


def _find(feed: Feed, signal: Signal, sources: Mapping[str, _Source], rate: float) -> _Source:
    """Return a model input's source. A channel read once a cycle serves any lower rate too."""
    model, source = feed.model, sources.get(signal.name)
    if source is None:
        alike = [name for name in sources if name.split(".")[0] == signal.name.split(".")[0]]
        problem = f"{signal.name}, and this rig gives {', '.join(alike) or 'nothing of the kind'}"
    elif signal.unit != source.unit:
        problem = f"{signal.name} in {signal.unit}, and this rig gives it in {source.unit}"
    elif not (signal.same_rate(source.rate or rate) or (not source.rate and rate > signal.rate_hz)):
        given = source.rate or rate
        problem = f"{signal.name} at {signal.rate_hz:g} Hz, and this rig gives it at {given:g} Hz"
    elif model.settings.step * rate < 1 - 1e-6:
        problem = f"a step of {model.settings.step:g} s, which is less than a control cycle"
    else:
        return source
    raise InputError(
        f"the model '{model.name}' needs {problem}; train one on this rig's data, with "
        f"`twin collect {model.kind}` and `twin train {model.kind}`"
    )
