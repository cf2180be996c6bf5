"""What the robot does while the supervisor, not the controller, is in charge.

It uses the run's command mode, since drives cannot change mode under load.
"""

from controllers import Task
from robots import Command, Mode, Observation
from robots.interface import Array
from robots.model import RobotModel, ToolState
from twin.safety.pivot import PivotGuard

_SERVO_RATE = 5.0  # 1/s; velocity command per unit of position error


class FallbackController:
    """Holding and letting down, both of which carry the limb's weight."""

    def __init__(self, task: Task, model: RobotModel, mode: Mode, guard: PivotGuard | None) -> None:
        self._mode = mode
        self._weight = task.limb_weight
        self._stiffness = model.setting("hold_stiffness")
        self._damping = model.setting("hold_damping")
        self._guard = guard

    def hold(self, pose: Array, seen: Observation, tool: ToolState, grip: float = 1.0) -> Command:
        """Stay at joint positions `pose`. In torque mode a `grip` of 0 leaves damping alone."""
        if self._mode is Mode.POSITION:
            return Command(Mode.POSITION, pose)
        error = pose - seen.position
        if self._mode is Mode.VELOCITY:
            return Command(Mode.VELOCITY, _SERVO_RATE * error)
        support = self._stiffness * error + self._weight * tool.jacobian[2]
        return Command(Mode.TORQUE, tool.gravity + grip * support - self._damping * seen.velocity)

    def between(self, origin: Array, goal: Array, share: float) -> Array:
        """Return the joint positions at a share of the way from one pose to another."""
        if self._guard:
            return self._guard.between(origin, goal, share)
        return origin + share * (goal - origin)


def ease(share: float) -> float:
    """Go from 0 to 1 with least jerk as `share` does. The steepest slope is 15/8."""
    share = min(max(share, 0.0), 1.0)
    return share**3 * (10 - 15 * share + 6 * share**2)
