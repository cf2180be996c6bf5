"""Cutting a command down to the limits."""

import numpy as np

from robots import Command, Mode, RobotSpec
from robots.interface import Array
from robots.model import RobotModel, ToolState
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
        self._lag = model.description.drive_lag
        lower, upper = command_range(spec, safety)
        self._max_tool_speed = SPEED_MARGIN * safety.max_tool_speed
        self._limits = kernels.joint_limits(
            lower=lower,
            upper=upper,
            max_speed=SPEED_MARGIN * safety.speed_share * spec.max_speed,
            max_torque=spec.max_torque,
            max_effort=safety.torque_share * spec.max_torque,
            max_step=safety.torque_rate_share * spec.max_torque_rate / spec.rate,
            stiffness=model.setting("hold_stiffness"),
        )
        self._previous: Array | None = None
        self.cut = False

    def restart(self) -> None:
        """Forget the last command. The next position command starts from where the robot is."""
        self._previous = None

    def stand_down(self) -> None:
        """Give the supervisor's stop the robot's full torque and torque rate."""
        spec = self._spec
        self._limits["max_effort"] = 2 * spec.max_torque
        self._limits["max_step"] = spec.max_torque_rate / spec.rate

    def limit(
        self, wanted: Command, position: Array, tool: ToolState, barrier: Array | float = 0.0
    ) -> Command:
        """Return the command to send. A torque command gets the torques `barrier` (n,) added."""
        gravity = tool.gravity
        previous = self._previous
        if previous is None:
            previous = position if wanted.mode is Mode.POSITION else wanted.values
        torque_limit = wanted.torque_limit
        if wanted.mode is Mode.TORQUE:
            values = wanted.values
            if torque_limit is not None:
                # Applied here and not by the drives, where it would cap the barriers too.
                values, torque_limit = values.clip(-torque_limit, torque_limit), None
            push = self._zones.push(position) + barrier
            values, self.cut = kernels.limit_torque(
                values, previous, gravity, push, position, self._limits
            )
        else:
            values, most = self._limit_motion(wanted, previous, position, tool)
            torque_limit = most if torque_limit is None else np.minimum(torque_limit, most)
        self._previous = values
        return Command(wanted.mode, values, torque_limit)

    def usable(self, wanted: Command, tool: ToolState) -> Array:
        """Return the part (n,) of a torque command that its limits and `torque_share` allow."""
        values = wanted.values
        if wanted.torque_limit is not None:
            values = values.clip(-wanted.torque_limit, wanted.torque_limit)
        most = self._limits["max_effort"]
        return np.minimum(np.maximum(values, tool.gravity - most), tool.gravity + most)

    def follow(
        self, mode: Mode, velocity: Array, pose: Array, tool: ToolState
    ) -> tuple[Command, Array]:
        """Limit a yield's joint velocities (n,) at `pose`. Return the command and the next pose.

        A position command leads the pose by the drives' lag, and may therefore step. It is the
        pose's speed that is limited, which is the speed that such drives reach.
        """
        time = max(_BRAKING_TIME, self._lag)
        # No speed stops a yield, so it needs no margin: every bit of speed lowers the force.
        speed, most = self._limit_speed(SPEED_MARGIN * velocity, pose, time / SPEED_MARGIN, tool)
        speed = speed / SPEED_MARGIN
        pose = pose + speed / self._spec.rate
        self._previous = pose + self._lag * speed if mode is Mode.POSITION else speed
        return Command(mode, self._previous, most), pose

    def _limit_motion(
        self, wanted: Command, previous: Array, position: Array, tool: ToolState
    ) -> tuple[Array, Array]:
        stepping = wanted.mode is Mode.POSITION
        origin, time = (previous, 1 / self._spec.rate) if stepping else (position, _BRAKING_TIME)
        asked = (wanted.values - origin) / time if stepping else wanted.values
        speed, most = self._limit_speed(asked, origin, time, tool)
        return origin + time * speed if stepping else speed, most

    def _limit_speed(
        self, asked: Array, origin: Array, time: float, tool: ToolState
    ) -> tuple[Array, Array]:
        """Cut velocities (n,) to the speeds, and to what keeps in range and clear for `time` s."""
        speed, most, self.cut = kernels.limit_motion(
            asked, origin, time, tool.jacobian, tool.gravity, self._limits, self._max_tool_speed
        )
        share = self._zones.allowance(origin, speed, max(time, _BRAKING_TIME))
        if share < 1:
            speed, self.cut = share * speed, True
        return speed, most
