"""A scenario's `[[faults]]`: what goes wrong, where and when, for simulator and emulators alike."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from robots.errors import InputError, suggest
from robots.interface import Array, RobotSpec
from robots.settings import Settings


@dataclass(frozen=True)
class Kind:
    """One kind of fault.

    Attributes:
        target: What its `target` names, if it takes one.
        size: The default of its `size`, if it takes one.
        simulated: Whether the simulator, which has no wires, can show it.
        on_host: Whether it strikes the host and not a device.
    """

    target: Literal["joint", "sensor", "channel", "joint or sensor"] | None = None
    size: float | None = None
    simulated: bool = True
    on_host: bool = False


KINDS = {
    "silent_drive": Kind("joint"),
    "drive_fault": Kind("joint"),
    "drive_reboot": Kind("joint"),
    "encoder_jump": Kind("joint", size=0.1),
    "encoder_wrap": Kind("joint", simulated=False),
    "lost_commands": Kind("joint", simulated=False),
    "lost_frames": Kind(size=1.0),
    "late_frames": Kind(size=0.05, simulated=False),
    "garbled_line": Kind(simulated=False),
    "frozen_sensor": Kind("sensor"),
    "saturated_sensor": Kind("sensor"),
    "silent_sensor": Kind("sensor"),
    "electrode_off": Kind("channel"),
    "unplugged": Kind("joint or sensor"),
    "emergency_stop": Kind(),
    "pause_button": Kind(),
    "spasm": Kind(size=1.0),
    "full_send_queue": Kind(simulated=False, on_host=True),
    "receive_error": Kind(simulated=False, on_host=True),
    "host_stall": Kind(size=0.2, simulated=False, on_host=True),
    "full_disk": Kind(on_host=True),
}

_EMG_RAIL = 0.01  # V at the electrodes, where an amplifier with a gain of a few hundred clips


class Injection(Settings):
    """One fault to inject."""

    kind: str
    """What goes wrong, such as silent_drive, frozen_sensor or emergency_stop."""
    at: float = Field(ge=0)
    """When it starts, in s after the drives are enabled."""
    duration: float | None = Field(default=None, gt=0)
    """How long it lasts, s. For good if left out."""
    target: str | None = None
    """The joint, sensor or EMG channel that it strikes."""
    size: float | None = None
    """An encoder's jump (rad or m), the share of frames lost, a delay or stall (s), or the share
    of the muscles that a spasm recruits."""

    @field_validator("kind")
    @classmethod
    def _known(cls, kind: str) -> str:
        if kind not in KINDS:
            raise ValueError(f"no such fault; {suggest(kind, KINDS)}")
        return kind

    @model_validator(mode="after")
    def _fits_kind(self) -> Self:
        kind = KINDS[self.kind]
        if kind.target and self.target is None:
            raise ValueError(f"{self.kind} needs a target; name the {kind.target}")
        for key in ("target", "size"):
            if getattr(self, key) is not None and getattr(kind, key) is None:
                raise ValueError(f"{self.kind} takes no {key}; remove it")
        most = {"lost_frames": 1, "spasm": 1, "late_frames": 10, "host_stall": 10}.get(self.kind)
        if most and not 0 < self.amount <= most:
            raise ValueError(f"size = {self.size} of {self.kind} must be over 0 and at most {most}")
        return self

    @property
    def amount(self) -> float:
        """`size`, or the kind's default."""
        return (KINDS[self.kind].size or 0.0) if self.size is None else self.size


class Schedule:
    """Says which faults are in force. Its owner sets `time`, in s since the drives were enabled."""

    def __init__(self, faults: Iterable[Injection], spec: RobotSpec, mains: float = 50.0) -> None:
        """Take the frequency of the hum that a loose electrode picks up as `mains`, Hz."""
        self._mains = mains
        self.faults = tuple(faults)
        self._spec = spec
        self.rewind()
        sensors = [sensor.name for sensor in spec.sensors]
        names = {
            "joint": spec.joints,
            "sensor": sensors,
            "joint or sensor": [*spec.joints, *sensors],
            "channel": [c for s in spec.sensors for c in s.channels if c.startswith("emg.")],
        }
        for number, fault in enumerate(self.faults):
            target = KINDS[fault.kind].target
            if target and fault.target not in names[target]:
                raise InputError(
                    f"faults[{number}].target = '{fault.target}': {spec.name} has no such "
                    f"{target}; {suggest(str(fault.target), names[target])}"
                )

    def rewind(self) -> None:
        """Go back to before the run."""
        self.time = -math.inf
        self._fired: set[int] = set()
        self._frozen: dict[str, Array] = {}

    def active(self, kind: str, target: str | None = None) -> Injection | None:
        """Return a fault of this kind that is in force now."""
        for fault in self.faults:
            if fault.kind == kind and fault.target == target:
                elapsed = self.time - fault.at + 1e-9
                if 0 <= elapsed < (fault.duration or math.inf):
                    return fault
        return None

    def fires(self, kind: str, target: str | None = None) -> Injection | None:
        """Return a fault of this kind whose time has come. Each is returned once."""
        for number, fault in enumerate(self.faults):
            due = fault.kind == kind and fault.target == target and self.time + 1e-9 >= fault.at
            if due and number not in self._fired:
                self._fired.add(number)
                return fault
        return None

    def spoil(self, samples: Mapping[str, Array]) -> Mapping[str, Array]:
        """Return sensors' samples, (k, channels) by name, as frozen or loose sensors give them."""
        if not self.faults:
            return samples
        spoilt = dict(samples)
        for sensor in self._spec.sensors:
            block = samples[sensor.name]
            if not len(block):
                continue
            if self.active("frozen_sensor", sensor.name):
                held = self._frozen.setdefault(sensor.name, block[0].copy())
                block = np.tile(held, (len(block), 1))
            else:
                self._frozen.pop(sensor.name, None)
            for column, channel in enumerate(sensor.channels):
                if self.active("electrode_off", channel):
                    # A floating input picks up enough mains to drive its amplifier into the rails.
                    times = self.time - np.arange(len(block))[::-1] / (sensor.rate or 1.0)
                    block = block.copy()
                    hum = 5 * np.sin(2 * np.pi * self._mains * times + 0.5)
                    block[:, column] = _EMG_RAIL * np.clip(hum, -1, 1)
            spoilt[sensor.name] = block
        return spoilt
