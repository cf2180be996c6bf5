"""Bilateral following (Ren 2018): the drives' reference is where the arm is about to be.

    theta_d = theta + lead lag low_pass(low_pass((theta_predicted - theta) / horizon))

The thesis sends the predicted angles themselves. Here they give a speed, which makes up for the
lag of the whole chain. The command is interpolated linearly from one reference to the next.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from pydantic import Field

from controllers.following.sensing import ArmSensing
from controllers.tasks import ExoTask
from robots import Command, Mode, Observation
from robots.arm_map import ARM_ANGLES
from robots.interface import Array

_JOIN_SPEED = 0.3  # rad/s, on average, at which the robot closes a gap to the arm
_JOIN_TIME = 0.4  # s, at least
_MIN_FLEXION = math.radians(20)
_FLEXION = ARM_ANGLES.index("shoulder_flexion")


class FollowController(ArmSensing):
    """Mirrors the other arm, or copies a therapist's: an angle means the same on either side."""

    class Settings(ArmSensing.Settings):
        """Following an arm by its armbands."""

        smoothing: float = Field(default=0.18, ge=0, le=1)
        """Time over which the predicted speeds are smoothed, s. With 0.1 the drives chatter."""
        lead: float = Field(default=1.1, ge=0, le=1.5)
        """How far ahead to aim, as a share of the lag of the whole chain from band to joint."""
        scale: float = Field(default=1.0, ge=0, le=1)
        """Share of the arm's movement away from the start pose that the robot makes."""

    tunable: ClassVar[Mapping[str, tuple[float, float]]] = {
        "lead": (0.3, 1.4),
        "smoothing": (0.04, 0.3),
    }
    settings: Settings

    def __init__(self, task: ExoTask, settings: Settings) -> None:
        super().__init__(task, settings)
        self._command = self._from = self._to = task.start
        self._renewed, self._aimed_by = -math.inf, -1
        self._gap: Array | None = None
        self._joined = self._join_time = 0.0
        self._waiting = True

    def step(self, observation: Observation) -> Command:
        """Glide to the newest reference, or stay still while the arm is not known."""
        time, measured = observation.time, self.sense(observation)
        if measured is None:
            if not self._waiting:
                self._waiting, self._gap, self._renewed = True, None, -math.inf
                self._command = self.task.start.copy()
                # Where the lagging drives come to rest soonest.
                stop = observation.position + observation.velocity * self.lag / 3
                self._command[self.task.arm.indices] = stop[self.task.arm.indices]
            return Command(Mode.POSITION, self._command)
        self._waiting = False
        prediction = self.predicted(observation)
        if prediction is None:
            if time - self._renewed > self.step_time - 1e-6:
                self._aim(measured[:4], time)
        elif prediction.number != self._aimed_by:
            self._aimed_by = prediction.number
            self._aim(prediction.angles + self.settings.lead * self.lag * prediction.speeds, time)
        fraction = min(1.0, (time - self._renewed + 1 / self.task.spec.rate) / self.step_time)
        self._command = self._from + fraction * (self._to - self._from)
        return Command(Mode.POSITION, self._command)

    def resume(self) -> None:
        """Join the arm anew, from wherever the robot was held."""
        super().resume()
        self._waiting = False

    def _aim(self, angles: Array, time: float) -> None:
        start = self.task.start_pose[:4]
        angles = start + self.settings.scale * (angles - start)
        if "horizontal_abduction" in self.task.arm.names:
            # Hanging or overhead, an arm has no plane of elevation: that joint would swing wildly.
            angles[_FLEXION] = max(angles[_FLEXION], min(_MIN_FLEXION, start[_FLEXION]))
            angles[_FLEXION] = min(angles[_FLEXION], max(math.pi - _MIN_FLEXION, start[_FLEXION]))
        target = self.joints(angles)
        if self._gap is None:
            self._gap, self._joined = self._command - target, time
            self._join_time = max(_JOIN_TIME, np.abs(self._gap).max() / _JOIN_SPEED)
        left = min(1.0, (time - self._joined) / self._join_time)
        self._from, self._renewed = self._command, time
        # A free elbow straightens further than the robot may.
        goal = target + self._gap * (1 + math.cos(math.pi * left)) / 2
        self._to = self.task.within_range(goal).clip(*self.task.span)
