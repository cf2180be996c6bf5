"""Replay whose speed and assistance follow the patient's motion intensity (Wang et al. 2022).

Assistance `a` is the share of the arm's weight that the drives' torque limit has room for. With
G and A the torques that carry the robot and the arm, and e a joint's deviation:

    limit = |G + a A| + friction + a reserve + (|A| + reserve) (e / max_deviation)^2

The last term is not in the paper. It catches an arm whose owner lets go.
"""

import math
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import ClassVar, Literal, Self, get_args

import numpy as np
import pinocchio as pin
from numba import njit
from pydantic import Field, model_validator

from controllers.base import Controller
from controllers.blocks import clip, exponential_gain, low_pass
from controllers.cuffs import cuff_torque
from controllers.intensity.heart import WINDOW, HeartMeter
from controllers.movement import RESTART_TIME
from controllers.perception import Feed, Model, ModelName, load_model
from controllers.perception.kinds.intensity_dnn import IntensityDnn
from controllers.perception.model import ACTIVE
from controllers.tasks import CycleTask
from robots import Command, Decoded, InputError, Mode, Observation
from robots.interface import Array

Intensity = Literal["weak", "moderate", "strong"]
LEVELS: tuple[Intensity, ...] = get_args(Intensity)
"""The classes, as recordings number them from 0."""

_WEAK = LEVELS.index("weak")
_COULOMB, _VISCOUS, _RESERVE_TORQUE, _MAX_TORQUE, _PART = range(5)  # rows of the table of joints
_SHOULDER, _ELBOW, _FOREARM = 1, 2, 3  # the part of the arm that a joint moves; 0 for none
_PARTS = {"elbow": _ELBOW, "pronation": _FOREARM}
_RESERVE = {"elbow": 3.0, "pronation": 0.8}  # N m beyond its weight that move a passive arm
_SHOULDER_RESERVE = 3.0  # N m
_CATCH_LEAD = 0.15  # s; the catch acts on where the joint is heading, which damps it
_HANDOVER = 1.0  # s in which the robot hands the arm's weight over, or takes it back
_USUAL_WINDOW = 3.0  # s of motion before a trial shows its class
_WEIGHING = 0.02  # s
_BLEND_CONSTANTS = 3.9  # time constants in which two equal lags come within a tenth of a step
_MIN_WEIGHT = 0.5  # N m; a hanging arm weighs on no joint
_HYSTERESIS = 5.0  # beats a minute
_PULSE_DUE = WINDOW + 4.0  # s after which there must be a heart rate


