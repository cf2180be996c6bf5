"""Laying out a movement of the arm, and making it one that the robot can play."""

import math
from collections.abc import Sequence

import numpy as np

from controllers.movement import STEP, Movement
from controllers.tasks import ExoTask
from human_models.movements import minimum_jerk
from robots.interface import Array
from twin.safety.limits import Safety

_HEADROOM = 0.55  # of the speeds that stop the robot; a replay may run 1.3 times as fast


def through(home: Array, way_points: Sequence[Array], times: Sequence[float]) -> Array:
    """Return rows, `STEP` apart, that go from `home` through way points and back.

    Args:
        home: Where it starts and ends, (n,).
        way_points: Each (n,). It stops at each, so one that is given twice makes a pause.
        times: How long it takes to each way point, and last to `home`, s.
    """
    clock = np.arange(math.ceil(sum(times) / STEP) + 1) * STEP
    starts = np.cumsum([0, *times[:-1]])
    done = minimum_jerk((clock[:, None] - starts) / np.array(times))
    return home + done @ np.diff([home, *way_points, home], axis=0)


def playable(points: Array, task: ExoTask, safety: Safety) -> tuple[Movement, float]:
    """Return joint positions (k, n) as a movement within the speed limits, and its slowing."""
    speeds = np.gradient(points, STEP, axis=0)
    tool = [task.model.at(p).jacobian[:3] @ v for p, v in zip(points, speeds, strict=True)]
    joint_excess = (np.abs(speeds) / task.spec.max_speed).max() / safety.speed_share
    tool_excess = np.linalg.norm(tool, axis=1).max() / safety.max_tool_speed
    factor = float(max(joint_excess, tool_excess)) / _HEADROOM
    return (Movement(points).slowed(factor), factor) if factor > 1 else (Movement(points), 1.0)
