"""The armbands of a rig: where each is worn, and the faults that strike it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hw.emulators.myo.armband import Armband
from hw.emulators.myo.dongle import Dongle
from hw.emulators.rig import EmulatedRig, Emulator
from robots import InputError, SensorSpec
from robots.interface import Array

# Rate and units of what a band measures, by the first word of a sensor's name.
_PARTS = {
    "band": (200.0, ("counts",) * 8),
    "imu": (50.0, ("m/s^2",) * 3 + ("rad/s",) * 3 + ("1",) * 4),
}
_NOTHING = np.zeros((0, 0))


class MyoBands(Emulator):
    """One band and one dongle for each segment. Every dongle can hear every band."""

    reads_sensors = True

    def __init__(
        self, rig: EmulatedRig, joints: Sequence[int], sensors: Sequence[SensorSpec]
    ) -> None:
        super().__init__(rig, joints, sensors)
        for sensor in sensors:
            if _PARTS.get(sensor.name.partition("_")[0]) != (sensor.rate, sensor.units):
                raise InputError(
                    f"emulator.devices.{sensor.name} = 'myo': a Myo gives 8 channels of EMG at "
                    "200 Hz, and an orientation without a magnetic field at 50 Hz; choose board"
                )
        self._names = {sensor.name for sensor in sensors}
        segments = dict.fromkeys(sensor.name.partition("_")[2] for sensor in sensors)
        self.bands = {
            segment: Armband(bytes([0xA1 + number, 0x88, 0xE5, 0x84, 0x2F, 0xC8]))
            for number, segment in enumerate(segments)
        }
        self._segments = {band: segment for segment, band in self.bands.items()}
        self.dongles = {segment: Dongle(list(self._segments), self._free) for segment in segments}
        self.wires = {segment: rig.wire(f"myo-{segment}") for segment in segments}

    def lab(self) -> dict[str, Any]:
        devices = {
            f"myo_{segment}": {
                "driver": "myo",
                "url": self.wires[segment].url,
                "address": ":".join(f"{byte:02X}" for byte in reversed(band.address)),
            }
            for segment, band in self.bands.items()
        }
        sensors = {s.name: {"device": f"myo_{s.name.partition('_')[2]}"} for s in self.sensors}
        return {"devices": devices, "sensors": sensors}

    def receive(self) -> bool:
        heard = False
        for segment, dongle in self.dongles.items():
            if data := self.wires[segment].read():
                dongle.feed(data)
                self._flush(segment)
                heard = True
        return heard

    def tick(self, elapsed: float) -> None:
        for segment, dongle in self.dongles.items():
            if self._struck("unplugged", segment):
                self.wires[segment].close()
            in_range = False
            if (band := dongle.band) is not None:
                worn = self._segments[band]
                emg, imu = self._samples(f"band_{worn}"), self._samples(f"imu_{worn}")
                dongle.notify(band.sample(emg, imu, elapsed))
                in_range = not self._struck("silent_sensor", worn)
            dongle.tick(self.rig.time, in_range)
            self._flush(segment)

    def _samples(self, sensor: str) -> Array:
        if sensor not in self._names:
            return _NOTHING
        samples = self.rig.state.sensors[sensor]
        if self.rig.faults.active("saturated_sensor", sensor):
            return np.full_like(samples, 1e6)
        return samples

    def _struck(self, kind: str, segment: str) -> bool:
        """EMG and IMU share radio and dongle, so a fault of either strikes both."""
        faults = self.rig.faults
        return bool(faults.faults) and any(faults.active(kind, f"{p}_{segment}") for p in _PARTS)

    def _free(self, band: Armband) -> bool:
        taken = any(dongle.band is band for dongle in self.dongles.values())
        away = self._struck("silent_sensor", self._segments[band])
        return not (taken or away or band.switched_off)

    def _flush(self, segment: str) -> None:
        dongle = self.dongles[segment]
        if dongle.outbox:
            self.wires[segment].write(dongle.outbox)
            dongle.outbox = b""
