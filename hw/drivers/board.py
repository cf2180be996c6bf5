"""A microcontroller board that speaks our serial protocol (docs/serial-protocol.md)."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from hw.driver import Feed, Finding, Setup
from hw.drivers import framing
from hw.drivers.serial_driver import SerialDriver
from hw.links.port import Port
from hw.links.round_trip import RoundTrip
from hw.settings import SensorSettings
from robots import Cause, DeviceError, Request, SensorSpec, Settings
from robots.errors import suggest
from robots.interface import Array

VERSION = 1
DESCRIBE, CUE, PING = 0x01, 0x02, 0x03
INFO, STREAM, SAMPLES, BUTTONS, ECHO = range(0x81, 0x86)

_STOP_PRESSED = 0x01
_CLIPPED = 0x01
_LONGEST_GAP = 0.1  # s of lost samples that are filled in
_BUTTON_TIMEOUT = 0.1  # s
_BOOT_TIME = 3.0  # s; many boards restart when their port is opened
_PING_PERIOD = 0.02  # s
# How late a board with a force sensor may be, how late any other, and for how long, s.
_FORCE_DELAY, _OTHER_DELAY, _LATE_TIME = 0.03, 0.1, 0.04


class Options(Settings):
    """One board."""

    url: str = Field(min_length=1)
    """Its port, or any pyserial URL such as socket://HOST:PORT."""
    baudrate: int = Field(default=921_600, gt=0, lt=2**31)
    """Bit/s of a real serial line."""
    buttons: bool = True
    """Whether it carries the emergency-stop, pause and resume buttons."""
    dtr: bool = True
    """The level of DTR. On Windows, false keeps a board from restarting when its port is opened."""


class Sensor(SensorSettings):
    """A sensor on a board."""

    stream: str | None = None
    """The name of the board's stream. By default the sensor's own."""


@dataclass(slots=True)
class _Stream:
    spec: SensorSpec
    layout: np.dtype
    scale: Array
    feeds: list[Feed]
    next_index: int | None = None
    last: Array | None = None


