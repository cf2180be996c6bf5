"""What the force sensors say of the limb, for the laws that weigh it or give way to it."""

import numpy as np

from controllers.tasks import Task
from robots import Observation
from robots.interface import Array

MAX_LEAD = 0.1
"""The most that an admittance command leads the robot, beyond the drives' lag: s at top speed."""


def cuff_maps(task: Task, position: Array) -> list[tuple[str, Array]]:
    """Return each cuff's sensor, and the map (6, n) from its reading to joint torques."""
    return [(cuff.sensor, task.model.wrench_map(position, cuff.link)) for cuff in task.cuffs]


def cuff_torque(task: Task, observation: Observation) -> Array:
    """Return the joint torques (n,) that the limb exerts through all cuffs, weight included.

    They are NaN if a cuff has no force sensor.
    """
    torque = np.zeros(len(task.start))
    for sensor, to_joints in cuff_maps(task, observation.position):
        reading = observation.sensors.get(sensor)
        torque += np.nan if reading is None else reading.samples[0] @ to_joints
    return torque
