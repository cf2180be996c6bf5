"""From two armbands to the arm's angles, with the heading taken from a held pose."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import numpy as np
import pinocchio as pin
from pydantic import Field

from controllers.perception.armbands.orientation import Fusion, Orientation
from controllers.perception.armbands.quaternions import arm_angles
from robots import InputError, Reading, SensorSpec, Settings
from robots.arm_map import ARM_ANGLES, shoulder_rotation, turn
from robots.interface import Array

SEGMENTS = ("upper_arm", "forearm")
SIGNALS = {
    f"{kind}.{name}": unit
    for kind, unit in (("angle", "rad"), ("speed", "rad/s"))
    for name in ARM_ANGLES[:4]
}
"""What `ArmTracker.update` returns, with the units."""

HOLD_TIME = 1.0
"""How long the start pose is held, s. Its second half is measured."""

LOST_AFTER = 0.1
"""Age at which a band counts as lost, s."""

_SETTLE_TIME = 0.3  # s that a band is given after a gap
_OFF_POSE = math.radians(25)
_UNSTEADY = math.radians(6)
# Shoulder angles lose their meaning with the arm level and straight out to the side.
_LOWEST, _HIGHEST = np.radians([(-70, -60, -110, -30), (200, 78, 110, 175)]).tolist()
_MIRROR = np.array([1.0, -1.0, 1.0])

_Gain = Annotated[float, Field(ge=0.5, le=1.5)]
_Turn = tuple[float, float, float]
Axis = Literal["x", "y", "z", "-x", "-y", "-z"]
AXES: Mapping[Axis, Array] = dict(
    zip(("x", "y", "z", "-x", "-y", "-z"), np.concatenate([np.eye(3), -np.eye(3)]), strict=True)
)


class Bands(Settings):
    """How the armbands sit on the arm. `twin calibrate` measures it for one person."""

    fusion: Fusion = "vqf"
    """For nine-axis bands: vqf or complementary. A band's own orientation is used as it is."""
    gains: tuple[_Gain, _Gain, _Gain, _Gain] = (0.97, 0.97, 0.8, 0.84)
    """Share of shoulder flexion, abduction, rotation and elbow flexion that the skin follows."""
    axes: tuple[Axis, Axis] = ("z", "z")
    """The axis of the upper arm's band and of the forearm's that points up the arm."""
    mounts: tuple[_Turn, _Turn] | None = None
    """Rotation vectors from each segment's frame to its band's, rad. Unset: from the held pose."""


class ArmTracker:
    """Follows the arm that wears both bands. It has to begin in a known pose."""

    def __init__(self, sensors: Sequence[SensorSpec], side: str, pose: Array, bands: Bands) -> None:
        """Take the arm's `side`, "right" or "left", and the `pose` (5,) that it holds, rad."""
        self._filters = orientation_filters(sensors, bands.fusion)
        self._bands, self._gains = bands, np.array(bands.gains)
        self._side = 1.0 if side == "right" else -1.0
        self._expected = segment_rotations(pose, self._gains, self._side)
        if bands.mounts is None and (np.abs(self._expected[:, 2, 2]) > 0.9).any():
            raise InputError(
                "layout.start has the upper arm or forearm upright, where a band cannot show "
                "which way the person faces; start at least 30 degrees from there"
            )
        self._newest = np.zeros((1, 2, 7))
        self._held: list[Array] = []
        self._placements: Array | None = None
        self._trusted_from = HOLD_TIME / 2
        self._lost = False
        arm_angles(self._newest, np.ones((2, 2, 4)), self._gains, self._side)  # compiles it

    def interrupt(self) -> None:
        """Say that samples were missed."""
        self._lost = True

    def update(self, time: float, readings: Mapping[str, Reading]) -> Array | None:
        """Take one cycle's readings, and return `SIGNALS` (8,) for this moment.

        It is None during the held pose, while a band is lost, and while the arm is where its
        angles cannot be told.
        """
        age = max(readings[name].age for name in self._filters)
        if age > LOST_AFTER:
            self._lost = True
            return None
        if self._lost:
            self._lost, self._trusted_from = False, max(self._trusted_from, time + _SETTLE_TIME)
            for orientation in self._filters.values():
                orientation.reset()
        for row, (name, orientation) in zip(self._newest[0], self._filters.items(), strict=True):
            if len(samples := readings[name].samples):
                row[:] = orientation(samples)[-1]
        if time < self._trusted_from:
            return None
        if self._placements is None:
            self._held.append(self._newest[0, :, :4].copy())
            if time < self._trusted_from + HOLD_TIME / 2:
                return None
            self._placements = place(np.array(self._held), self._expected, self._bands)
        signals = arm_angles(self._newest, self._placements, self._gains, self._side)[0]
        # The bands sample more slowly than the loop runs.
        signals[:4] += age * signals[4:]
        spans = zip(_LOWEST, signals.tolist(), _HIGHEST, strict=False)
        return signals if all(low < angle < high for low, angle, high in spans) else None