class IntensityController(Controller):
    """Plays the task's movement, slower and with more help when the patient is weak."""

    class Settings(Controller.Settings):
        """The intensity controller."""

        model: ModelName = "exo-intensity"
        """An intensity-dnn model: a shipped one's name, or a folder."""
        fixed: Intensity | None = None
        """Keep to this class and use no model. The heart-rate ceiling still holds."""
        decision_time: float = Field(default=5.0, ge=1, le=120)
        """Time in motion from one choice of class to the next, s."""
        weak_speed: float = Field(default=0.65, ge=0.2, le=1)
        """Speed for the weak class, relative to the movement's own, which is the moderate one's."""
        strong_speed: float = Field(default=1.2, ge=1, le=1.3)
        """Speed for the strong class."""
        moderate_assistance: float = Field(default=0.6, ge=0, le=1)
        """Share of the arm's weight that the drives may carry. For the weak class it is 1."""
        strong_assistance: float = Field(default=0.2, ge=0, le=1)
        """The same for the strong class."""
        blend_time: float = Field(default=2.0, ge=0.5, le=20)
        """Time in which speed and assistance come within a tenth of a new class's, s."""
        max_deviation: float = Field(default=0.2, ge=0.02, le=0.4)
        """Deviation of a joint at which the drive has the torque to carry the arm alone, rad."""
        max_heart_rate: float = Field(default=120.0, ge=50, le=200)
        """Above this heart rate the patient is treated as weak, beats a minute."""
        max_heart_rise: float = Field(default=15.0, ge=5, le=150)
        """Likewise above this rise from the first seconds' heart rate, beats a minute."""

        @model_validator(mode="after")
        def _check_order(self) -> Self:
            if self.strong_assistance > self.moderate_assistance:
                raise ValueError(
                    f"strong_assistance = {self.strong_assistance} is above moderate_assistance = "
                    f"{self.moderate_assistance}; lower it"
                )
            return self

    mode = Mode.POSITION
    needs = CycleTask
    needs_sensors: Sequence[str] = ("pulse",)
    signals: Mapping[str, str] = {
        "deviation.shoulder": "rad",
        "deviation.elbow": "rad",
        "support.share": "1",
        ACTIVE: "1",
        "phase.moving": "1",
        "phase.cycle": "1",
        "phase.time": "s",
        "intensity.decoded": "1",
        "intensity.level": "1",
        "replay.speed": "1",
        "replay.assistance": "1",
        "heart.measured": "Hz",
        "heart.ceiling": "Hz",
    }
    _in_order = itemgetter(*signals)
    tunable: ClassVar[Mapping[str, tuple[float, float]]] = {
        "moderate_assistance": (0.3, 1.0),
        "max_deviation": (0.05, 0.3),
        "blend_time": (0.5, 4.0),
    }
    task: CycleTask
    settings: Settings

    def __init__(self, task: CycleTask, settings: Settings) -> None:
        super().__init__(task, settings)
        pulse = next((s for s in task.spec.sensors if s.name == "pulse"), None)
        if pulse is None:
            raise InputError("the heart-rate ceiling needs a pulse; set sensors.pulse = true")
        self._heart = HeartMeter(pulse.rate or task.spec.rate)
        self._window = _USUAL_WINDOW
        if settings.fixed is None:
            model: Model[IntensityDnn.Settings] = load_model(settings.model, "intensity-dnn")
            self.needs_sensors = ("pulse", "force") if model.select("support.*") else ("pulse",)
            if not set(model.classes) <= set(LEVELS):
                raise InputError(
                    f"the model '{model.name}' tells {', '.join(model.classes)} apart; label its "
                    f"trials {', '.join(LEVELS)}, and train again"
                )
            self.feeds = {"intensity": Feed(model, latency=0.05, timeout=2.0)}
            self._levels = [LEVELS.index(name) for name in model.classes]
            self._window = model.settings.window
        self._robot = task.model.pinocchio
        self._data = task.model.pinocchio.createData()
        self._lag, self._period = task.model.description.drive_lag, 1 / task.spec.rate
        self._joints = table = np.zeros((5, len(task.start)))
        table[_COULOMB] = task.model.setting("coulomb_friction")
        table[_VISCOUS] = task.model.setting("viscous_friction")
        table[_MAX_TORQUE] = task.spec.max_torque
        for name, joint in zip(task.arm.names, task.arm.indices, strict=True):
            table[_RESERVE_TORQUE, joint] = _RESERVE.get(name, _SHOULDER_RESERVE)
            table[_PART, joint] = _PARTS.get(name, _SHOULDER)

        self._decoded = LEVELS.index(settings.fixed or "moderate")
        self._votes = np.zeros(len(LEVELS))
        self._number = 0
        self._exercise_time = self._moved_for = self._undecided_for = self._engaged = 0.0
        self._heart_alarm = False
        self._slowdown = 0.0
        self._arm = np.zeros(len(task.start))
        self._supported = 1.0
        self._weighing_due = 0.0
        self._blends = [list(self._targets(self._decoded)) for _ in range(2)]
        self._recorded = dict.fromkeys(self.signals, math.nan)

    def step(self, observation: Observation) -> Command:
        """Advance along the movement, and leave the drives as much torque as the class allows."""
        task, movement, period = self.task, self.task.movement, self._period
        cycle, within = divmod(self._exercise_time, task.rest_time + movement.duration)
        time = within - task.rest_time if cycle < task.cycles else -task.rest_time - 1
        moving = time >= 0
        self._moved_for = self._moved_for + period if moving else 0.0
        informative = self._moved_for >= min(self._window, movement.duration / 2)
        if self.feeds and moving:
            self._decide(observation.decoded.get("intensity"), informative)
        ceiling = self._watch_heart(observation)
        level = _WEAK if self._heart_alarm else self._decoded
        speed, assistance = self._blend(level)
        self._slowdown *= 1 - period / RESTART_TIME
        speed *= 1 - self._slowdown
        self._engaged += (period if moving else -period) / _HANDOVER
        self._engaged = clip(self._engaged, 0.0, 1.0)
        assistance = 1 + (assistance - 1) * self._engaged**2 * (3 - 2 * self._engaged)  # smoothstep
        exercise_time = self._exercise_time
        self._exercise_time += period * (speed if moving else 1.0)

        position = observation.position
        if observation.time >= self._weighing_due:
            self._weigh(observation)
        limit, shoulder, elbow = _limit_torque(
            np.array([movement.at(time), movement.at(time + _CATCH_LEAD * speed)]),
            np.array([position, observation.velocity]),
            pin.computeGeneralizedGravity(self._robot, self._data, position),
            self._arm,
            self._joints,
            assistance,
            self.settings.max_deviation,
        )
        self._recorded = {
            "deviation.shoulder": shoulder,
            "deviation.elbow": elbow,
            "support.share": self._supported,
            ACTIVE: informative,
            "phase.moving": moving,
            "phase.cycle": min(cycle + moving, task.cycles),
            "phase.time": exercise_time,
            "intensity.decoded": self._decoded,
            "intensity.level": level,
            "replay.speed": speed,
            "replay.assistance": assistance,
            "heart.measured": self._heart.rate / 60,
            "heart.ceiling": ceiling / 60,
        }
        # The movement is known, so the drives' lag can be made up for.
        return Command(Mode.POSITION, movement.at(time + self._lag * speed), limit)

    def resume(self) -> None:
        """Gather speed again from rest."""
        self._slowdown = 1.0

    def cue(self, clock: float) -> float:
        """Return how far the exercise would be at the movement's own speed, s."""
        return self._exercise_time

    def telemetry(self) -> Sequence[float]:
        """Return `signals`. A class is 0 for weak, 1 for moderate and 2 for strong."""
        return self._in_order(self._recorded)

    def _decide(self, result: Decoded | None, informative: bool) -> None:
        """Pool the `informative` results, whose windows lie in motion, and choose when due."""
        if result is not None and result.number != self._number:
            self._number = result.number
            if informative:
                self._votes[self._levels] += result.values
        self._undecided_for += self._period
        due = self._undecided_for >= self.settings.decision_time
        lost = result is None and (due or self._number)
        if lost or (due and self._votes.any()):
            self._decoded = _WEAK if result is None else int(self._votes.argmax())
            self._votes[:], self._undecided_for = 0.0, 0.0

    def _weigh(self, observation: Observation) -> None:
        """Find what share of the arm's weight lies on the cuffs. Both change slowly."""
        self._arm = self.task.arm_gravity(observation.position)
        weight = self._arm * (self._joints[_PART] > 0)
        lying = -cuff_torque(self.task, observation) @ weight
        self._supported = float(lying / max(weight @ weight, _MIN_WEIGHT**2))
        self._weighing_due = observation.time + _WEIGHING - 1e-6

    def _watch_heart(self, observation: Observation) -> float:
        """Note whether the heart rate is too high or unknown, and return its ceiling."""
        heart, settings = self._heart, self.settings
        heart.push(observation.sensors["pulse"].samples[:, 0])
        ceiling = settings.max_heart_rate
        if heart.resting + settings.max_heart_rise < ceiling:
            ceiling = heart.resting + settings.max_heart_rise
        if math.isnan(heart.rate):
            self._heart_alarm = observation.time > _PULSE_DUE
        else:
            hysteresis = _HYSTERESIS if self._heart_alarm else 0.0
            self._heart_alarm = heart.rate > ceiling - hysteresis
        return ceiling

    def _targets(self, level: int) -> tuple[float, float]:
        settings = self.settings
        return (
            (settings.weak_speed, 1.0),
            (1.0, settings.moderate_assistance),
            (settings.strong_speed, settings.strong_assistance),
        )[level]

    def _blend(self, level: int) -> Sequence[float]:
        """Return speed and assistance, through two lags so that neither has a corner."""
        gain = exponential_gain(_BLEND_CONSTANTS * self._period, self.settings.blend_time)
        goal: Sequence[float] = self._targets(level)
        for stage in self._blends:
            stage[0] = low_pass(stage[0], goal[0], gain)
            stage[1] = low_pass(stage[1], goal[1], gain)
            goal = stage
        return goal


