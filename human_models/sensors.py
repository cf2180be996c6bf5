"""Sensors that a person can wear. Give one to `Limb.wear`, or several to `simulate`."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from human_models.anatomy.parts import Anatomy
from human_models.anatomy.scaling import generator, trait
from human_models.kernel.state import CHANNELS, EMG, GONIOMETER, IMU, PULSE, State
from human_models.movements import joint_index
from human_models.patient import Patient
from robots import InputError, SensorSpec
from robots.errors import suggest
from robots.interface import Array

_BELLY = 0.4
"""Depth of a superficial muscle's centre, in radii of the limb."""
_ARMBAND_COUNT = 7e-6
"""What one count of an armband stands for, V."""
_EARTH_FIELD, _DIP = 48e-6, np.radians(60)


class Sensor(ABC):
    """The base of all worn sensors."""

    @abstractmethod
    def attach(self, s: State, slot: int, anatomy: Anatomy, patient: Patient) -> SensorSpec:
        """Write the sensor's parameters into a slot of the limb's record, and describe it."""


def _require(what: str, name: str, valid: Collection[str]) -> None:
    if name not in valid:
        raise InputError(f"this limb has no {what} '{name}'; {suggest(str(name), valid)}")


def _names(what: str, names: str | Sequence[str]) -> tuple[str, ...]:
    listed = (names,) if isinstance(names, str) else tuple(names)
    if not 0 < len(listed) <= CHANNELS or len(set(listed)) < len(listed):
        raise InputError(f"{what} = {listed}: name at least one, and each only once")
    return listed


def _today(patient: Patient, place: str) -> np.random.Generator:
    """Return the source of how a sensor sits on this person on this day."""
    return generator(place, patient.individual, patient.electrodes.day)


def _wire(
    s: State, at: tuple[int, int], anatomy: Anatomy, patient: Patient, section: str, angle: float
) -> None:
    """Set how one EMG channel hears each muscle, from where it sits around the limb (rad)."""
    settings = patient.electrodes
    random = _today(patient, f"contact {section} {angle:.3f}")
    contact, along, skin, hum, rubbing = random.standard_normal(5).clip(-2.5, 2.5)
    moved = settings.day != 0
    # Sliding along the fibres, towards the end plates or the tendon, changes the amplitude.
    gain = settings.gain * np.exp(moved * (0.1 * contact + along * settings.shift / 0.06))
    weights = np.zeros(len(anatomy.muscles))
    for m, muscle in enumerate(anatomy.muscles):
        where, around, radius = muscle.place
        squared = 1 + radius**2 - 2 * radius * np.cos(angle - np.radians(around))
        if where == section:
            weights[m] = _BELLY**2 / squared
        elif {where, section} == {"shank", "calf"}:
            weights[m] = _BELLY**2 / (squared + 1.0)
    others = np.arange(len(weights)) != weights.argmax()
    deep = 1 - weights.clip(max=1)
    weights[others] *= settings.crosstalk
    s.near[at][: len(weights)] = gain * weights * (1 - deep)
    s.far[at][: len(weights)] = gain * weights * deep
    s.noise_sd[at] = settings.noise * np.exp(0.2 * skin)
    s.hum[at] = settings.hum * np.exp(0.5 * hum)
    s.hum_phase[at] = random.uniform(0, 2 * np.pi)
    s.artefact[at] = settings.artefact * np.exp(0.3 * rubbing)
    s.emg_worn = 1


def _slip(anatomy: Anatomy, patient: Patient, section: str, place: str) -> float:
    """Return how far around the limb a sensor sits from its mark today, rad."""
    settings = patient.electrodes
    draw = np.clip(_today(patient, f"slip {place}").standard_normal(), -2.5, 2.5)
    return float(draw * settings.shift / anatomy.girths[section]) if settings.day else 0.0


@dataclass(frozen=True)
class Electrodes(Sensor):
    """Bipolar electrodes at 1 kHz, giving raw `emg.<site>` in V.

    Attributes:
        sites: Any of `Limb.sites`.
        name: The sensor's name.
    """

    sites: Sequence[str] = ("biceps", "triceps")
    name: str = "emg"

    def attach(self, s: State, slot: int, anatomy: Anatomy, patient: Patient) -> SensorSpec:
        sites = _names("sites", self.sites)
        for c, site in enumerate(sites):
            _require("electrode site", site, anatomy.sites)
            section, degrees = anatomy.sites[site]
            angle = np.radians(degrees) + _slip(anatomy, patient, section, site)
            _wire(s, (slot, c), anatomy, patient, section, angle)
        s.kind[slot] = EMG
        s.limit[slot] = 2 ** (patient.electrodes.bits - 1)
        s.resolution[slot] = s.unit[slot] = patient.electrodes.limit / s.limit[slot]
        return SensorSpec(self.name, tuple(f"emg.{x}" for x in sites), ("V",) * len(sites), 1000.0)


@dataclass(frozen=True)
class Armband(Sensor):
    """A ring of eight dry electrodes at 200 Hz and 8 bits, like the Myo.

    It is named `band_<segment>`, and gives `emg.<segment>_1` to `_8` in counts, from the front
    of the limb round its outside. Like the Myo it filters hum out, and lets EMG alias.

    Attributes:
        segment: "upper_arm" or "forearm"; on the leg, "shank" or "calf".
    """

    segment: str = "forearm"

    def attach(self, s: State, slot: int, anatomy: Anatomy, patient: Patient) -> SensorSpec:
        _require("segment", self.segment, anatomy.girths)
        place = f"band {self.segment}"
        turn = np.log(trait(patient, place, 0.15)) + _slip(anatomy, patient, self.segment, place)
        for c in range(8):
            _wire(s, (slot, c), anatomy, patient, self.segment, float(turn) + c * np.pi / 4)
        s.noise_sd[slot] *= 4
        s.hum[slot] = 0
        s.artefact[slot] *= 0.5
        s.kind[slot] = EMG
        s.limit[slot] = 128
        s.resolution[slot] = _ARMBAND_COUNT
        s.unit[slot] = 1
        channels = tuple(f"emg.{self.segment}_{c}" for c in range(1, 9))
        return SensorSpec(f"band_{self.segment}", channels, ("counts",) * 8, 200.0)