class Board(SerialDriver):
    """Takes the board's streams and buttons, and sends it the exercise's clock.

    A board with more to it derives from this one, adds to `handlers`, and calls `send`.
    """

    Options = Options
    Sensor = Sensor

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.handlers: dict[int, Callable[[bytes], None]] = {
            INFO: self._on_info,
            STREAM: self._on_stream,
            SAMPLES: self._on_samples,
            BUTTONS: self._on_buttons,
            ECHO: self._on_echo,
        }
        self._decoder = framing.Decoder()
        self._sequence = 0
        self._malformed = 0
        self._info: tuple[int, int, str] | None = None
        self._streams: dict[int, _Stream] = {}
        self._presses: tuple[int, int, int] | None = None
        self._buttons_heard = self._pinged_at = -math.inf
        self._round_trip = RoundTrip([bytes([token]) for token in range(256)], setup.rate)
        self._echoes = False

    def open(self) -> list[Finding]:
        options, name = self.setup.options, self.setup.name
        self._port = Port(options.url, options.baudrate, options.dtr)

        def described(timeout: float) -> bool:
            self._poll(timeout)
            complete = self._info is not None and len(self._streams) >= self._info[1]
            return complete and (self._presses is not None or not options.buttons)

        give_up = self.clock.now() + _BOOT_TIME
        while self.clock.now() < give_up:
            self.send(PING, b"\0")  # Its echo, if the board has one, is there before Info.
            self.send(DESCRIBE)
            if self.clock.wait(described, self.clock.now() + 0.25):
                break
        if self._info is None:
            raise DeviceError(
                f"no board answers on {options.url}; check its firmware, cable and baudrate"
            )
        version, _, title = self._info
        if version != VERSION:
            raise DeviceError(
                f"the board speaks protocol {version}, not {VERSION}; update one side"
            )
        streams = {stream.spec.name: stream for stream in self._streams.values()}
        listed = ", ".join(f"{n} at {s.spec.rate:g} Hz" for n, s in streams.items())
        findings = [Finding(name, f"'{title}' on {options.url}: {listed or 'no streams'}")]
        if options.buttons and self._presses is None:
            findings.append(Finding(name, "it reports no buttons; set buttons = false", False))
        if not (self._echoes or self.setup.joints):
            text = "WARNING: its firmware answers no Ping, so a delay of its samples goes unseen"
            findings.append(Finding(name, text))
        for sensor, table in self.setup.sensors.items():
            wanted = table.stream or sensor
            if wanted in streams:
                self.feeds[sensor] = Feed(streams[wanted].spec)
                streams[wanted].feeds.append(self.feeds[sensor])
            else:
                text = f"the board has no stream '{wanted}'; {suggest(wanted, streams)}"
                findings.append(Finding(sensor, text, False))
        return findings

    def recover(self) -> list[Finding]:
        self._poll(0.0)  # Presses until now belong to the stop that is over.
        self.requests.clear()
        self._round_trip.reset()
        return super().recover()

    def request(self) -> None:
        if not self._echoes:
            return
        self._poll(0.0)  # An echo that is there belongs to the cycle before.
        self._round_trip.begin_cycle(heard=False)  # Silence shows in the samples' age.
        if self.clock.now() >= self._pinged_at + _PING_PERIOD:
            self._pinged_at = self.clock.now()
            self.send(PING, self._round_trip.ask())

    def collect(self, until: float) -> None:
        now = self.clock.now()  # Before reading, or a stall of the host would count as silence.
        self._poll(0.0)
        if not self.setup.joints:  # Those time their own polls.
            forces = any("N" in feed.spec.units for feed in self.feeds.values())
            most = _FORCE_DELAY if forces else _OTHER_DELAY
            self.limit_delay(self._round_trip.delay, most, _LATE_TIME)
        silence = now - self._buttons_heard
        if self.setup.options.buttons and silence > _BUTTON_TIMEOUT:
            self.report(
                Cause.STALE_SENSOR,
                f"{self.setup.name} has not reported its emergency stop for {_BUTTON_TIMEOUT} s",
            )

    def cue(self, time: float) -> None:
        self.send(CUE, struct.pack("<q", round(time * 1e6)))

    def send(self, kind: int, payload: bytes = b"") -> None:
        """Send one frame. It is dropped if the port has no room."""
        self._sequence += 1
        self._write(framing.encode(kind, self._sequence, payload))

    def feed(self, data: bytes) -> None:
        for kind, payload in self._decoder.feed(data):
            try:
                if handler := self.handlers.get(kind):
                    handler(payload)
            except (struct.error, ValueError):
                self._malformed += 1

    def losses(self) -> int:
        return self._decoder.lost + self._malformed

    def _on_echo(self, payload: bytes) -> None:
        self._echoes = True
        self._round_trip.answer(payload)

    def _on_info(self, payload: bytes) -> None:
        version, count = struct.unpack_from("<BB", payload)
        self._info = (version, count, payload[2:].decode())

    def _on_stream(self, payload: bytes) -> None:
        number, width, count, rate = struct.unpack_from("<BBBf", payload)
        scales = struct.unpack_from(f"<{count}f", payload, 7)
        name, *words = payload[7 + 4 * count :].decode().split("\0")
        sound = count and 0 < rate <= 1e5 and all(map(math.isfinite, scales))
        if not sound or width not in (2, 4) or len(words) != 2 * count:
            raise ValueError("not a stream's description")
        spec = SensorSpec(name, tuple(words[::2]), tuple(words[1::2]), rate)
        self._streams.setdefault(
            number, _Stream(spec, np.dtype(f"<i{width}"), np.array(scales), [])
        )

    def _on_samples(self, payload: bytes) -> None:
        number, flags, index = struct.unpack_from("<BBI", payload)
        stream = self._streams.get(number)
        if stream is None or not stream.feeds:
            return
        counts = np.frombuffer(payload, stream.layout, offset=6).reshape(-1, len(stream.scale))
        gap = 0 if stream.next_index is None else (index - stream.next_index) % 2**32
        if not len(counts) or gap >= 2**32 - len(counts):
            return  # Empty, or sent twice.
        stream.next_index = (index + len(counts)) % 2**32
        if flags & _CLIPPED:
            self.report(Cause.SENSOR_FAULT, f"{self.setup.name}: {stream.spec.name} is saturated")
            return
        samples = counts * stream.scale
        if stream.last is not None and 0 < gap <= _LONGEST_GAP * (stream.spec.rate or 0):
            # Filters count on a steady rate, so lost samples are stood in for.
            samples = np.vstack([np.tile(stream.last, (gap, 1)), samples])
        stream.last = samples[-1]
        for feed in stream.feeds:
            feed.push(samples, self.clock.now())

    def _on_buttons(self, payload: bytes) -> None:
        flags, stops, pauses, resumes = struct.unpack_from("<4B", payload)
        if not self.setup.options.buttons:
            return
        self._buttons_heard = self.clock.now()
        before = self._presses or (stops, pauses, resumes)
        self._presses = (stops, pauses, resumes)
        if flags & _STOP_PRESSED or stops != before[0]:
            self.report(Cause.EMERGENCY_STOP, f"the emergency stop on {self.setup.name} is pressed")
        if pauses != before[1]:
            self.requests.append(Request.PAUSE)
        # Only a count that went up by one: a board that restarts must not resume the exercise.
        elif resumes == (before[2] + 1) % 256:
            self.requests.append(Request.RESUME)
