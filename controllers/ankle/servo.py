"""The inner loop: inverse kinematics, and then a PID for each leg."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from controllers.ankle import pid
from controllers.base import Controller
from controllers.tasks import AnkleTask
from robots import Command, Mode, Observation
from robots.interface import Array
from robots.stewart import kinematics


class AnkleServo(Controller):
    """Keeps the plate level, as calibration needs. The therapies turn it through `follow`.

    Attributes:
        errors: Each leg's target less its position in the last cycle, m.
    """

    class Settings(Controller.Settings):
        """The legs' PID. It commands velocity."""

        fuzzy: bool = True
        """Let fuzzy rules scale the three gains, by up to 2. False gives a plain PID."""
        kp: float = Field(default=12.0, gt=0, le=200)
        """Proportional gain, 1/s."""
        ki: float = Field(default=30.0, ge=0, le=5000)
        """Integral gain, 1/s^2."""
        kd: float = Field(default=0.03, ge=0, le=1)
        """Derivative gain."""
        feedforward: float = Field(default=1.0, ge=0, le=1)
        """Share of a leg's planned velocity that is commanded outright."""

    mode = Mode.VELOCITY
    needs = AnkleTask
    task: AnkleTask
    settings: Settings

    def __init__(self, task: AnkleTask, settings: Settings) -> None:
        super().__init__(task, settings)
        self.signals = {f"error.{leg}": "m" for leg in task.spec.joints}
        self.period = 1 / task.spec.rate
        self._state = np.zeros((4, 6))
        self._state[pid.TARGET] = task.start
        self._target = task.start.copy()
        self.errors = [0.0] * 6

    def step(self, observation: Observation) -> Command:
        """Stay at the start."""
        return self.follow(observation, self.task.pivot.axes[0], 0.0)

    def follow(self, observation: Observation, axis: Array, angle: float) -> Command:
        """Take the plate to `angle` rad about a unit `axis` (3,) through the ankle."""
        task, settings = self.task, self.settings
        kinematics.inverse_about_axis(
            task.model.legs, task.pivot.point, task.pivot.lever, axis, angle, self._target
        )
        velocity = pid.track(
            self._state,
            self._target,
            observation.position,
            self.period,
            settings.kp,
            settings.ki,
            settings.kd,
            settings.feedforward,
            settings.fuzzy,
        )
        self.errors = self._state[pid.ERROR].tolist()
        return Command(Mode.VELOCITY, velocity)

    def telemetry(self) -> Sequence[float]:
        """Return the legs' errors."""
        return self.errors
