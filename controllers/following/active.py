"""Active exercise: joint-space admittance with a predictive feedforward.

With tau the cuffs' torque less the arm's weight, its passive stiffness and the sensors' offset:

    v = dead_band(low_pass(tau, M / B), threshold + (ripple + tone) / 2) / B
    q_d' = v + low_pass(clip(assist v_predicted, between 0 and 6 v))

Following the strapped arm's angles alone, as Ren (2018) does, closes a loop with nothing to anchor
it: the arm's sag in the cuffs, or a degree of sensor error, is followed for ever. So the force
sensors decide whether and which way to move, and the prediction only adds to that.
"""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from numba import njit
from pydantic import Field

from controllers.blocks import admittance, clip, dead_band, low_pass, rate_limit
from controllers.cuffs import MAX_LEAD, cuff_maps
from controllers.following.sensing import ArmSensing
from controllers.tasks import ExoTask
from robots import Command, InputError, Mode, Observation
from robots.interface import Array

_SLACK_POSE = np.radians([0.0, 0.0, 0.0, 70.0, 0.0])  # where relaxed tissue pulls nowhere
_TAKE_OVER_TIME = 4.0  # s in which the robot takes on the weight that the patient may be carrying
_SETTLE_TIME = 0.3  # s before the sensors are read for their offset
_RIPPLE_TIME = 0.5  # s
_WIDENING = 0.5  # of the push's mean ripple and of its offset at rest, by which the threshold rises
_MAX_TARE = 3.0  # N m
_MAX_ATROPHY = 0.5  # the most of its tabled weight that an arm may lack
_TONE_SPREAD = 0.4  # of the highest tone, which every joint is taken to have
_MAX_SPEED = 0.5  # of a joint's
_MARGIN = 0.025  # of a joint's range; the supervisor's own margin lies just outside it
_MAX_ASSIST = 6.0  # the most that a prediction adds, in times the speed that force alone gives
_ASSIST_TIME = 0.03  # s
_DIFFERENCE_STEP = 0.01  # s
_POSITION, _TONE, _RIPPLE, _PUSH, _ASSIST = range(5)  # rows of the state
_LOWER, _UPPER, _SPEED = range(3)  # rows of the limits


