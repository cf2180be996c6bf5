"""Active exercise: the robot gives way to the arm in it, and runs ahead where that is safe.

Following the strapped arm's angles alone, as the thesis does, closes a loop with nothing to anchor
it: the arm's sag in the cuffs, or a degree of sensor error, is followed for ever. So the force
sensors decide whether and which way to move, and the prediction only adds to that.
"""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from numba import njit
from pydantic import Field

from controllers.cuffs import SLIP, cuff_maps
from controllers.following.sensing import ArmSensing
from controllers.tasks import ExoTask
from robots import Command, InputError, Mode, Observation
from robots.interface import Array

_SLACK_POSE = np.radians([0.0, 0.0, 0.0, 70.0, 0.0])  # where relaxed tissue pulls nowhere
_TAKE_OVER_TIME = 4.0  # s in which the robot takes on the weight that the patient may be carrying
_SETTLE_TIME = 0.3  # s before the sensors are read for their offset
_RIPPLE_TIME = 0.5  # s
_GUARD = 0.5  # of the push's mean ripple and of its offset at rest, by which the threshold rises
_MOST_TARE = 3.0  # N m
_LIGHTEST = 0.5  # the most of its tabled weight that an arm may lack
_TONE_SPREAD = 0.4  # of the highest tone, which every joint is taken to have
_TOP_SPEED = 0.5  # of a joint's
_MARGIN = 0.025  # of a joint's range; the supervisor's own margin lies just outside it
_LEVERAGE = 6.0  # the most that a prediction adds, in times the speed that force alone gives
_ASSIST_TIME = 0.03  # s
_NUDGE = 0.01  # s
_POSITION, _TONE, _RIPPLE, _PUSH, _ASSIST = range(5)  # rows of the state


