"""A limb with no robot, moved by Pinocchio."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pinocchio

from human_models.intentions import Intention, Pose
from human_models.limb import Limb
from human_models.movements import finite
from human_models.sensors import Sensor
from robots import InputError
from robots.errors import suggest
from robots.interface import Array

Load = Callable[[float, Array, Array], Array]
"""Outside joint torques, (n,) N m, from the time (s), joint angles and joint velocities."""
Guide = Callable[[float], Pose]
"""The pose that a rigid machine imposes at a time, s."""


class FreeLimb:
    """Moves a limb under its own muscles, step by step.

    Args:
        limb: The arm or ankle.
        start: Its first pose, rad.
        payload: Mass held in the hand or strapped to the foot, kg.
        support: Share of the weight that a sling carries, 0 to 1.
        load: Any other outside torque.

    Attributes:
        position: Joint angles, (n,) rad, updated in place.
        velocity: Joint velocities, (n,) rad/s, updated in place.
    """

    def __init__(
        self,
        limb: Limb,
        start: Pose | None = None,
        *,
        payload: float = 0.0,
        support: float = 0.0,
        load: Load | None = None,
    ) -> None:
        if not 0 <= support <= 1:
            raise InputError(f"support = {support}: give a share of the weight, 0 to 1")
        limb.grasp(payload)
        self.limb, self._load = limb, load
        self.position = limb.pose(start)
        self.velocity = np.zeros_like(self.position)
        self._model = pinocchio.buildModelFromXML(limb.urdf())
        self._model.gravity.linear = limb.gravity * (1 - support)
        link, point = limb.landmarks[limb.anatomy.tip]
        self._model.inertias[link + 1] += pinocchio.Inertia(payload, point, np.zeros((3, 3)))
        self._data = self._model.createData()
        # A 0-d array multiplies faster than a float does.
        self._step = np.array(limb.time_step)

    def step(self, clock: float) -> None:
        """Advance by the limb's physics step, at this time on the exercise's clock, s."""
        position, velocity = self.position, self.velocity
        torque = self.limb.step(position, velocity, clock)
        if self._load is not None:
            torque = torque + self._load(clock, position, velocity)
        velocity += pinocchio.aba(self._model, self._data, position, velocity, torque) * self._step
        position += velocity * self._step


@dataclass(frozen=True, eq=False)
class Trial:
    """What `simulate` recorded. `trial["emg.biceps"]` is one channel's samples, (k,).

    Attributes:
        channels: The samples of every sensor channel and every channel of `Limb.truth`.
        units: Each channel's unit.
        rates: Each channel's sampling rate, Hz. All start at time 0.
    """

    channels: Mapping[str, Array]
    units: Mapping[str, str]
    rates: Mapping[str, float]

    def __getitem__(self, channel: str) -> Array:
        if channel not in self.channels:
            raise InputError(f"no channel '{channel}'; {suggest(channel, self.channels)}")
        return self.channels[channel]

    def times(self, channel: str) -> Array:
        """Return the time of each of a channel's samples, (k,) s."""
        return np.arange(len(self[channel])) / self.rates[channel]


def simulate(
    limb: Limb,
    intention: Intention | Mapping[float, Intention] | None,
    duration: float,
    *,
    sensors: Iterable[Sensor] = (),
    start: Pose | None = None,
    clamp: Pose | Guide | None = None,
    payload: float = 0.0,
    support: float = 0.0,
    load: Load | None = None,
    rate: float = 100.0,
) -> Trial:
    """Let a person act with no robot, and record it.

    Args:
        limb: A new `Arm` or `Ankle`.
        intention: What the person does, or several by starting time (s). None keeps what the
            limb was told before.
        duration: s.
        sensors: Sensors to wear, besides those that the limb has.
        start: The first pose, rad.
        clamp: Strap the limb to a dynamometer, at a pose or a function of time that gives one.
        payload: Mass held in the hand, kg.
        support: Share of the weight that a sling carries, 0 to 1.
        load: Outside joint torques as a function of time, angles and velocities.
        rate: At which truth and polled sensors are recorded, Hz: 1000 over a whole number.
    """
    if finite("duration", duration) <= 0:
        raise InputError(f"duration = {duration}: give a time above 0 s")
    if not 0 < rate <= 1000 or not math.isclose(1000 / rate, round(1000 / rate)):
        raise InputError(f"rate = {rate}: give 1000 Hz over a whole number, such as 100")
    if clamp is not None and (start is not None or payload or support or load):
        raise InputError("a clamp fixes the movement; leave out start, payload, support and load")
    if limb.started:
        raise InputError("this limb has moved already; make a new Arm or Ankle for each trial")
    step: Callable[[float], object]
    if clamp is None:
        step = FreeLimb(limb, start, payload=payload, support=support, load=load).step
    else:
        step = _clamped(limb, clamp)
    for sensor in sensors:
        limb.wear(sensor)
    if isinstance(intention, Mapping):
        for time, each in intention.items():
            limb.intend(each, at=time)
    elif intention is not None:
        limb.intend(intention)

    dt = limb.time_step
    steps, every = max(1, round(duration / dt)), round(1 / (rate * dt))
    truth = np.empty((math.ceil(steps / every), len(limb.truth_units)))
    polled = any(spec.rate is None for spec in limb.sensors)
    readings = []
    for k in range(steps):
        step(k * dt)
        if k % every == 0:
            truth[k // every] = limb.truth()
            if polled:
                readings.append(limb.sense())
    rest = limb.sense()

    channels = dict(zip(limb.truth_units, truth.T, strict=True))
    units, rates = dict(limb.truth_units), dict.fromkeys(channels, float(rate))
    for spec in limb.sensors:
        parts = [reading[spec.name] for reading in readings] + [rest[spec.name]] * bool(spec.rate)
        channels.update(zip(spec.channels, np.concatenate(parts).T, strict=True))
        units.update(zip(spec.channels, spec.units, strict=True))
        rates.update(dict.fromkeys(spec.channels, spec.rate or float(rate)))
    return Trial(channels, units, rates)


def _clamped(limb: Limb, clamp: Pose | Guide) -> Callable[[float], object]:
    """Return a step in which the pose is imposed."""
    if not callable(clamp):
        fixed, still = limb.pose(clamp), np.zeros(len(limb.joints))
        return lambda clock: limb.step(fixed, still, clock)
    last = limb.pose(clamp(0.0))

    def step(clock: float) -> None:
        nonlocal last
        pose = limb.pose(clamp(clock))
        limb.step(pose, (pose - last) / limb.time_step, clock)
        last = pose

    return step