def orientation_filters(sensors: Sequence[SensorSpec], fusion: Fusion) -> dict[str, Orientation]:
    """Return a filter for the band on each of `SEGMENTS`, by its sensor's name."""
    named, filters = {sensor.name: sensor for sensor in sensors}, {}
    for segment in SEGMENTS:
        sensor = named.get(f"imu_{segment}")
        if sensor is None or sensor.rate is None:
            raise InputError('this controller needs armbands; set sensors.armbands = "myo"')
        filters[sensor.name] = Orientation(segment, sensor.channels, sensor.rate, fusion)
    return filters


def segment_rotations(pose: Array, gains: Array, side: float) -> Array:
    """Return the orientations (2, ..., 3, 3) of the skin under both bands in poses (..., 5)."""
    upper = shoulder_rotation(pose[..., :3] * gains[:3])
    fore = shoulder_rotation(pose) @ turn(1, -pose[..., 3] * gains[3])
    return np.array([upper, fore]) * (1.0 if side > 0 else np.outer(_MIRROR, _MIRROR))


def place(held: Array, expected: Array, bands: Bands) -> Array:
    """Return the placements (2, 2, 4) of `arm_angles` from a held pose.

    Args:
        held: Both bands' quaternions while the pose is held, (k, 2, 4).
        expected: That pose's `segment_rotations`.
        bands: What is known of how they sit.

    Raises:
        InputError: If the arm moved, or cannot have been in that pose.
    """
    placements = np.empty((2, 2, 4))
    for i, segment in enumerate(SEGMENTS):
        turns = held[:, i] / np.linalg.norm(held[:, i], axis=1, keepdims=True).clip(1e-9)
        w, *xyz = mean = np.linalg.eigh(turns.T @ turns)[1][:, -1]
        seen = pin.Quaternion(w, *xyz).matrix()
        if bands.mounts is None:
            along, wanted = seen @ AXES[bands.axes[i]], expected[i][:, 2]
            heading = math.atan2(wanted[1], wanted[0]) - math.atan2(along[1], along[0])
            mount = (turn(2, heading) @ seen).T @ expected[i]
            miss = math.acos(min(1.0, turn(2, heading) @ along @ wanted))
        else:
            mount = pin.exp3(np.array(bands.mounts[i]))
            rest = expected[i] @ (seen @ mount).T
            heading = math.atan2(rest[1, 0] - rest[0, 1], rest[0, 0] + rest[1, 1])
            miss = math.acos(min(1.0, rest[2, 2]))
        sway = 2 * math.acos(min(1.0, np.abs(turns @ mean).mean()))
        if miss > _OFF_POSE or sway > _UNSTEADY:
            found = f"swayed by {math.degrees(sway):.0f} degrees"
            found = found if sway > _UNSTEADY else f"was {math.degrees(miss):.0f} degrees off"
            raise InputError(
                f"the {segment}'s band {found} in the start pose; hold layout.start still for the "
                f"first {HOLD_TIME:g} s, and check controller.bands"
            )
        for j, rotation in enumerate((turn(2, heading), mount)):
            placements[i, j] = np.roll(pin.Quaternion(np.array(rotation)).coeffs(), 1)
    return placements
