"""Region control (Li et al. 2023): the hand is free inside a sphere, whose wall pushes it back.

With e = x - x_d, g = |e|^2 - r^2 and P = kp/2 max(0, g)^2:

    tau = G(q) - kv q' - J^T grad P,    grad P = 2 kp max(0, g) e

That is the preset `published`. The default takes e `wall_lead` ahead, caps |grad P|, and adds
J^T (f_support, K_o e_o) + K_p N (q_start - q), with e_o the orientation error and N = I - J^+ J.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np
from numba import njit
from pydantic import Field, model_validator

from controllers.base import Controller
from controllers.blocks import project_to_null_space, rate_limit
from controllers.tasks import PathTask
from robots import Command, Mode, Observation
from robots.interface import Array

__all__ = ["RegionController"]

_REFERENCE_RADIUS = 0.02  # m; where a scaled kp is taken as it stands


class RegionController(Controller):
    """Keeps the hand in the task's moving sphere."""

    class Settings(Controller.Settings):
        """The region controller."""

        presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {
            "default": {
                "kp": 1.9e6,
                "kv0": 10.0,
                "scale_kp": True,
                "wall_lead": 0.03,
                "max_wall_force": 60.0,
                "weight_support": 0.5,
                "orientation_stiffness": 30.0,
                "posture_stiffness": 10.0,
            },
            "published": {
                "kp": 6000.0,
                "kv0": 10.0,
                "scale_kp": False,
                "wall_lead": 0.0,
                "max_wall_force": 0.0,
                "weight_support": 0.0,
                "orientation_stiffness": 0.0,
                "posture_stiffness": 0.0,
            },
        }

        preset: Literal["default", "published"] = "default"
        """Where the next eight values come from unless they are given."""
        kp: float = Field(gt=0)
        """Wall gain, N/m^3. The wall's stiffness at its foot is 4 kp r^2."""
        kv0: float = Field(ge=0)
        """Damping of every joint, N m s/rad."""
        scale_kp: bool
        """Use kp (0.02 m / r)^2, so that the wall is equally stiff at every radius r."""
        wall_lead: float = Field(ge=0, le=0.2)
        """The wall acts on where the hand will be this much later, s. It damps the bounce."""
        max_wall_force: float = Field(ge=0)
        """Cap on the wall's force, N; 0 for none."""
        weight_support: float = Field(ge=0, le=1)
        """Share of the limb's weight that the robot carries."""
        orientation_stiffness: float = Field(ge=0)
        """Stiffness that keeps the tool pointing as it starts, N m/rad."""
        posture_stiffness: float = Field(ge=0)
        """Stiffness that keeps the robot's elbow in place without moving the tool, N m/rad."""
        radius: float | None = Field(default=None, ge=0.005, le=0.3)
        """Radius of the sphere, m. Unset: the protocol's."""
        radius_rate: float = Field(default=0.02, gt=0, le=1)
        """Fastest change of the radius, m/s."""

        @model_validator(mode="before")
        @classmethod
        def _fill_from_preset(cls, table: Any) -> Any:
            if not isinstance(table, Mapping):
                return table
            return {**cls.presets.get(str(table.get("preset")), cls.presets["default"]), **table}

    needs = PathTask
    signals: Mapping[str, str] = {
        "radius.region": "m",
        "gain.kv": "N m s/rad",
        "wall.force": "N",
    }
    tunable: ClassVar[Mapping[str, tuple[float, float]]] = {"kp": (3e3, 3e7), "kv0": (1.0, 40.0)}
    task: PathTask
    settings: Settings

    def __init__(self, task: PathTask, settings: Settings) -> None:
        super().__init__(task, settings)
        self._upright = task.model.at(task.start).rotation
        self._radius: float | None = None
        self._telemetry = (0.0, 0.0, 0.0)

    def step(self, observation: Observation) -> Command:
        """Follow the prescribed radius with constant damping."""
        radius = self.settings.radius or self.task.radius(observation.time)
        return self.guide(observation, radius, self.settings.kv0)

    def guide(self, observation: Observation, radius: float, kv: float) -> Command:
        """Apply the law with damping `kv`, moving the radius towards `radius` m at its rate."""
        task, settings = self.task, self.settings
        if self._radius is not None:
            radius = rate_limit(radius, self._radius, settings.radius_rate / task.spec.rate)
        self._radius = radius
        tool = task.model.at(observation.position)
        if not task.holds_orientation:
            tool.jacobian[3:] = 0.0
        torque = tool.gravity
        wall_force = _add_region_torque(
            torque,
            tool.jacobian,
            tool.position - task.path.position(observation.time + settings.wall_lead),
            tool.rotation,
            self._upright,
            task.start - observation.position,
            observation.velocity,
            radius,
            settings.kp * (_REFERENCE_RADIUS / radius) ** 2 if settings.scale_kp else settings.kp,
            kv,
            settings.wall_lead,
            settings.max_wall_force or np.inf,
            settings.weight_support * task.limb_weight,
            settings.orientation_stiffness,
            settings.posture_stiffness,
        )
        self._telemetry = (radius, kv, wall_force)
        return Command(Mode.TORQUE, torque)

    def telemetry(self) -> Sequence[float]:
        """Return the radius, the damping and the wall's force."""
        return self._telemetry


@njit(cache=True)
def _add_region_torque(
    torque: Array,
    jacobian: Array,
    error: Array,
    rotation: Array,
    upright: Array,
    posture_error: Array,
    velocity: Array,
    radius: float,
    kp: float,
    kv: float,
    lead: float,
    max_force: float,
    support: float,
    orientation_stiffness: float,
    posture_stiffness: float,
) -> float:
    """Add all terms but gravity to `torque`, and return the wall's force in N."""
    joints = len(torque)
    for i in range(3):
        for n in range(joints):
            error[i] += lead * jacobian[i, n] * velocity[n]
    distance = np.sqrt(error[0] ** 2 + error[1] ** 2 + error[2] ** 2)
    wall_force = min(2 * kp * max(0.0, distance**2 - radius**2) * distance, max_force)
    wrench = np.zeros(6)
    for i in range(3):
        wrench[i] = -wall_force * error[i] / max(distance, radius)
        j, k = (i + 1) % 3, (i + 2) % 3
        for axis in range(3):
            turn = rotation[j, axis] * upright[k, axis] - rotation[k, axis] * upright[j, axis]
            wrench[3 + i] += orientation_stiffness * turn / 2
    wrench[2] += support

    posture = project_to_null_space(jacobian, posture_error)
    for n in range(joints):
        torque[n] += posture_stiffness * posture[n] - kv * velocity[n]
        for i in range(6):
            torque[n] += jacobian[i, n] * wrench[i]
    return wall_force
