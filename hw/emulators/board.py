"""A sensor board's firmware, written from docs/serial-protocol.md."""

import binascii
import math
import struct
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from hw.emulators.rig import EmulatedRig, Emulator
from robots import SensorSpec

_BUTTON_PERIOD = 0.008  # s
_POLL_RATE = 500.0  # Hz, for sensors that have no rate of their own
# Full scale and bytes of the converter behind each unit.
_CONVERTERS = {"V": (0.0125, 2), "N": (1000.0, 4), "N m": (100.0, 4), "rad": (6.5536, 2)}
_CONVERTERS |= {"T": (0.005, 4), "1": (2.0, 4), "counts": (32767.0, 2)}
_PULSE_CONVERTER = (3.3, 2)  # a pulse sensor swings over its supply, where EMG has millivolts
_ANY_CONVERTER = (2000.0, 4)
_FULL_COUNT = {2: 2**15 - 1, 4: 2**23 - 1}


class SensorBoard(Emulator):
    """Streams its sensors from power-on, reports the buttons, and shows the patient the cue.

    A board with more to it derives from this one, adds to `handlers`, and calls `send`.
    """

    reads_sensors = True
    name = "board"

    def __init__(
        self, rig: EmulatedRig, joints: Sequence[int], sensors: Sequence[SensorSpec]
    ) -> None:
        super().__init__(rig, joints, sensors)
        self.handlers: dict[int, Callable[[bytes], None]] = {0x01: self._describe, 0x02: self._cue}
        self.handlers[0x03] = partial(self.send, 0x85)
        tcp = rig.settings.board_link == "tcp"
        self.wire = rig.wire(self.name, tcp=True) if tcp else rig.usb_serial(self.name)
        self.wire.on_reset = self.restart
        self._converters = []
        for sensor in sensors:
            converters = (
                _PULSE_CONVERTER if c.startswith("pulse.") else _CONVERTERS.get(u, _ANY_CONVERTER)
                for c, u in zip(sensor.channels, sensor.units, strict=True)
            )
            ranges, widths = zip(*converters, strict=True)
            width = max(widths)
            steps = (np.array(ranges) / _FULL_COUNT[width]).astype("<f4")
            self._converters.append((width, steps.tolist()))
        self._counts = [0] * len(sensors)
        self._inbox = self._outbox = b""
        self._sequence = 0
        self._levels = (False, False)
        self._presses = [0, 0, 0]
        self._buttons_due = 0.0

    def lab(self) -> dict[str, Any]:
        return {
            "devices": {self.name: {"driver": self.name, "url": self.wire.url}},
            "sensors": {sensor.name: {"device": self.name} for sensor in self.sensors},
        }

    def restart(self) -> None:
        """Lose what a reset of the microcontroller loses."""
        self._inbox = self._outbox = b""
        self._sequence = 0
        self._presses = [0, 0, 0]

    def send(self, kind: int, payload: bytes) -> None:
        """Queue one frame for the host."""
        self._sequence = (self._sequence + 1) % 256
        frame = struct.pack("BB", kind, self._sequence) + payload
        frame += struct.pack("<I", binascii.crc32(frame))
        escaped = frame.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc")
        self._outbox += b"\xc0%b\xc0" % escaped

    def receive(self) -> bool:
        data = self.wire.read()
        if data:
            self.feed(data)
            self.flush()
        return bool(data)

    def feed(self, data: bytes) -> None:
        """Take the host's bytes."""
        *frames, rest = (self._inbox + data).split(b"\xc0")
        self._inbox = rest[:4096]
        for frame in frames:
            frame = frame.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")
            # A frame with its own CRC-32 after it always leaves this residue.
            if (
                len(frame) >= 6
                and binascii.crc32(frame) == 0x2144DF1C
                and frame[0] in self.handlers
            ):
                self.handlers[frame[0]](frame[2:-4])

    def tick(self, elapsed: float) -> None:
        for number, sensor in enumerate(self.sensors):
            if self.rig.faults.fires("unplugged", sensor.name):
                self.wire.close()
            self._sample(number, sensor)
        self._buttons()
        self.flush()

    def flush(self) -> None:
        """Send the queued frames."""
        if self._outbox:
            self.wire.write(self._outbox)
            self._outbox = b""

    def _describe(self, _: bytes) -> None:
        self.send(0x81, bytes([1, len(self.sensors)]) + b"rehab-twin emulator")
        for number, sensor in enumerate(self.sensors):
            width, steps = self._converters[number]
            pairs = zip(sensor.channels, sensor.units, strict=True)
            text = "\0".join([sensor.name, *(word for pair in pairs for word in pair)])
            head = struct.pack("<BBBf", number, width, len(steps), sensor.rate or _POLL_RATE)
            self.send(0x82, head + struct.pack(f"<{len(steps)}f", *steps) + text.encode())

    def _cue(self, payload: bytes) -> None:
        if len(payload) == 8:
            self.rig.cue(int.from_bytes(payload, "little", signed=True) * 1e-6)

    def _sample(self, number: int, sensor: SensorSpec) -> None:
        faults, rows = self.rig.faults, self.rig.state.sensors[sensor.name].tolist()
        index = self._counts[number]
        if sensor.rate is None:
            rows *= math.floor(self.rig.time * _POLL_RATE + 1e-6) - index
        self._counts[number] += len(rows)
        if not rows or faults.active("silent_sensor", sensor.name):
            return
        width, steps = self._converters[number]
        full = _FULL_COUNT[width]
        counts = [value / step for row in rows for value, step in zip(row, steps, strict=True)]
        overloaded = faults.active("saturated_sensor", sensor.name) is not None
        if overloaded or not all(-full < count < full for count in counts):
            counts = [
                count if -full < count < full and not overloaded else math.copysign(full, count)
                for count in counts
            ]
            # A spike of EMG may touch the rail; on any other sensor that is an overload.
            overloaded = overloaded or sensor.rate is None
        layout = f"<BBI{len(counts)}{'h' if width == 2 else 'i'}"
        self.send(0x83, struct.pack(layout, number, overloaded, index % 2**32, *map(round, counts)))

    def _buttons(self) -> None:
        faults = self.rig.faults
        levels = (bool(faults.active("emergency_stop")), bool(faults.active("pause_button")))
        if levels == self._levels and self.rig.time < self._buttons_due:
            return
        # A pause that ends is a press of the resume button.
        pressed = (
            levels[0] > self._levels[0],
            levels[1] > self._levels[1],
            levels[1] < self._levels[1],
        )
        self._presses = [(n + new) % 256 for n, new in zip(self._presses, pressed, strict=True)]
        self._levels = levels
        self._buttons_due = self.rig.time + _BUTTON_PERIOD
        self.send(0x84, bytes([levels[0], *self._presses]))
