"""The torque that the robot spends on a relaxed elbow, from the force sensor and the goniometer:

    torque = mass scale * (weight + inertia) + stiffness * (angle - rest) - the other soft tissue

The other soft tissue is the twin's own: its arm is led through the recorded angles.
"""

from collections.abc import Sequence

import numpy as np
import pinocchio as pin

from human_models import Arm, Patient
from robots.interface import Array
from twin.analysis.identify.estimation import Equations, Estimate, Smoother, Unknown, estimate
from twin.recording.run import Run
from twin.setups.arm import ELBOW, ArmKinematics
from twin.setups.supine_arm import SupineArm
from twin.sim.scene import Rest

_LEAST_RANGE = 0.8  # rad; over less, weight and stiffness look alike
_OFF_THE_BED = 0.3  # rad of flexion above which the bed bears none of the forearm
_CREEP = 0.05  # rad/s over which hysteresis turns round
_RELAXED = 2e-5  # V RMS of EMG without its mains hum and movement artefact
_LEAST_RELAXED = 0.6  # of the samples, below which a run says nothing about passive tissue
# Assumed standard deviations of what else differs between people and sessions.
_DAMPING = 0.2  # N m s/rad
_HYSTERESIS = 0.1  # N m
_OFFSET = 0.1  # N m, from the tissue's rest angle and the force sensor's zero
_TILT = 0.02  # rad of the upper arm against the level
_LEVER = 0.03  # of the forearm's length, from where the elbow really lies


def unknowns(patient: Patient) -> list[Unknown]:
    """List the limb's settings in the order of the equations' slopes."""
    return [
        Unknown("patient.limb_mass_scale", None, "", patient.limb_mass_scale, 0.0, (0.5, 2)),
        Unknown("patient.elbow_stiffness", None, "N m/rad", patient.elbow_stiffness, 1.0, (0, 20)),
    ]


def equations(bed: ArmKinematics, patient: Patient, run: Run) -> Equations:
    """Compare the elbow torque of a run on `bed` with that of a relaxed `patient`."""
    stream = run.streams["robot"]
    readings = stream.read("time", "angle.elbow", "torque.elbow")
    smooth = Smoother(stream, readings)
    time, angle, torque = np.nan_to_num(readings).T
    arm = Arm(patient.but(events=[], motor_noise=0.0, tremor=0.0), gravity=SupineArm.gravity)
    model = pin.buildModelFromXML(arm.urdf())
    model.gravity.linear = arm.gravity
    data, zero = model.createData(), np.zeros(model.nv)
    inertia = pin.crba(model, data, zero)[ELBOW, ELBOW]
    weight = pin.computeGeneralizedGravity(model, data, zero)[ELBOW]

    # The elbow sinks into the mattress by what the robot does not lift, which tips the whole arm.
    upper_arm = np.linalg.norm(arm.landmarks["elbow"][1])
    shoulder = pin.computeGeneralizedGravity(model, data, arm.pose({"elbow": np.pi / 2}))[0]
    lifted = np.linalg.norm(stream.read("force.x", "force.y", "force.z"), axis=1)
    sag = (shoulder / upper_arm - lifted) / (Rest.stiffness * upper_arm)

    # From the encoders: a goniometer's noise, differentiated twice, would bias the mass low.
    lever = stream.read("tool.x", "tool.y", "tool.z") - bed.elbow
    level = bed.palm(bed.flexed(0.0)) - bed.elbow
    speed, acceleration = smooth.derivatives(
        np.arctan2(lever[:, 2], lever @ level / np.linalg.norm(level))
    )
    body = smooth(weight * np.cos(angle - sag) + inertia * acceleration)
    bent = smooth(angle)
    slopes = [
        body / patient.limb_mass_scale,
        bent - np.radians(arm.anatomy.joints[ELBOW].rest),
        smooth(speed),
        np.tanh(smooth(speed) / _CREEP),
        np.ones(len(bent)),
        weight * np.sin(bent),
    ]
    before = body - smooth(_tissue(arm, smooth.times, bent, time))
    usable = (bent > _OFF_THE_BED) & (np.sqrt(smooth(_emg_power(run, time))) < _RELAXED)
    return Equations(
        smooth.times,
        smooth(torque)[:, None],
        before[:, None],
        np.column_stack(slopes)[:, None],
        usable[:, None],
    )


def fit(patient: Patient, runs: Sequence[Equations], reason: str = "") -> list[Estimate]:
    """Estimate `unknowns`, unless there is a `reason` not to."""
    relaxed = [run for run in runs if run.usable.sum() > _LEAST_RELAXED * len(run.usable)]
    if not reason and not relaxed:
        reason = (
            "the EMG shows working muscles, or the forearm lies on the bed, too much of the time"
        )
    if not reason:
        span = np.ptp(np.concatenate([run.slopes[run.usable][:, 1] for run in relaxed]))
        if span < _LEAST_RANGE:
            reason = f"the elbow covers {span:.2f} rad, and it takes {_LEAST_RANGE}"
    wanted = unknowns(patient)
    barred = dict.fromkeys(wanted if reason else [], reason)
    return estimate(wanted, [_DAMPING, _HYSTERESIS, _OFFSET, _TILT], _LEVER, relaxed, barred)


def _tissue(arm: Arm, knots: Array, angles: Array, times: Array) -> Array:
    """Return the relaxed arm's own elbow torque at `times`, while it follows angles at `knots`."""
    if len(knots) < 2:
        return np.zeros(len(times))
    steps = np.arange(times[0], times[-1], arm.time_step)
    position, velocity = np.zeros((2, len(arm.joints)))
    torque = np.empty(len(steps))
    led = np.interp(steps, knots, angles)
    for k, motion in enumerate(zip(led.tolist(), np.gradient(led, steps).tolist(), strict=True)):
        position[ELBOW], velocity[ELBOW] = motion
        torque[k] = arm.step(position, velocity, 0.0)[ELBOW]
    return np.interp(times, steps, torque)


def _emg_power(run: Run, times: Array) -> Array:
    """Return the power in V^2 of the busiest EMG channel during each cycle."""
    stream = run.streams["emg"]
    emg = np.nan_to_num(stream.read(*stream.units), nan=1.0)
    if len(emg) < 2:
        return np.ones(len(times))
    # A difference over 2 ms passes the band of EMG, and little of hum or movement artefact.
    lag = max(1, round(0.002 * stream.rate))
    energy = np.cumsum((emg[lag:] - emg[:-lag]) ** 2, axis=0)
    arrived = np.cumsum(run["count.emg"]).astype(int)
    energy = energy[np.clip(arrived - lag, 0, len(energy) - 1)]
    per_cycle = stream.rate / run.streams["robot"].rate
    return np.diff(energy, axis=0, prepend=energy[:1]).max(axis=1) / per_cycle
