"""The robot's joint torques, from its motion and the measured wrench w:

torque = rigid body + payload + rotor q'' + coulomb sign(q') + viscous q' - J^T w
"""

from collections.abc import Sequence

import numpy as np
import pinocchio as pin

from robots.interface import WRENCH, Array, SensorSpec
from robots.model import RobotModel
from twin.analysis.identify.estimation import Equations, Estimate, Smoother, Unknown, estimate
from twin.analysis.recorded import joint_columns
from twin.recording.run import Run
from twin.rigs.rig import Rig
from twin.sim.forces import FRICTION_SPEED

_PER_JOINT = {
    "coulomb_friction": ("N m", "N", 2e-3),
    "viscous_friction": ("N m s/rad", "N s/m", 2e-3),
    "rotor_inertia": ("kg m^2", "kg", 5e-4),
}
"""Units for a turning and a sliding joint, and the share of its top torque that is small."""

_SLIDING = 2 * FRICTION_SPEED  # below this a real joint sticks, and its friction is anything
_REVERSE_TIME = 25  # smoothed samples that a joint must spend moving each way
_FORCE_OFFSET, _MOMENT_OFFSET = 1.0, 0.05  # N and N m that a force sensor may be off. Assumed.
_TORQUE_OFFSET = 0.005  # of a joint's top torque, likewise
_GAIN = 0.005  # relative error in the drives' reported torque, likewise
_SKEW = 1.0  # cycles by which torques and the wrench may be out of step with the encoders


def unknowns(rig: Rig) -> list[Unknown]:
    """List the robot's settings in the order of the equations' slopes."""
    spec, scale = rig.task.spec, rig.scenario.physics.mass_scale
    found = [
        Unknown(f"robot.{key}", joint, units[slides], float(before), float(small * top))
        for key, (*units, small) in _PER_JOINT.items()
        for joint, slides, top, before in zip(
            spec.joints, spec.prismatic, spec.max_torque, rig.task.model.setting(key), strict=True
        )
    ]
    return [
        *found,
        Unknown("robot.payload", None, "kg", rig.scenario.robot.payload * scale, 0.4, (-0.5, 10)),
        Unknown("physics.mass_scale", None, "", scale, 0.0, (0.5, 2)),
    ]


def force_sensors(rig: Rig) -> list[SensorSpec]:
    """List the sensors through which the patient's wrenches reach the robot."""
    return [sensor for sensor in rig.task.spec.sensors if sensor.units == WRENCH.units]


def equations(rig: Rig, run: Run, prior: Rig | None = None) -> Equations:
    """Compare a run's joint torques with the rig's robot, or with it under `prior`'s settings."""
    spec, stream = rig.task.spec, run.streams["robot"]
    position, effort = (joint_columns(stream, spec, kind) for kind in ("position", "effort"))
    wrench = stream.read(*(name for sensor in force_sensors(rig) for name in sensor.channels))
    smooth = Smoother(stream, np.hstack([position, effort, wrench]))
    speed, acceleration = smooth.derivatives(position)
    bare, per_kilogram, levers = _rigid_body(rig, position, speed, acceleration)
    count, pushed = len(spec.joints), np.einsum("kjw,kw->kj", levers, wrench)
    own = (np.tanh(speed / FRICTION_SPEED), speed, acceleration)
    slopes = np.concatenate(
        [
            *(smooth(term)[:, :, None] * np.eye(count) for term in own),
            smooth(per_kilogram)[..., None],
            smooth(bare)[..., None],
            smooth(levers),
            np.broadcast_to(np.eye(count), (len(smooth.times), count, count)),
            *(smooth(smooth.derivatives(torque)[0])[..., None] for torque in (effort, pushed)),
        ],
        axis=2,
    )
    values = [unknown.before for unknown in unknowns(prior or rig)]
    before = slopes[..., : len(values)] @ values - smooth(pushed)
    # A drive reports the torque of the cycle just past; the acceleration spans the next one too.
    measured = smooth((effort + np.roll(effort, -1, axis=0)) / 2)
    usable = smooth((np.abs(speed) < _SLIDING).astype(float)) < 0.1
    return Equations(smooth.times, measured, before, slopes, usable)


def fit(rig: Rig, runs: Sequence[Equations]) -> list[Estimate]:
    """Estimate `unknowns`. The payload is its true mass, not yet divided by `mass_scale`."""
    spec, wanted, barred = rig.task.spec, unknowns(rig), dict[Unknown, str]()
    for j, joint in enumerate(spec.joints):
        way = np.concatenate([run.slopes[run.usable[:, j], j, j] for run in runs])
        if min((way > 0).sum(), (way < 0).sum()) < _REVERSE_TIME:
            reason = f"{joint} does not move both ways for long enough"
            barred |= {unknown: reason for unknown in wanted if unknown.joint == joint}
    errors = ([_FORCE_OFFSET] * 3 + [_MOMENT_OFFSET] * 3) * len(force_sensors(rig))
    errors += [*(_TORQUE_OFFSET * spec.max_torque), _SKEW / spec.rate, _SKEW / spec.rate]
    return estimate(wanted, errors, _GAIN, runs, barred)


def _rigid_body(
    rig: Rig, position: Array, speed: Array, acceleration: Array
) -> tuple[Array, Array, Array]:
    """Return the links' torques (k, n), those of 1 kg at the tool, and those of unit wrenches."""
    description, sensors = rig.task.model.description, force_sensors(rig)
    empty, loaded = (
        RobotModel(description.model_copy(update={"payload": mass, "rotor_inertia": 0.0}))
        for mass in (0.0, 1.0)
    )
    models = [(model.pinocchio, model.pinocchio.createData()) for model in (empty, loaded)]
    torques = np.empty((2, *position.shape))
    levers = np.empty((len(position), len(sensors), 2, 3, position.shape[1]))
    for k, state in enumerate(zip(position, speed, acceleration, strict=True)):
        torques[:, k] = [pin.rnea(*pair, *state) for pair in models]
        for index, sensor in enumerate(sensors):
            frame = rig.setup.sensor_frame(sensor.name, state[0])
            levers[k, index] = frame.rotation.T @ frame.jacobian.reshape(2, 3, -1)
    by_joint = levers.reshape(len(position), 6 * len(sensors), -1).transpose(0, 2, 1)
    return torques[0], torques[1] - torques[0], by_joint
