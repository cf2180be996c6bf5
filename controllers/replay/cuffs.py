"""What the force sensors say of the arm."""

import numpy as np

from controllers.base import Task
from robots import Observation
from robots.interface import Array


def cuff_torque(task: Task, observation: Observation) -> Array:
    """Return the joint torques (n,) that the arm exerts through all cuffs, weight included."""
    cuffs = [("wrench", task.model.description.tool), *((s.sensor, s.link) for s in task.straps)]
    torque = np.zeros(len(task.start))
    for sensor, link in cuffs:
        rotation, jacobian = task.model.link_motion(observation.position, link)
        wrench = observation.sensors[sensor].samples[0].reshape(2, 3) @ rotation.T
        torque += wrench.ravel() @ jacobian
    return torque