@njit(cache=True)
def _limit_torque(
    reference: Array,
    state: Array,
    robot: Array,
    arm: Array,
    joints: Array,
    assistance: float,
    max_deviation: float,
) -> tuple[Array, float, float]:
    """Return the torque limit (n,), and the deviations of shoulder and elbow in rad.

    Args:
        reference: Where the joints should be now, and `_CATCH_LEAD` from now, (2, n).
        state: Measured positions and velocities, (2, n).
        robot: Torques that carry the robot, (n,).
        arm: Torques that carry the arm, (n,).
        joints: The controller's table of joints.
        assistance: 0 to 1.
        max_deviation: rad.
    """
    limit = joints[_MAX_TORQUE].copy()
    squares = np.zeros(_FOREARM + 1)
    for j in range(len(limit)):
        part = int(joints[_PART, j])
        if part:
            reserve = joints[_RESERVE_TORQUE, j]
            position, velocity = state[:, j]
            squares[part] += (reference[0, j] - position) ** 2
            deviation = (reference[1, j] - position - _CATCH_LEAD * velocity) / max_deviation
            travel = abs(reference[1, j] - reference[0, j])
            friction = joints[_COULOMB, j] + joints[_VISCOUS, j] * travel / _CATCH_LEAD
            allowed = abs(robot[j] + assistance * arm[j]) + friction + assistance * reserve
            limit[j] = min(limit[j], allowed + (abs(arm[j]) + reserve) * deviation**2)
    return limit, math.sqrt(squares[_SHOULDER]), math.sqrt(squares[_ELBOW])
