"""A slow, bounded movement of every joint, from whose recording `twin identify` fits the twin."""

import numpy as np
import pinocchio as pin
from pydantic import Field

from controllers.base import Controller
from controllers.blocks import damped_least_squares
from controllers.tasks import PathTask
from robots import Command, Mode, Observation
from robots.interface import Array

# Hz, for the tool's three turns and the robot's elbow. No ratio is simple, so no motion repeats.
_SLOW = np.array([0.13, 0.17, 0.23, 0.19])
_FAST = np.array([0.71, 0.89, 1.07, 0.79])
_FAST_FRACTION = 0.12  # of the amplitude: slow motion shows friction, fast motion inertia
_FADE_TIME = 2.0  # s
_GAIN_FRACTION = 0.6  # of the supervisor's hold, since the real delay is not yet known
_CORRECTION = 5.0  # 1/s at which the reference closes on the path
_IK_DAMPING = 1e-4


class ExcitationController(Controller):
    """Carries the hand along the task's path, while the robot sways and turns about the hand.

    The reference q_d depends on the clock alone, and joint PD control follows it:

        q_d' = v_0 + J^+ (x_d' + k (x_d - x) - J v_0),    v_0 sways the robot in its null space
        tau = G(q) + J_z^T weight / 2 + K (q_d - q) + D (q_d' - q')
    """

    class Settings(Controller.Settings):
        """The excitation controller."""

        tilt: float = Field(default=0.05, ge=0, le=0.15)
        """Largest turn of the tool against the wrist, about its x and y axes, rad."""
        swivel: float = Field(default=0.12, ge=0, le=0.3)
        """Largest turn of the tool about its z axis, on which the hand swivels freely, rad."""
        sway: float = Field(default=0.25, ge=0, le=0.4)
        """Largest motion of the robot's joints that leaves the tool in place, rad."""
        tempo: float = Field(default=1.0, ge=0.25, le=1.5)
        """Speed of these motions relative to the usual."""

    needs = PathTask
    task: PathTask
    settings: Settings

    def __init__(self, task: PathTask, settings: Settings) -> None:
        super().__init__(task, settings)
        self._reference = task.start.copy()
        tool = task.model.at(task.start)
        self._upright = tool.rotation
        null = np.linalg.svd(tool.jacobian)[2][6:]
        self._sway = null[0] * np.sign(null[0, np.abs(null[0]).argmax()]) if len(null) else 0.0
        self._sizes = np.array([settings.tilt, settings.tilt, settings.swivel, settings.sway])
        self._stiffness = _GAIN_FRACTION * task.model.setting("hold_stiffness")
        self._damping = _GAIN_FRACTION * task.model.setting("hold_damping")

    def step(self, observation: Observation) -> Command:
        """Advance the reference, and pull the joints towards it."""
        task, period = self.task, 1 / self.task.spec.rate
        speed = self._speed(observation.time, period)
        self._reference = self._reference + speed * period
        tool = task.model.at(observation.position)
        torque = (
            tool.gravity
            + tool.jacobian[2] * task.limb_weight / 2
            + self._stiffness * (self._reference - observation.position)
            + self._damping * (speed - observation.velocity)
        )
        return Command(Mode.TORQUE, torque)

    def _waves(self, time: float) -> Array:
        phase = 2 * np.pi * self.settings.tempo * time
        mixed = (1 - _FAST_FRACTION) * np.sin(_SLOW * phase) + _FAST_FRACTION * np.sin(
            _FAST * phase
        )
        return self._sizes * mixed * np.sin(np.pi / 2 * min(1.0, time / _FADE_TIME)) ** 2

    def _speed(self, time: float, period: float) -> Array:
        """Return the reference's joint velocities, (n,)."""
        task, waves = self.task, self._waves(time)
        rates = (self._waves(time + period) - waves) / period
        tool = task.model.at(self._reference)
        goal = self._upright @ pin.exp3(waves[:3])
        error = np.concatenate(
            [task.path.position(time) - tool.position, pin.log3(goal @ tool.rotation.T)]
        )
        twist = np.concatenate([task.path.velocity(time), self._upright @ rates[:3]])
        posture = task.start + self._sway * waves[3]
        free = self._sway * rates[3] + _CORRECTION * (posture - self._reference)
        residual = twist + _CORRECTION * error - tool.jacobian @ free
        return free + damped_least_squares(tool.jacobian, residual, _IK_DAMPING)
