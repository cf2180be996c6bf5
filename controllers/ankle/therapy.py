"""The two therapies. Both wait for an attempt, take the foot out along its path, and come back.

`TriggeredController` moves at the prescribed speed s_d'. `PathAdmittanceController` is the adaptive
impedance of Meng et al. (2014), which is an admittance law: the torque T that the foot exerts along
the path changes that speed, and the muscles' activity sets the damping.

    B (s' - s_d') = T,    B = B0 + sat(level) C

There is no spring along the path, and no compliance across it.
"""

import math
from collections.abc import Mapping, Sequence
from enum import IntEnum
from operator import itemgetter, mul, sub
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from controllers.ankle.motions import MOTIONS, direction
from controllers.ankle.servo import AnkleServo
from controllers.ankle.trigger import Trigger
from controllers.blocks import admittance, clip, low_pass
from controllers.perception.feed import Feed
from controllers.perception.model import load_model
from controllers.perception.results import ArSvmResult
from controllers.perception.storage import ModelName
from controllers.tasks import AnkleTask
from robots import Command, Observation
from robots.interface import WRENCH

_FEED = "motion"
_BRAKING = 1.0  # rad/s^2 before either end of a path
_FADE_TIME = 0.2  # s in which a movement gathers speed
_LEVEL_TIME = 0.15  # s over which the activity level is smoothed
_TORQUE_TIME = 0.008  # s, likewise the torque; more would delay the loop through the foot
_TARE_TIME = 1.0  # s over which the relaxed foot's load is learnt
_STALL_SPEED = 0.25  # of the prescribed speed; slower counts as stalled
_STALL_TIMEOUT = 1.0  # s of stalling after which a movement turns back
_SLOWING_ERROR = 0.003  # m of leg error from which the path slows down
_HALTING_ERROR = 0.006  # m at which it halts
_SIGNALS = {
    "motion.recognised": "1",
    "motion.played": "1",
    "motion.phase": "1",
    "path.angle": "rad",
    "path.speed": "rad/s",
    "path.torque": "N m",
    "activity.level": "1",
}
_in_order = itemgetter(*_SIGNALS)


class Phase(IntEnum):
    """Where a movement stands. Recordings store the number, so the numbers are fixed."""

    WAIT = 0
    OUT = 1
    DWELL = 2
    BACK = 3


_DIRECTION = {Phase.WAIT: 0, Phase.OUT: 1, Phase.DWELL: 0, Phase.BACK: -1}


