"""An ATI Net F/T force and torque sensor: its calibration over HTTP, its RDT stream over UDP."""

import http.client
import math
import re
import select
import socket
import struct
from contextlib import closing, suppress

import numpy as np
from pydantic import Field

from hw.driver import Feed, Finding, SensorDriver, Setup
from robots import Cause, DeviceError, InputError, Settings
from robots.interface import WRENCH, Array

START = struct.pack(">HHI", 0x1234, 0x0002, 0)
STOP = struct.pack(">HHI", 0x1234, 0x0000, 0)
RECORD = struct.Struct(">III6i")

_HEALTHY = (0, 0x80010000)  # The second is a latched threshold, which is only a warning.
_SATURATED = 1 << 17
_MOST_DATAGRAMS = 2000
_INTERNAL_RATE = 7000  # Hz, at which a box counts its samples
_CLOCK_ERROR = 0.01  # share by which the box may count more slowly than it says
_SLOWEST_STREAM = 100  # Hz
_FRESH, _LONGEST_DELAY = 0.01, 0.03  # s
_LBF, _KGF = 4.4482216152605, 9.80665
_FORCE_UNITS = {"n": 1.0, "kn": 1e3, "lbf": _LBF, "klbf": 1e3 * _LBF, "kgf": _KGF, "gf": _KGF / 1e3}
_TORQUE_UNITS = {
    "nm": 1.0,
    "nmm": 1e-3,
    "knm": 1e3,
    "lbfin": _LBF * 0.0254,
    "lbfft": _LBF * 0.3048,
    "kgfcm": _KGF / 100,
}


def _fields(page: bytes) -> dict[str, str]:
    return dict(re.findall(r"<(\w{1,20})>([^<]{0,200})</", page.decode("latin-1")))


def parse_stream(page: bytes) -> tuple[float | None, bool]:
    """Return the stream's rate in Hz, if the page has it, and whether a software bias is set."""
    fields = _fields(page)
    rate = re.fullmatch(r"\s*([1-9]\d*(\.\d*)?)\s*", fields.get("comrdtrate", ""))
    return float(rate[1]) if rate else None, bool(re.search("[1-9]", fields.get("setbias", "")))


def parse_calibration(page: bytes) -> tuple[str, Array]:
    """Return the product's name and the N or N m per count, (6,), from `netftapi2.xml`."""
    fields = _fields(page)
    scales = []
    for counts, unit, units in (
        ("cfgcpf", "scfgfu", _FORCE_UNITS),
        ("cfgcpt", "scfgtu", _TORQUE_UNITS),
    ):
        try:
            scale = units[re.sub("[^a-z]", "", fields[unit].lower())] / float(fields[counts])
        except (KeyError, ValueError, ZeroDivisionError):
            scale = math.nan
        if not 0 < scale < math.inf:
            raise DeviceError(
                f"its calibration gives {fields.get(counts)!r} counts per {fields.get(unit)!r}; "
                "check that this is a Net F/T, and the units on its configuration page"
            )
        scales += [scale] * 3
    return fields.get("prodname", "Net F/T").strip(), np.array(scales)


class Options(Settings):
    """One Net F/T box."""

    host: str = Field(min_length=1)
    """Its address."""
    port: int = Field(default=49152, ge=1, le=65535)
    """UDP port of its RDT stream."""
    http_port: int = Field(default=80, ge=1, le=65535)
    """Port of its web pages."""


