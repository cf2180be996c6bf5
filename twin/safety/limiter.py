"""Cutting a command down to the limits."""

import numpy as np

from robots import Command, Mode, RobotSpec
from robots.interface import Array
from robots.model import RobotModel
from twin.safety import kernels
from twin.safety.limits import Safety, command_range
from twin.safety.zones import KeepOut

SPEED_MARGIN = 0.75  # of the speeds that stop the robot; drives overshoot a step in speed
_BRAKING_TIME = 0.1  # s in which a velocity command may use up the room that is left


class Limiter:
    """The last step before the robot. It applies to the supervisor's own commands too.

    Attributes:
        cut: Whether the last command had to be changed.
    """

    def __init__(self, spec: RobotSpec, model: RobotModel, safety: Safety, zones: KeepOut) -> None:
        self._spec, self._zones = spec, zones
        lower, upper = command_range(spec, safety)
        top_speed = SPEED_MARGIN * safety.speed_share * spec.max_speed
        self._top_tool_speed = SPEED_MARGIN * safety.max_tool_speed
        effort = safety.torque_share * spec.max_torque
        self._torque_limits = np.array(
            [
                lower,
                upper,
                model.setting("hold_stiffness"),
                effort,
                safety.torque_rate_share * spec.max_torque_rate / spec.rate,
                spec.max_torque,
            ]
        )
        self._motion_limits = np.array([lower, upper, top_speed, effort, spec.max_torque])
        self._previous: Array | None = None
        self.cut = False

    def restart(self) -> None:
        """Forget the last command. The next position command starts from where the robot is."""
        self._previous = None

    def stand_down(self) -> None:
        """Give the supervisor's stop the robot's full torque and torque rate."""
        spec = self._spec
        self._motion_limits[3] = self._torque_limits[3] = 2 * spec.max_torque
        self._torque_limits[4] = spec.max_torque_rate / spec.rate

    def limit(self, wanted: Command, position: Array, gravity: Array, jacobian: Array) -> Command:
        """Return the command to send, given the robot's present state."""
        previous = self._previous
        if previous is None:
            previous = position if wanted.mode is Mode.POSITION else wanted.values
        torque_limit = wanted.torque_limit
        if wanted.mode is Mode.TORQUE:
            values = wanted.values
            if torque_limit is not None:
                # Applied here and not by the drives, where it would cap the barriers too.
                values, torque_limit = values.clip(-torque_limit, torque_limit), None
            push = self._zones.push(position)
            values, self.cut = kernels.limit_torque(
                values, previous, gravity, push, position, self._torque_limits
            )
        else:
            values, most = self._limit_motion(wanted, previous, position, gravity, jacobian)
            torque_limit = most if torque_limit is None else np.minimum(torque_limit, most)
        self._previous = values
        return Command(wanted.mode, values, torque_limit)

    def _limit_motion(
        self, wanted: Command, previous: Array, position: Array, gravity: Array, jacobian: Array
    ) -> tuple[Array, Array]:
        stepping = wanted.mode is Mode.POSITION
        origin, time = (previous, 1 / self._spec.rate) if stepping else (position, _BRAKING_TIME)
        asked = (wanted.values - origin) / time if stepping else wanted.values
        speed, most, self.cut = kernels.limit_motion(
            asked, origin, time, jacobian, gravity, self._motion_limits, self._top_tool_speed
        )
        share = self._zones.allowance(origin, speed, _BRAKING_TIME)
        if share < 1:
            speed, self.cut = share * speed, True
        return origin + time * speed if stepping else speed, most
