"""The wrench at each cuff: from its force sensor, or from the motors if none can be believed.

The limb's torque on the robot's joints follows from inverse dynamics,

    tau_ext = M(q) q'' + g(q) + friction(q') - tau_motor - bias,

and the missing parts of the wrenches are those that explain it best, by damped least squares.
The bias is learnt while every cuff has a sound six-axis sensor. Otherwise it is zero: a load that
is there from the start must not be taken for an error of the model.
"""

import math
from collections.abc import Sequence

import numpy as np

from controllers import Task
from controllers.blocks import low_pass
from robots import Observation
from robots.interface import Array
from robots.model import RobotModel, ToolState
from twin.safety.limb import LimbModel
from twin.safety.limits import Safety

_FRESH = 0.02  # s; an older reading would miss the rise of a spasm
_REPEATS = 2  # cycles after which a reading that does not change at all is in doubt
_SETTLE_TIME = 0.1  # s after enabling, in which brakes may still bear load
_SMOOTHING_TIME = 0.008  # s
_RISE_TIME = 4 * _SMOOTHING_TIME
_BIAS_STEP = 0.1  # s between updates of the model's error
_BIAS_TIME = 0.5  # s
_SLIDING = 0.01  # rad/s or m/s over which dry friction builds up
_TWIST_SD = 0.1  # rad
_TORQUE_SD = 0.005  # of a joint's top torque, beside its dry friction