class ActiveController(ArmSensing):
    """Carries the arm's weight and follows its push. With `predictor = "none"`, by force alone."""

    class Settings(ArmSensing.Settings):
        """Active exercise. Rotation and elbow take 40 % of damping, inertia and threshold."""

        damping: float = Field(default=2.5, ge=0.5, le=100)
        """Torque that it takes to move the shoulder by force alone, N m s/rad."""
        inertia: float = Field(default=0.6, ge=0, le=50)
        """Inertia that the shoulder then seems to have, kg m^2. Much less lets a tremor ring."""
        threshold: float = Field(default=1.0, ge=0.1, le=20)
        """Torque at the shoulder below which the robot stays still, N m."""
        assist: float = Field(default=0.5, ge=0, le=0.95)
        """Share of the predicted speed that is added while the patient pushes the same way."""
        support: float = Field(default=1.0, ge=0, le=1.5)
        """The weight that is carried, relative to the tables' for this patient's arm."""
        tissue: float = Field(default=0.7, ge=0, le=5)
        """Stiffness of the relaxed joints, which is not taken for a push, N m/rad."""

    tunable: ClassVar[Mapping[str, tuple[float, float]]] = {
        "damping": (1.5, 10.0),
        "threshold": (0.6, 3.0),
        "assist": (0.0, 0.9),
    }
    settings: Settings

    def __init__(self, task: ExoTask, settings: Settings) -> None:
        if not task.sensed_in_robot:
            raise InputError(
                f"controller.type = '{settings.type}' follows the arm in the robot; set "
                'sensors.on = "strapped_arm"'
            )
        super().__init__(task, settings)
        pairs = zip(task.arm.names, task.arm.indices, strict=True)
        moved = {name: joint for name, joint in pairs if name != "pronation"}
        self._joints = np.array(list(moved.values()))
        self._shares = np.array([0.4 if n.endswith(("rotation", "elbow")) else 1.0 for n in moved])
        self.signals = {**self.signals, **{f"push.{name}": "N m" for name in moved}}
        spec = task.spec
        margin = _MARGIN * (spec.upper - spec.lower)
        span = np.array([spec.lower + margin, spec.upper - margin]).clip(*task.span)
        self._limits = np.array([*span, _TOP_SPEED * spec.max_speed]).take(self._joints, axis=1)
        self._state = np.zeros((5, len(moved)))
        self._state[_POSITION] = task.start[self._joints]
        self._push, self._tare, self._effort, self._load, self._heading = np.zeros((5, len(moved)))
        self._slack = task.arm.joints(_SLACK_POSE)[self._joints]
        # A hanging arm has no plane of elevation for its tissue to pull towards.
        self._springy = np.array([name != "horizontal_abduction" for name in moved], dtype=float)
        self._maps: list[tuple[str, Array]] = []
        self._renewed, self._began = -math.inf, math.inf
        self._resumed, self._count, self._light = False, 1, 0.0
        self._advance(task.start)  # compiles it

    def step(self, observation: Observation) -> Command:
        """Move with the patient's push, or stay still while a sensor is lost."""
        time, position, was_lost = observation.time, observation.position, self.lost
        known = self.sense(observation)
        if time - self._renewed > self.step_time - 1e-6:
            self._renew(observation)
        torque = self._load.copy()
        for sensor, to_joints in self._maps:
            torque += observation.sensors[sensor].samples[0] @ to_joints
        if known is not None and time < self._began:
            self._begin(time)
        if time < self._began:
            self._count = self._count + 1 if time > _SETTLE_TIME else 1
            self._tare += (torque - self._tare) / self._count
            # A tremor must be known before the robot first moves.
            shake = np.abs(torque - self._tare) / self._shares
            self._state[_RIPPLE] += (shake - self._state[_RIPPLE]) / self._count
        elif self.lost or self._resumed:
            if self._resumed or not was_lost:
                self._state[_POSITION] = position[self._joints]
            self._state[_PUSH:] = 0.0
        else:
            left = max(0.0, 1 - (time - self._began) / _TAKE_OVER_TIME)
            self._push = torque - self._tare
            # Letting go of that effort is no push: the arm must not drop. Nor is being light.
            effort, light = left * self._effort, self._light * self._load
            lowest, highest = np.minimum(effort, light), np.maximum(effort, light)
            self._push -= self._push.clip(np.minimum(lowest, 0), np.maximum(highest, 0))
            self._advance(position)
        self._resumed = False
        command = self.task.start.copy()
        command[self._joints] = self._state[_POSITION]
        command = self.task.within_range(command)
        self._state[_POSITION] = command[self._joints]
        return Command(Mode.POSITION, command)

    def resume(self) -> None:
        """Start again from wherever the robot was held."""
        super().resume()
        self._resumed, self._renewed = True, -math.inf

    def telemetry(self) -> Sequence[float]:
        """Return the arm's angles and speeds, and the torques that count as a push."""
        return [*super().telemetry(), *self._push.tolist()]

    def _begin(self, time: float) -> None:
        """Split what the sensors read at rest into a lasting offset and the patient's effort.

        The more of its weight the arm holds up, the less it says about the relaxed arm. The
        effort is that of holding all of it up, as people do when they begin to move.
        """
        read, load = self._tare, self._load
        held = min(max(float(read @ load / (load @ load + 1e-9)), 0.0), 1.0)
        # A wasted arm that rests reads like a whole one that is partly held up.
        self._light = held if held < _LIGHTEST else 0.0
        self._tare = ((read - held * load) * max(0.0, 1 - 2 * held)).clip(-_MOST_TARE, _MOST_TARE)
        self._effort, self._began = read - self._tare + (1 - held) * load, time
        # Tone at one joint warns of tone at the others, in poses that stretch their muscles.
        tone = np.abs(self._tare) / self._shares
        self._state[_TONE] = np.maximum(tone, _TONE_SPREAD * tone.max())

    def _renew(self, observation: Observation) -> None:
        """Update what changes slowly: the geometry, the relaxed arm's load and the prediction."""
        task, position, settings = self.task, observation.position, self.settings
        self._renewed = observation.time
        self._maps = [(s, m.take(self._joints, axis=1)) for s, m in cuff_maps(task, position)]
        tissue = settings.tissue * self._springy * (position[self._joints] - self._slack)
        self._load = settings.support * task.arm_gravity(position)[self._joints] + tissue
        self._heading = np.zeros(len(self._joints))
        if (prediction := self.predicted(observation)) is not None:
            _, now, speeds = prediction
            here, there = self.joints(np.array([now, now + _NUDGE * speeds]))
            self._heading += (there - here)[self._joints] / _NUDGE

    def _advance(self, position: Array) -> None:
        settings = self.settings
        _admit(
            self._state,
            self._push / self._shares,
            self._heading,
            position.take(self._joints),
            self._limits,
            (
                settings.damping,
                settings.inertia / settings.damping,
                settings.threshold,
                settings.assist,
            ),
            1 / self.task.spec.rate,
            self.lag + SLIP,
        )


@njit(cache=True)
def _admit(
    state: Array,
    push: Array,
    heading: Array,
    position: Array,
    limits: Array,
    gains: tuple[float, float, float, float],
    period: float,
    lead: float,
) -> None:
    """Advance each joint's position, ripple, smoothed push and assisting speed by one cycle."""
    damping, smoothing, threshold, assist = gains
    for j in range(len(push)):
        state[_PUSH, j] += (push[j] - state[_PUSH, j]) * period / (smoothing + period)
        shake = abs(push[j] - state[_PUSH, j])
        state[_RIPPLE, j] += (shake - state[_RIPPLE, j]) * period / _RIPPLE_TIME
        # A tremor would shake any small offset across the threshold, and tone varies with the pose.
        least = threshold + _GUARD * (state[_RIPPLE, j] + state[_TONE, j])
        speed = (state[_PUSH, j] - min(max(state[_PUSH, j], -least), least)) / damping
        most = _LEVERAGE * speed
        added = min(max(assist * heading[j], min(most, 0.0)), max(most, 0.0))
        state[_ASSIST, j] += (added - state[_ASSIST, j]) * period / (_ASSIST_TIME + period)
        top = limits[2, j]
        moved = state[_POSITION, j] + period * min(max(speed + state[_ASSIST, j], -top), top)
        moved = min(max(moved, position[j] - lead * top), position[j] + lead * top)
        state[_POSITION, j] = min(max(moved, limits[0, j]), limits[1, j])
