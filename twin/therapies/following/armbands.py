"""Measuring how armbands sit on an arm, with the robot's angles as the truth."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from controllers import ExoTask
from controllers.perception.armbands.tracker import (
    AXES,
    SEGMENTS,
    Bands,
    orientation_filters,
    segment_rotations,
)
from robots import InputError
from robots.arm_map import ARM_ANGLES, turn
from robots.interface import Array
from twin.recording.run import SCENARIO, Run
from twin.rigs.rig import build_rig
from twin.scenario.load import read_stored
from twin.scenario.schema import FORMAT
from twin.scenario.write import toml_value
from twin.therapies.following.plan import LEAD_IN

_SAMPLES = 300
_LEAST_TRAVEL = np.radians(25)
_WORST_FIT = np.radians(8)


@dataclass(frozen=True)
class Calibrated:
    """What `calibrate` found.

    Attributes:
        bands: The settings for `controller.bands`.
        residual: Mean angle between each band's fitted and measured orientation, rad.
    """

    bands: Bands
    residual: float

    def to_toml(self) -> str:
        """Return a scenario fragment."""
        table = self.bands.model_dump(mode="json")
        return (
            "# Written by twin calibrate. A scenario loads it with\n"
            '#   extends = ["exo-bilateral", "this-file.toml"]\n'
            f"format = {FORMAT}\n\n[controller.bands]\n"
            f"gains = {toml_value(table['gains'])}\naxes = {toml_value(table['axes'])}\n"
            "# These hold until the bands are moved. After that, remove this setting.\n"
            f"mounts = {toml_value(table['mounts'])}\n"
        )


def calibrate(run: Run) -> Calibrated:
    """Fit the bands' gains and mounts to a run in which the robot moved the arm that wore them."""
    rig = build_rig(read_stored(run.folder / SCENARIO)) if run.header["kind"] == "run" else None
    if not (
        rig
        and isinstance(rig.task, ExoTask)
        and rig.task.sensed_in_robot
        and all(f"imu_{segment}" in run.streams for segment in SEGMENTS)
    ):
        raise InputError(
            f"in {run.folder} the arm in the exoskeleton wore no armbands; give a run of "
            "exo-calibrate"
        )
    poses, seen = _paired(run, rig.task)
    for name, travel in zip(ARM_ANGLES[:4], np.ptp(poses, axis=0), strict=False):
        if travel < _LEAST_TRAVEL:
            raise InputError(
                f"in {run.folder} {name} moved by only {np.degrees(travel):.0f} degrees; let "
                "exo-calibrate run to its end"
            )
    side = 1.0 if rig.task.sensed_side == "right" else -1.0

    def mounts_seen(unknowns: Array) -> list[Rotation]:
        """Return each sample's mount of each band, given the gains and the two headings."""
        expected = segment_rotations(poses, unknowns[:4], side)
        headed = (turn(2, heading) @ band for heading, band in zip(unknowns[4:], seen, strict=True))
        return [Rotation.from_matrix(a.mT @ b) for a, b in zip(headed, expected, strict=True)]

    def scatter(unknowns: Array) -> Array:
        return np.array([(m * m.mean().inv()).as_rotvec() for m in mounts_seen(unknowns)])

    headings = np.linspace(-np.pi, np.pi, 8, endpoint=False)
    costs = np.array([(scatter(np.r_[np.ones(4), h, h]) ** 2).sum(axis=(1, 2)) for h in headings])
    first = np.r_[np.ones(4), headings[costs.argmin(axis=0)]]
    found = least_squares(lambda unknowns: scatter(unknowns).ravel(), first, ftol=1e-5).x
    residual = float(np.linalg.norm(scatter(found), axis=2).mean())
    if residual > _WORST_FIT or not (np.abs(found[:4] - 1) <= 0.5).all():
        raise InputError(
            f"in {run.folder} the bands did not move with the robot ({np.degrees(residual):.0f} "
            "degrees are unexplained); check that they are tight and not swapped, and that "
            "patient.side is right"
        )
    mounts = [m.mean() for m in mounts_seen(found)]
    table = {
        "gains": found[:4].round(4).tolist(),
        "axes": [max(AXES, key=lambda a: AXES[a] @ m.apply([0, 0, 1])) for m in mounts],
        "mounts": [m.as_rotvec().round(5).tolist() for m in mounts],
    }
    return Calibrated(Bands.parse(table), residual)


def _paired(run: Run, task: ExoTask) -> tuple[Array, list[Array]]:
    """Return the robot's poses (k, 5), and each band's orientations (k, 3, 3) at the same times."""
    sensors, robot = task.spec.sensors, run.streams["robot"]
    poses = robot.read(*(f"robot_angle.{name}" for name in ARM_ANGLES))
    fresh, seen = np.arange(len(poses)) >= LEAD_IN * robot.rate, []
    for name, orientation in orientation_filters(sensors, "vqf").items():
        channels = next(sensor.channels for sensor in sensors if sensor.name == name)
        arrived = run[f"count.{name}"].astype(int)
        fresh &= np.cumsum(arrived) <= len(run.streams[name])
        fresh &= run[f"age.{name}"] < 1 / run.streams[name].rate
        turns = orientation(run.streams[name].read(*channels))[:, :4]
        seen.append(turns.take(np.cumsum(arrived) - 1, axis=0, mode="clip"))
    rows = np.flatnonzero(fresh)
    if not len(rows):
        raise InputError(f"{run.folder} is too short; let exo-calibrate run to its end")
    rows = rows[:: max(1, len(rows) // _SAMPLES)]
    return poses[rows], [Rotation.from_quat(q[rows], scalar_first=True).as_matrix() for q in seen]