class JointAdmittanceController(ArmSensing):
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
    needs_sensors = ("armbands", "force")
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
        self._scales = np.array([0.4 if n.endswith(("rotation", "elbow")) else 1.0 for n in moved])
        self.signals = {**self.signals, **{f"push.{name}": "N m" for name in moved}}
        spec = task.spec
        margin = _MARGIN * (spec.upper - spec.lower)
        span = np.array([spec.lower + margin, spec.upper - margin]).clip(*task.span)
        self._limits = np.array([*span, _MAX_SPEED * spec.max_speed]).take(self._joints, axis=1)
        self._state = np.zeros((5, len(moved)))
        self._state[_POSITION] = task.start[self._joints]
        self._push, self._tare, self._effort, self._load = np.zeros((4, len(moved)))
        self._predicted_speed = np.zeros(len(moved))
        self._slack = task.arm.joints(_SLACK_POSE)[self._joints]
        # A hanging arm has no plane of elevation for its tissue to pull towards.
        self._elastic = np.array([name != "horizontal_abduction" for name in moved], dtype=float)
        self._maps: list[tuple[str, Array]] = []
        self._renewed, self._began = -math.inf, math.inf
        self._resumed = False
        self._count = 1
        self._atrophy = 0.0
        self._advance(task.start)  # compiles it

    def step(self, observation: Observation) -> Command:
        """Move with the patient's push, or stay still while a sensor is lost."""
        time, position, was_lost = observation.time, observation.position, self.lost
        known = self.sense(observation)
        if time - self._renewed > self.step_time - 1e-6:
            self._update_slowly(observation)
        torque = self._load.copy()
        for sensor, to_joints in self._maps:
            torque += observation.sensors[sensor].samples[0] @ to_joints
        if known is not None and time < self._began:
            self._begin(time)
        if time < self._began:
            self._count = self._count + 1 if time > _SETTLE_TIME else 1
            self._tare = low_pass(self._tare, torque, 1.0, self._count)  # a running mean
            # A tremor must be known before the robot first moves.
            ripple = np.abs(torque - self._tare) / self._scales
            self._state[_RIPPLE] = low_pass(self._state[_RIPPLE], ripple, 1.0, self._count)
        elif self.lost or self._resumed:
            if self._resumed or not was_lost:
                self._state[_POSITION] = position[self._joints]
            self._state[_PUSH:] = 0.0
        else:
            left = max(0.0, 1 - (time - self._began) / _TAKE_OVER_TIME)
            # Letting go of that effort is no push: the arm must not drop. Nor is being light.
            effort = left * self._effort
            light = self._atrophy * self._load
            low = np.minimum(np.minimum(effort, light), 0)
            high = np.maximum(np.maximum(effort, light), 0)
            self._push = dead_band(torque - self._tare, low, high)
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
        held = clip(float(read @ load / (load @ load + 1e-9)), 0.0, 1.0)
        # A wasted arm that rests reads like a whole one that is partly held up.
        self._atrophy = held if held < _MAX_ATROPHY else 0.0
        self._tare = ((read - held * load) * max(0.0, 1 - 2 * held)).clip(-_MAX_TARE, _MAX_TARE)
        self._effort, self._began = read - self._tare + (1 - held) * load, time
        # Tone at one joint warns of tone at the others, in poses that stretch their muscles.
        tone = np.abs(self._tare) / self._scales
        self._state[_TONE] = np.maximum(tone, _TONE_SPREAD * tone.max())

    def _update_slowly(self, observation: Observation) -> None:
        """Update what changes slowly: the geometry, the relaxed arm's load and the prediction."""
        task, position, settings = self.task, observation.position, self.settings
        self._renewed = observation.time
        self._maps = [(s, m.take(self._joints, axis=1)) for s, m in cuff_maps(task, position)]
        tissue = settings.tissue * self._elastic * (position[self._joints] - self._slack)
        self._load = settings.support * task.arm_gravity(position)[self._joints] + tissue
        self._predicted_speed = np.zeros(len(self._joints))
        if (prediction := self.predicted(observation)) is not None:
            ahead = prediction.angles + _DIFFERENCE_STEP * prediction.speeds
            here, there = self.joints(np.array([prediction.angles, ahead]))
            self._predicted_speed += (there - here)[self._joints] / _DIFFERENCE_STEP

    def _advance(self, position: Array) -> None:
        settings = self.settings
        _admit(
            self._state,
            self._push / self._scales,
            self._predicted_speed,
            position.take(self._joints),
            self._limits,
            settings.damping,
            settings.inertia,
            settings.threshold,
            settings.assist,
            1 / self.task.spec.rate,
            self.lag + MAX_LEAD,
        )


@njit(cache=True)
def _admit(
    state: Array,
    push: Array,
    predicted_speed: Array,
    position: Array,
    limits: Array,
    damping: float,
    inertia: float,
    threshold: float,
    assist: float,
    period: float,
    lead: float,
) -> None:
    """Advance each joint's position, ripple, smoothed push and assisting speed by one cycle."""
    for j in range(len(push)):
        state[_PUSH, j] = low_pass(state[_PUSH, j], push[j], period, inertia / damping + period)
        ripple = abs(push[j] - state[_PUSH, j])
        state[_RIPPLE, j] = low_pass(state[_RIPPLE, j], ripple, period, _RIPPLE_TIME)
        # A tremor would shake any small offset across the threshold, and tone varies with the pose.
        widened = threshold + _WIDENING * (state[_RIPPLE, j] + state[_TONE, j])
        speed = admittance(state[_PUSH, j], damping, widened)
        bound = _MAX_ASSIST * speed
        added = clip(assist * predicted_speed[j], min(bound, 0.0), max(bound, 0.0))
        state[_ASSIST, j] = low_pass(state[_ASSIST, j], added, period, _ASSIST_TIME + period)
        max_speed = limits[_SPEED, j]
        speed = clip(speed + state[_ASSIST, j], -max_speed, max_speed)
        moved = rate_limit(state[_POSITION, j] + period * speed, position[j], lead * max_speed)
        state[_POSITION, j] = clip(moved, limits[_LOWER, j], limits[_UPPER, j])