class NetFt(SensorDriver):
    """Keeps the box's newest record. It never sets the bias: a limb may be resting there."""

    Options = Options

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if len(setup.sensors) != 1:
            raise InputError(
                f"devices.{setup.name} serves {len(setup.sensors)} sensors; a Net F/T is one"
            )
        self._feed = Feed(WRENCH)
        self._socket: socket.socket | None = None
        self._sequence: int | None = None
        self._sample: int | None = None
        self._lost = 0
        self._rate: float | None = None
        self._lag = 0.0
        self._timed: tuple[float, int, int] | None = None  # a record's arrival, sequence and sample

    def open(self) -> list[Finding]:
        options = self.setup.options
        try:
            web = http.client.HTTPConnection(options.host, options.http_port, timeout=3)
            with closing(web):
                web.request("GET", "/netftapi2.xml")
                page = web.getresponse().read(2**18)
            product, self._scale = parse_calibration(page)
            self.close()
            self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            self._socket.connect((options.host, options.port))
            self._socket.setblocking(False)
            self._socket.send(START)
        except (OSError, UnicodeError, http.client.HTTPException) as error:
            raise DeviceError(
                f"no Net F/T answers at {options.host} ({error}); check its cable and address"
            ) from None
        self._sequence = self._timed = None
        self._lag = 0.0
        self.feeds = dict.fromkeys(self.setup.sensors, self._feed)
        text = f"{product} at {options.host}, {1 / self._scale[0]:.6g} counts a newton"
        return [Finding(self.setup.name, text), *self._check_stream(page)]

    def _check_stream(self, page: bytes) -> list[Finding]:
        name, findings = self.setup.name, []
        self._rate, biased = parse_stream(page)
        if self._rate is None:
            findings.append(Finding(name, "WARNING: it does not tell its RDT output rate"))
        elif self._rate < self.setup.rate:
            usable = self._rate >= _SLOWEST_STREAM
            text = (
                f"its RDT output rate is {self._rate:g} Hz, which makes a force up to "
                f"{1e3 / self._rate:.0f} ms old; set {self.setup.rate:g} Hz or more on its web page"
            )
            findings.append(Finding(name, "WARNING: " * usable + text, usable))
        if biased:
            text = (
                "it has a software bias, which hides the load that it bore when that was set; "
                "set the bias to 0 on its web page, and give the sensor's `zero` in the lab file"
            )
            findings.append(Finding(name, text, False))
        return findings

    def recover(self) -> list[Finding]:
        # A box that has restarted streams to nobody, and another program may have set a bias.
        findings = self.open()
        return super().recover() + findings

    def collect(self, until: float) -> None:
        def fresh(timeout: float) -> bool:
            assert self._socket is not None
            select.select([self._socket], [], [], timeout)
            return self._drain() and self._lag <= _FRESH

        # A socket that was not read for long has kept the oldest records, and dropped the newest.
        if self._drain():
            if self._lag > _FRESH:
                self.clock.wait(fresh, until)
            self.limit_delay(self._lag, _LONGEST_DELAY, 0.0)

    def _drain(self) -> bool:
        """Hand on the newest record that has come, and say whether there was one."""
        assert self._socket is not None
        newest = None
        try:
            for _ in range(_MOST_DATAGRAMS):
                newest = self.take(self._socket.recv(2048)) or newest
        except BlockingIOError:
            pass
        except OSError as error:
            self.report(Cause.SENSOR_FAULT, f"{self.setup.name}: the stream broke off ({error})")
        if newest:
            # After reading. Before it, a stall in between would pass for a lasting delay.
            now = self.clock.now()
            self._time_record(now)
            self._feed.push(np.array([newest]) * self._scale, now - self._lag)
        return bool(newest)

    def _time_record(self, now: float) -> None:
        """Work out how much later than the quickest so far the newest record came."""
        assert self._sequence is not None and self._sample is not None
        if self._timed is not None:
            then, sequence, sample = self._timed
            # By either counter. One that starts anew gives a long time, and so no lag.
            passed = max(
                (self._sample - sample) % 2**32 / _INTERNAL_RATE,
                (self._sequence - sequence) % 2**32 / (self._rate or _INTERNAL_RATE),
            )
            self._lag = max(0.0, self._lag + now - then - passed * (1 + _CLOCK_ERROR))
        self._timed = (now, self._sequence, self._sample)

    def take(self, datagram: bytes) -> tuple[int, ...] | None:
        """Return the counts of a datagram's newest record that is both new and healthy."""
        if not datagram or len(datagram) % RECORD.size:
            self._lost += 1
            return None
        newest = None
        for sequence, sample, status, *counts in RECORD.iter_unpack(datagram):
            step = 1 if self._sequence is None else (sequence - self._sequence) % 2**32
            if step == 0 or (step > 2**32 - 64 and sequence != 1):
                continue  # Repeated, or overtaken on the way.
            self._lost += step - 1 if step < 2**16 else 0
            self._sequence = sequence
            if status not in _HEALTHY:
                what = "is saturated" if status & _SATURATED else "reports an error"
                self.report(Cause.SENSOR_FAULT, f"{self.setup.name} {what} (status {status:08X})")
            elif sample != self._sample:  # A stalled converter must show as a growing age.
                self._sample, newest = sample, tuple(counts)
        return newest

    def losses(self) -> int:
        return self._lost

    def close(self) -> None:
        if self._socket is not None:
            with suppress(OSError), self._socket:
                self._socket.send(STOP)
            self._socket = None