class TriggeredController(AnkleServo):
    """Plays the motion that the EMG shows, at the prescribed speed."""

    class Settings(AnkleServo.Settings):
        """EMG-triggered assistance."""

        model: ModelName = "ankle-motion"
        """An ar-svm model: a shipped one, or the folder of one trained on this person."""
        preset: Literal["default", "published"] = "default"
        """The decoder's features: AR coefficients with amplitudes, or as published without."""
        confidence: float = Field(default=0.45, ge=0, lt=1)
        """Probability from which the decoder counts as sure. The SVM's margins lie near 0.67."""
        confirm_time: float = Field(default=0.16, ge=0, le=2)
        """How long it must stay sure of a motion before the robot starts, s."""
        max_dwell: float = Field(default=2.0, ge=0, le=60)
        """Longest wait at the end of a path for the person to relax, s."""

    tunable: ClassVar[Mapping[str, tuple[float, float]]] = {
        "kp": (4.0, 30.0),
        "ki": (5.0, 200.0),
        "kd": (0.0, 0.1),
    }
    needs_sensors = ("force",)
    settings: Settings

    def __init__(self, task: AnkleTask, settings: Settings) -> None:
        super().__init__(task, settings)
        model = load_model(settings.model, "ar-svm")
        self._trigger = Trigger(model, settings.confidence, settings.confirm_time)
        method = "published" if settings.preset == "published" else None
        self.feeds = {_FEED: Feed(model, latency=0.012, timeout=0.2, method=method)}
        self.signals = {**_SIGNALS, **self.signals}
        self._axes = [np.zeros(3), *(direction(motion) @ task.pivot.axes for motion in MOTIONS)]
        self._phase, self._motion = Phase.WAIT, 0
        self._in_phase = self._stalled = 0.0
        self._decoding = False
        self._number = -1
        self._levels = [0.0] * (1 + len(MOTIONS))
        self._resting_moment: Sequence[float] | None = None
        self._angle = self._speed = self._torque = self._level = 0.0

    def step(self, observation: Observation) -> Command:
        """Decide what to play, and move along its path."""
        self._read_decoder(observation)
        self._advance_phase()
        self._measure_torque(observation)
        speed = self._path_speed(_DIRECTION[self._phase] * self.task.speed)
        if self._motion:
            self._move(speed if _DIRECTION[self._phase] else 0.0)
        return self.follow(observation, self._axes[self._motion], self._angle)

    def telemetry(self) -> Sequence[float]:
        """Return the motions, the state of the path, the activity level and the legs' errors."""
        values = {
            "motion.recognised": self._trigger.recognised,
            "motion.played": self._motion,
            "motion.phase": self._phase,
            "path.angle": self._angle,
            "path.speed": self._speed,
            "path.torque": self._torque,
            "activity.level": self._level,
        }
        return (*_in_order(values), *self.errors)

    def _path_speed(self, speed: float) -> float:
        """Return the speed along the path, rad/s, given the prescribed one."""
        return speed

    def _read_decoder(self, observation: Observation) -> None:
        decoded = observation.decoded.get(_FEED)
        self._decoding = decoded is not None
        if decoded is None:
            self._trigger.update(None)
            return
        if decoded.number != self._number:
            self._number = decoded.number
            result = ArSvmResult.unpack(decoded.values)
            self._trigger.update(result.probabilities)
            for number, column in self._trigger.columns.items():
                self._levels[number] = float(result.activity[column])
        level = self._levels[self._motion or max(self._trigger.recognised, 0)]
        self._level = low_pass(self._level, level, self.period, self.period + _LEVEL_TIME)

    def _measure_torque(self, observation: Observation) -> None:
        """Filter T = axis . (moment - resting moment), or learn the resting moment."""
        moment = self.task.pivot.moment(observation.sensors[WRENCH.name].samples[0])
        resting = self._resting_moment = self._resting_moment or moment
        if self._motion:
            axis = self._axes[self._motion].tolist()
            x, y, z = map(mul, axis, map(sub, moment, resting))  # plain floats are the fastest here
            period = self.period
            self._torque = low_pass(self._torque, x + y + z, period, period + _TORQUE_TIME)
        elif self._trigger.recognised == 0:
            # The foot's weight and the pull of its tissue are not effort.
            gain = self.period / _TARE_TIME
            self._resting_moment = [low_pass(resting[k], moment[k], gain) for k in range(3)]

    def _advance_phase(self) -> None:
        phase, confirmed = self._phase, self._trigger.confirmed
        self._in_phase += self.period
        if phase is Phase.WAIT:
            self._motion = self._trigger.start()
            if self._motion:
                self._enter(Phase.OUT)
        elif phase is Phase.OUT:
            # A foot that holds the plate back is not pressed for ever.
            self._stalled += self.period * (self._speed < _STALL_SPEED * self.task.speed)
            if self._angle >= self._amplitude or self._stalled > _STALL_TIMEOUT:
                self._enter(Phase.DWELL)
        elif phase is Phase.DWELL:
            if confirmed == 0 or self._in_phase > self.settings.max_dwell:
                self._enter(Phase.BACK)
        elif self._angle <= 0:
            self._motion, self._speed, self._torque = 0, 0.0, 0.0
            self._enter(Phase.WAIT)

    def _enter(self, phase: Phase) -> None:
        self._phase, self._in_phase, self._stalled = phase, 0.0, 0.0

    @property
    def _amplitude(self) -> float:
        return self.task.amplitudes[MOTIONS[self._motion - 1]]

    def _move(self, speed: float) -> None:
        room = self._amplitude - self._angle if speed > 0 else self._angle
        max_speed = min(self.task.max_speed, math.sqrt(2 * _BRAKING * room))
        # After a pause, or when the legs are held back, the path waits for them.
        lag = max(map(abs, self.errors))
        scale = clip((_HALTING_ERROR - lag) / (_HALTING_ERROR - _SLOWING_ERROR), 0.0, 1.0)
        scale *= min(self._in_phase / _FADE_TIME, 1.0)
        self._speed = scale * clip(speed, -max_speed, max_speed)
        self._angle = clip(self._angle + self._speed * self.period, 0.0, self._amplitude)


class PathAdmittanceController(TriggeredController):
    """Keeps the path, and lets the person's force set the speed along it."""

    class Settings(TriggeredController.Settings):
        """Adaptive impedance. Damping is about the ankle."""

        damping: float = Field(default=20.0, ge=8, le=500)
        """B0, the damping with no muscle activity, N m s/rad. Less would ring on a stiff ankle."""
        damping_gain: float = Field(default=20.0, ge=0, le=500)
        """C, the damping added for each unit of activity level, N m s/rad."""
        max_level: float = Field(default=2.0, gt=0, le=10)
        """The activity level at which the damping saturates. Calibration effort is 1."""
        plantar_factor: float = Field(default=3.0, ge=1, le=10)
        """Damping of plantarflexion over that of the other motions, whose muscles are weaker."""

    tunable: ClassVar[Mapping[str, tuple[float, float]]] = {
        "damping": (8.0, 60.0),
        "damping_gain": (5.0, 60.0),
        "kp": (4.0, 30.0),
    }
    settings: Settings

    def __init__(self, task: AnkleTask, settings: Settings) -> None:
        super().__init__(task, settings)
        self.signals = {**self.signals, "path.damping": "N m s/rad"}
        self._damping = settings.damping

    def telemetry(self) -> Sequence[float]:
        """Add the damping in force."""
        return (*super().telemetry(), self._damping)

    def _path_speed(self, speed: float) -> float:
        settings = self.settings
        # Without the decoder, the slowest setting is the most protective.
        level = min(self._level, settings.max_level) if self._decoding else settings.max_level
        self._damping = settings.damping + level * settings.damping_gain
        if self._motion and MOTIONS[self._motion - 1] == "plantarflexion":
            self._damping *= settings.plantar_factor
        yielded = speed + admittance(self._torque, self._damping)
        if self._phase is Phase.BACK and self._trigger.confirmed == 0:
            # Tone that has risen since the start must not keep a relaxed foot from getting home.
            return min(yielded, speed / 2)
        return yielded
