"""Teaching by demonstration: joint-space admittance, while the movement is recorded.

q_d' = low_pass(clip(dead_band(tau_cuffs + support (tau_weight - tare), threshold) / B))
"""

import numpy as np
from pydantic import Field

from controllers.base import Controller
from controllers.blocks import admittance, low_pass
from controllers.cuffs import MAX_LEAD, cuff_torque
from controllers.tasks import CycleTask
from robots import Command, Mode, Observation
from robots.interface import Array

_SCALES = {"elbow": 0.5, "pronation": 0.15}  # of the shoulder's damping and threshold
_SMOOTHING = 0.1  # s
_TARE_TIME = 0.2  # s
_MAX_SPEED = 0.4  # of a joint's


class TeachingController(Controller):
    """Stands still for the first rest, and then moves as a damper would."""

    class Settings(Controller.Settings):
        """Teaching. Elbow and forearm take a share of the damping and the threshold."""

        support: float = Field(default=1.0, ge=0, le=1.5)
        """Share of the arm's weight carried: 1 to guide a limp arm, 0 if its owner moves it."""
        damping: float = Field(default=6.0, ge=3, le=100)
        """Torque that it takes to move the shoulder, N m s/rad."""
        threshold: float = Field(default=1.5, ge=0, le=20)
        """Torque at the shoulder below which the robot stays still, N m."""

    mode = Mode.POSITION
    needs = CycleTask
    needs_sensors = ("force",)
    task: CycleTask
    settings: Settings

    def __init__(self, task: CycleTask, settings: Settings) -> None:
        super().__init__(task, settings)
        # A joint that follows no angle of the arm is infinitely hard to move.
        self._gains = np.zeros(len(task.start))
        self._gains[task.arm.indices] = [1 / _SCALES.get(name, 1.0) for name in task.arm.names]
        self._max_speed = _MAX_SPEED * task.spec.max_speed
        self._lag = task.model.description.drive_lag
        self._pose: Array | None = task.start
        self._speed, self._tare = np.zeros((2, len(task.start)))

    def step(self, observation: Observation) -> Command:
        """Move each joint in proportion to the torque that is left of the arm's weight."""
        task = self.task
        settings = self.settings
        position = observation.position
        measured = cuff_torque(task, observation)
        weight = task.arm_gravity(position)
        if observation.time < task.rest_time:
            # What a resting arm exerts beyond its tabled weight is tone, and guides nothing.
            self._tare = low_pass(self._tare, measured + weight, 1, 1 + _TARE_TIME * task.spec.rate)
            return Command(Mode.POSITION, task.start)
        torque = self._gains * (measured + settings.support * (weight - self._tare))
        speed = admittance(torque, settings.damping, settings.threshold)
        speed = speed.clip(-self._max_speed, self._max_speed)
        self._speed = low_pass(self._speed, speed, 1, 1 + _SMOOTHING * task.spec.rate)
        pose = (position if self._pose is None else self._pose) + self._speed / task.spec.rate
        lead = MAX_LEAD * self._max_speed
        pose = pose.clip(position - lead, position + lead)
        self._pose = task.within_range(pose)
        # Led by the drives' lag, which would otherwise make the loop through the cuffs ring.
        return Command(Mode.POSITION, task.within_range(self._pose + self._lag * self._speed))

    def resume(self) -> None:
        """Go on from wherever the robot was held."""
        self._pose, self._speed = None, np.zeros_like(self._speed)