class CuffWrenches:
    """Keeps the best knowledge of the load on the limb.

    Attributes:
        values: What the limb exerts on each cuff, in that link's frame, (c, 6), N and N m.
        estimated: Whether any force of the last cycle came from the motors.
    """

    def __init__(self, task: Task, model: RobotModel, limb: LimbModel, safety: Safety) -> None:
        spec = task.spec
        self._model = model
        self._period = 1 / spec.rate
        self._sensors = [cuff.sensor for cuff in task.cuffs]
        widths = {sensor.name: len(sensor.channels) for sensor in spec.sensors}
        self._axes = [widths.get(name, 0) for name in self._sensors]
        self._absent = [i for i, axes in enumerate(self._axes) if not axes]
        self._failed = [False] * len(self._sensors)
        self._repeats = [0] * len(self._sensors)
        self._last = [b""] * len(self._sensors)
        self._coulomb = model.setting("coulomb_friction")
        self._viscous = model.setting("viscous_friction")
        self._torque_sd = _TORQUE_SD * spec.max_torque + self._coulomb
        # A soft cuff passes little moment, so errors of the model must not be taken for one.
        moments = [min(safety.max_moment, _TWIST_SD * max(cuff.alignment)) for cuff in limb.cuffs]
        self._wrench_sd = np.repeat([(safety.max_force, moment) for moment in moments], 3)
        self._bias = np.zeros(len(spec.joints))
        self._biased_at = 0.0
        self._powered_for = 0.0
        self._reporting = np.zeros(len(spec.joints), dtype=bool)  # a stepper reports no torque
        self._before: Observation | None = None
        self._seen: Observation
        self._gaps = (self._period, self._period)  # s between the last three readings
        self.values = np.zeros((len(self._sensors), 6))
        self.estimated = False

    @property
    def settling(self) -> bool:
        """Whether the estimate for a cuff without a sensor is still on its way up from zero."""
        return bool(self._absent) and self._powered_for < _RISE_TIME

    def distrust(self, sensor: str | None) -> None:
        """Stop believing a force sensor, or with None all of them. Other names are passed over."""
        for i, name in enumerate(self._sensors):
            self._failed[i] |= sensor in (None, name)

    def reject(self) -> None:
        """Stop believing all force sensors, and what was learnt from them."""
        self.distrust(None)
        self._bias[:] = 0.0

    def update(self, seen: Observation, frames: Sequence[ToolState], powered: bool) -> None:
        """Take a cycle's readings, and the cuffs' frames."""
        self._before = getattr(self, "_seen", seen)
        self._seen = seen
        cycles = max(1, round((seen.time - self._before.time) / self._period))
        self._gaps = (self._gaps[1], cycles * self._period)
        believed = [self._read(i, seen) for i in range(len(frames))]
        self.estimated = not all(believed)
        powered = powered and seen.time > _SETTLE_TIME
        self._powered_for = self._powered_for + self._period if powered else 0.0
        if min(believed) < 6:
            known = (np.arange(6) < np.array(believed)[:, None]).ravel()
            if powered:
                self._estimate(frames, known)
            else:
                self.values.ravel()[~known] = 0.0
        elif powered and seen.time >= self._biased_at + _BIAS_STEP:
            self._biased_at = seen.time
            error = self.motor_estimate(frames) - self.values.ravel() @ wrench_map(frames)
            self._bias = low_pass(self._bias, error, _BIAS_STEP, _BIAS_TIME)

    def without_sensor(self) -> list[float]:
        """Return the wrenches of the cuffs that have no sensor, one after the other."""
        return [value for i in self._absent for value in self.values[i].tolist()]

    def motor_estimate(self, frames: Sequence[ToolState]) -> Array:
        """Return the limb's torque (n,) on the robot's joints, as the motors alone show it.

        It is zero for a joint whose drive reports no torque.
        """
        seen = self._seen
        before = self._before or seen
        self._reporting |= seen.torque != 0
        # Velocities are backward differences, so their difference belongs to the cycle before.
        acceleration = (seen.velocity - before.velocity) / (sum(self._gaps) / 2)
        velocity = (seen.velocity + before.velocity) / 2
        friction = self._coulomb * np.tanh(velocity / _SLIDING) + self._viscous * velocity
        inertial = self._model.inertial_torque(seen.position, velocity, acceleration)
        motor = (seen.torque + before.torque) / 2
        return np.nan_to_num(frames[0].gravity + friction + inertial - motor) * self._reporting

    def in_torque_errors(self, torque: Array) -> Array:
        """Restate joint torques (n,) in multiples of the error that `motor_estimate` may have."""
        return torque * self._reporting / self._torque_sd

    def _read(self, i: int, seen: Observation) -> int:
        """Store a sensor's reading if it can be believed, and return how many axes that gave."""
        if not self._axes[i]:
            return 0
        reading = seen.sensors[self._sensors[i]]
        sample = reading.samples[0]
        raw = sample.tobytes()
        self._repeats[i] = self._repeats[i] + 1 if raw == self._last[i] else 0
        self._last[i] = raw
        doubtful = self._repeats[i] >= _REPEATS or not reading.age <= _FRESH
        if self._failed[i] or not math.isfinite(sum(sample.tolist())):
            return 0
        # Before enabling there is nothing better, and a reading may well be repeated.
        if doubtful and seen.time > _SETTLE_TIME and self._reporting.any():
            return 0
        self.values[i, : self._axes[i]] = sample
        return self._axes[i]

    def _estimate(self, frames: Sequence[ToolState], known: np.ndarray) -> None:
        values = self.values.ravel()
        mapping = wrench_map(frames)
        rest = self.motor_estimate(frames) - self._bias - values[known] @ mapping[known]
        weights = self._reporting / self._torque_sd
        spread = self._wrench_sd[~known]
        scaled = spread[:, None] * mapping[~known] * weights
        normal = scaled @ scaled.T + np.eye(len(spread))
        found = spread * np.linalg.solve(normal, scaled @ (weights * rest))
        if np.isfinite(found).all():
            share = self._gaps[1] / (self._gaps[1] + _SMOOTHING_TIME)
            values[~known] = low_pass(values[~known], found, share)


def wrench_map(frames: Sequence[ToolState]) -> Array:
    """Return the map (6 c, n) from the cuffs' wrenches, each in its own frame, to joint torques."""
    return np.concatenate([f.rotation.T @ f.jacobian.reshape(2, 3, -1) for f in frames]).reshape(
        6 * len(frames), -1
    )