def rotation(vector: Array) -> Array:
    """Return the matrix of a rotation vector, rad."""
    angle = float(np.linalg.norm(vector))
    skew = np.cross(np.eye(3), vector / max(angle, 1e-12))
    return np.eye(3) + np.sin(angle) * skew + (1 - np.cos(angle)) * skew @ skew


@dataclass(frozen=True)
class Imu(Sensor):
    """A nine-axis inertial unit, named `imu_<segment>`.

    It gives `accel.<segment>_x` (specific force), `gyro.<segment>_x` and `mag.<segment>_x`, and
    likewise y and z. Its axes are the segment's, but for a few degrees of mounting error. It
    rides on the skin, which follows only a part of each joint's turn.

    Attributes:
        segment: "upper_arm", "forearm" (below the elbow), "wrist" or "foot".
        rate: Hz; 1000 divided by a whole number.
        fused: Like the Myo, give the device's own orientation instead of the magnetic field:
            `quat.<segment>_w`, x, y and z, from its frame to the limb's base frame. Its heading
            starts anywhere and drifts.
    """

    segment: str = "forearm"
    rate: float = 50.0
    fused: bool = False

    def attach(self, s: State, slot: int, anatomy: Anatomy, patient: Patient) -> SensorSpec:
        _require("place for an IMU", self.segment, anatomy.mounts)
        if not 1 <= self.rate <= 1000 or abs(1000 / self.rate - round(1000 / self.rate)) > 1e-9:
            raise InputError(f"rate = {self.rate}: give 1000 Hz over a whole number, such as 50")
        link, point, follows = anatomy.mounts[self.segment]
        random = _today(patient, f"imu {self.segment}")
        s.kind[slot] = IMU
        s.link[slot] = link
        lost = (1 - np.array(follows)) * trait(patient, f"skin {self.segment}", 0.2, len(follows))
        s.follows[slot, : len(follows)] = 1 - lost
        s.mount[slot, :3] = rotation(np.radians([2, 2, 5]) * random.standard_normal(3)).T
        s.mount[slot, 3] = point
        s.noise_sd[slot, :9] = np.repeat([0.02, 0.002, 4e-7], 3) * np.sqrt(self.rate / 50)
        s.bias[slot, :9] = np.repeat([0.04, 0.004, 4e-7], 3) * random.standard_normal(9)
        s.artefact[slot, :9] = np.repeat([0.005, 0.0005, 2e-7], 3)
        s.scale[slot, :9] = 1 + 0.004 * random.standard_normal(9)
        s.heading[slot] = random.uniform(-np.pi, np.pi)
        s.last_velocity[slot] = np.nan

        weight = np.linalg.norm(s.gravity)
        down = s.gravity / weight if weight else np.array([0.0, 0.0, -1.0])
        ahead = np.eye(3)[0 if abs(down[0]) < 0.9 else 2]
        north = ahead - down * (ahead @ down)
        north /= np.linalg.norm(north)
        s.magnetic = _EARTH_FIELD * (np.cos(_DIP) * north + np.sin(_DIP) * down)

        kinds = [("accel", "xyz", "m/s^2"), ("gyro", "xyz", "rad/s")]
        kinds.append(("quat", "wxyz", "1") if self.fused else ("mag", "xyz", "T"))
        channels = tuple(f"{kind}.{self.segment}_{x}" for kind, axes, _ in kinds for x in axes)
        units = tuple(unit for _, axes, unit in kinds for _ in axes)
        return SensorSpec(f"imu_{self.segment}", channels, units, float(self.rate))


@dataclass(frozen=True)
class Pulse(Sensor):
    """An optical pulse sensor at 100 Hz, named `pulse`, giving `pulse.finger` in V."""

    def attach(self, s: State, slot: int, anatomy: Anatomy, patient: Patient) -> SensorSpec:
        today = np.exp(0.1 * _today(patient, "pulse").standard_normal())
        s.kind[slot] = PULSE
        s.scale[slot, 0] = 0.8 * trait(patient, "perfusion", 0.25) * today
        return SensorSpec("pulse", ("pulse.finger",), ("V",), 100.0)


@dataclass(frozen=True)
class Goniometer(Sensor):
    """Joint angles as motion capture gives them: a polled sensor with `angle.<joint>` in rad.

    Attributes:
        joints: Any of `Limb.joints`.
        noise: Standard deviation of the white noise, and again of the slow error, rad.
        name: The sensor's name.
    """

    joints: Sequence[str] = ("elbow",)
    noise: float = 0.002
    name: str = "angle"

    def attach(self, s: State, slot: int, anatomy: Anatomy, patient: Patient) -> SensorSpec:
        if not 0 <= self.noise <= 0.2:
            raise InputError(f"noise = {self.noise}: give 0 to 0.2 rad")
        joints = _names("joints", self.joints)
        indices = [joint_index(x, [joint.name for joint in anatomy.joints]) for x in joints]
        s.kind[slot] = GONIOMETER
        s.noise_sd[slot] = self.noise
        s.source_joint[slot, : len(joints)] = indices
        s.samples[slot, 0, : len(joints)] = s.position[indices]
        return SensorSpec(self.name, tuple(f"angle.{x}" for x in joints), ("rad",) * len(joints))
