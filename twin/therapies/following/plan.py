"""The movements that the leading arm is asked to make."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from human_models.movements import minimum_jerk
from robots.arm_map import shoulder_angles, shoulder_rotation
from robots.interface import Array
from twin.rigs.exercise import Exercise

TaskName = Literal[
    "abduction", "flexion", "rotation", "elbow", "feeding", "greeting", "free", "rest"
]

LEAD_IN = 1.5
"""How long the start pose is held before the first task, s."""

# Each task's way points, as changes from the start pose in degrees: horizontal abduction,
# elevation, inward rotation, elbow flexion. Those of feeding and greeting are free in the thesis.
_WAY_POINTS = {
    "abduction": [(60, 0, 0, 0)],
    "flexion": [(0, 60, 0, 0)],
    "rotation": [(0, 0, -30, 0), (0, 0, 30, 0)],
    "elbow": [(0, 0, 0, 60)],
    "feeding": [(40, -25, -20, 15), (0, -25, -20, 95), (40, -25, -20, 15)],
    "greeting": [(45, 20, -25, 70), (35, 10, 20, 45), (45, 20, -25, 70)],
    "rest": [],
}
_WORKSPACE = np.radians([(-10, 40, -45, 5), (62, 150, 25, 95)])
_FREE_STROKES = 12
_STEP = 0.02  # s


class FollowingSettings(Exercise.Settings):
    """What the leading arm does, over and over. Every task ends in the start pose."""

    tasks: tuple[TaskName, ...] = Field(
        default=("abduction", "flexion", "rotation", "elbow", "feeding", "greeting"), min_length=1
    )
    """Any of the thesis's six, "free" for random movements, or "rest" for none."""
    move_time: float = Field(default=3.0, ge=0.7, le=30)
    """Time from one way point to the next, s. Assumed. Everyday movements take about 1.2."""
    rest_time: float = Field(default=1.5, ge=0, le=60)
    """Rest at each way point, s. Assumed."""


@dataclass(frozen=True, eq=False)
class Plan:
    """An exercise in time. It repeats.

    Attributes:
        times: (k,) s, evenly spaced from 0.
        poses: The arm's poses, (k, 5) rad.
        involved: Which of `thesis_angles` the task at each time moves, (k, 4).
        still_for: How long the plan has stood still, (k,) s; 0 while it moves.
    """

    times: Array
    poses: Array
    involved: NDArray[np.bool_]
    still_for: Array

    def rows(self, clock: Array) -> NDArray[np.int64]:
        """Return the rows in force at times on the exercise's clock, s."""
        return np.rint(clock % self.times[-1] / _STEP).astype(np.int64)


def thesis_angles(poses: Array) -> Array:
    """Return horizontal abduction, elevation, rotation and elbow (..., 4) of poses (..., 4+)."""
    return np.concatenate([shoulder_angles(shoulder_rotation(poses), 1), poses[..., 3:4]], axis=-1)


def plan(exercise: FollowingSettings, start: Array, random: np.random.Generator) -> Plan:
    """Lay the tasks out from the pose `start` (5,). `random` invents the free movements."""
    home = thesis_angles(start)
    strokes, involved, pose, time = [], [(0.0, np.zeros(4, bool))], home, LEAD_IN
    for task in exercise.tasks:
        free = task == "free"
        goals = _roam(home, random) if free else [home + np.radians(c) for c in _WAY_POINTS[task]]
        goals.append(home)
        involved.append((time, np.ptp([home, *goals], axis=0) > 0))
        for goal in goals:
            length = exercise.move_time * (random.lognormal(0, 0.25) if free else 1.0)
            # In free movement the joints do not start and stop together.
            shares = random.uniform(0.75, 1, 4) if free else np.ones(4)
            starts = time + length * (1 - shares) * (random.random(4) if free else 0.0)
            strokes.append((starts, length * shares, goal - pose))
            pose = goal
            time += length + exercise.rest_time * (random.uniform(0, 2) if free else 1.0)

    times: Array = np.arange(round(time / _STEP) + 1.0) * _STEP
    angles = np.tile(home, (len(times), 1))
    for starts, lengths, travel in strokes:
        angles += travel * minimum_jerk((times[:, None] - starts) / lengths)
    poses = np.tile(start, (len(times), 1))
    poses[:, :3], poses[:, 3] = shoulder_angles(shoulder_rotation(angles, 1)), angles[:, 3]
    begins, masks = zip(*involved, strict=True)
    moving = np.abs(np.diff(angles, axis=0, prepend=angles[:1])).max(axis=1) > 1e-9
    return Plan(
        times,
        poses,
        np.array(masks)[np.searchsorted(begins, times, side="right") - 1],
        times - np.maximum.accumulate(np.where(moving, times, 0.0)),
    )


def _roam(pose: Array, random: np.random.Generator) -> list[Array]:
    """Return random way points, each reached by moving one joint or several."""
    goals = []
    for _ in range(_FREE_STROKES):
        moves = random.random(4) < 0.7
        if random.random() < 0.4 or not moves.any():
            moves = np.arange(4) == random.integers(4)
        pose = np.where(moves, random.uniform(*_WORKSPACE), pose)
        goals.append(pose)
    return goals
