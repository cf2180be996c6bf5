"""The `[sensors]` table, and what a setup does with it."""

import json
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any, ClassVar, Literal

from pydantic import field_validator

from human_models import Armband, Electrodes, Goniometer, Imu, Limb, Pulse
from human_models.sensors import Sensor
from robots import InputError, SensorSpec, Settings
from robots.errors import suggest
from twin.rigs.setup import Setup
from twin.scenario.schema import Scenario

_BANDS = ("upper_arm", "forearm")
_SETTING_OF = {Armband: "armbands", Imu: "armbands", Electrodes: "electrodes"}
_SETTING_OF |= {Goniometer: "angles", Pulse: "pulse"}
_WITHOUT = {"emg": "electrodes = []", "angle": "angles = []", "pulse": "pulse = false"}
_WITHOUT |= {f"{kind}_{on}": 'armbands = "none"' for kind in ("band", "imu") for on in _BANDS}


class Sensors(Settings):
    """What is measured, beside the robot's joints."""

    armbands: Literal["none", "myo", "nine_axis"] = "none"
    """Bands on upper arm and forearm. A Myo gives a fused orientation and no magnetic field."""
    electrodes: tuple[str, ...] = ()
    """Sites of bipolar electrodes, such as "biceps"."""
    angles: tuple[str, ...] = ()
    """Joints that a goniometer or motion capture measures, such as "elbow"."""
    pulse: bool = False
    """Whether a finger wears a pulse sensor."""
    force: bool | tuple[str, ...] = True
    """Force sensors: at every cuff, at none, or those listed, such as ["wrench"]. Where there is
    none, the supervisor estimates the force from motor torque."""

    @field_validator("force", mode="before")
    @classmethod
    def _flag_or_names(cls, force: Any) -> Any:
        if not isinstance(force, bool | list | tuple):
            raise ValueError('should be true, false, or a list such as ["wrench"]')
        return force


class SensorScenario(Scenario):
    """A scenario with a `[sensors]` table. Derive from both to change the defaults."""

    sensors: Sensors = Sensors()


def worn_sensors(table: Sensors) -> list[Sensor]:
    """Return the sensors on the body that a `[sensors]` table asks for."""
    sensors: list[Sensor] = []
    for segment in _BANDS if table.armbands != "none" else ():
        sensors += [Armband(segment), Imu(segment, fused=table.armbands == "myo")]
    sensors += [Electrodes(table.electrodes)] if table.electrodes else []
    sensors += [Goniometer(table.angles)] if table.angles else []
    return [*sensors, Pulse()] if table.pulse else sensors


def put_on(limb: Limb, table: Sensors) -> None:
    """Have a limb wear what a `[sensors]` table asks for."""
    for sensor in worn_sensors(table):
        try:
            limb.wear(sensor)
        except InputError as error:
            raise InputError(f"sensors.{_SETTING_OF[type(sensor)]}: {error}") from None


class SensorSetup(Setup):
    """A setup whose sensors the `[sensors]` table chooses.

    Attributes:
        sensors: That table.
    """

    Tables: ClassVar[type[Scenario]] = SensorScenario

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.sensors: Sensors = scenario.sensors  # type: ignore[attr-defined]

    def force_sensors(self, *possible: SensorSpec) -> tuple[SensorSpec, ...]:
        """Given a force sensor for each cuff, return those that `sensors.force` keeps."""
        chosen = self.sensors.force
        if isinstance(chosen, bool):
            return possible if chosen else ()
        names = [sensor.name for sensor in possible]
        for name in chosen:
            if name not in names:
                raise InputError(f"sensors.force: no cuff has a '{name}'; {suggest(name, names)}")
        return tuple(sensor for sensor in possible if sensor.name in chosen)

    def setting_with(self, names: Sequence[str]) -> list[str]:
        """Return the settings that add these sensors or channels, as far as any does."""
        table = self.sensors
        bones = self.limb.bones
        cuffs = [cuff.sensor for cuff in self.limb.cuffs]
        sites = []
        joints = []
        settings = []
        for name in names:
            kind, _, part = name.partition(".")
            banded = part.startswith(_BANDS) or kind.startswith(("band_", "imu_"))
            if kind in (*cuffs, "force", "moment"):
                if table.force is not True:
                    settings.append("force = true")
            elif kind == "pulse":
                settings += ["pulse = true"] * (not table.pulse)
            elif kind == "angle":
                joints += _matching(part, bones.joints)
            elif kind == "emg" and not banded:
                sites += _matching(part, list(bones.sites))
            elif banded and _BANDS[0] in bones.anatomy.girths:
                model = "nine_axis" if kind == "mag" else "myo"
                settings += [f'armbands = "{model}"'] * (table.armbands != model)
        for key, worn, more in (
            ("electrodes", table.electrodes, sites),
            ("angles", table.angles, joints),
        ):
            if more:
                settings.append(f"{key} = {json.dumps(list(dict.fromkeys([*worn, *more])))}")
        return [f"sensors.{setting}" for setting in dict.fromkeys(settings)]

    def setting_without(self, names: Sequence[str]) -> list[str]:
        """Return the settings that remove these sensors."""
        settings = [_WITHOUT[name] for name in names if name in _WITHOUT]
        cuffs = {cuff.sensor for cuff in self.limb.cuffs}
        if cuffs & set(names):
            kept = [s.name for s in self.task.spec.sensors if s.name in cuffs - set(names)]
            settings.append(f"force = {json.dumps(kept or False)}")
        return [f"sensors.{setting}" for setting in dict.fromkeys(settings)]


def _matching(part: str, places: Sequence[str]) -> list[str]:
    """Return the place that a channel names, if there is one. A whole sensor takes the first."""
    return [place for place in places if fnmatchcase(place, part or "*")][:1]
