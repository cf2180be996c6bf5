"""The driver: one band's notifications, as the sensors `band_SEGMENT` and `imu_SEGMENT`."""

import math
import re
from collections.abc import Callable

import numpy as np
from pydantic import Field, field_validator

from hw.driver import Feed, Finding, Setup
from hw.drivers.myo.link import EMG, IMU, Link
from hw.drivers.serial_driver import SerialDriver
from hw.links.port import Port
from robots import Cause, DeviceError, InputError, SensorSpec, Settings
from robots.interface import Array

_BAUDRATE = 115_200  # A USB dongle ignores it.
_EMG_RATE, _IMU_RATE = 200.0, 50.0  # Hz
# The band sends quaternion, acceleration and angular rate; a scenario has the quaternion last.
_IMU_ORDER = [4, 5, 6, 7, 8, 9, 0, 1, 2, 3]
_IMU_STEPS = np.repeat([9.80665 / 2048, math.radians(1 / 16), 1 / 16384], [3, 3, 4])
_UNIT_NORM = 0.05  # by which a quaternion's squared length may differ from 1
_STUCK_TIME = 0.1  # s for which a sensor may stay at its limit, or repeat itself exactly
_FIND_TIME, _SCAN_TIME = 5.0, 1.0  # s
_LOW_BATTERY = 10  # %


class Options(Settings):
    """One armband, with a dongle of its own."""

    url: str = Field(min_length=1)
    """The dongle's port, or any pyserial URL."""
    address: str | None = None
    """The band's Bluetooth address. Leave it out, and `twin doctor` lists the bands in range."""

    @field_validator("address")
    @classmethod
    def _is_an_address(cls, address: str | None) -> str | None:
        if address is not None and not re.fullmatch(r"[0-9A-Fa-f]{2}(:[0-9A-Fa-f]{2}){5}", address):
            raise ValueError("should be six bytes, such as C8:2F:84:E5:88:AF")
        return address


def _spec(sensor: str) -> SensorSpec:
    kind, _, segment = sensor.partition("_")
    if kind == "band" and segment:
        channels = tuple(f"emg.{segment}_{pod}" for pod in range(1, 9))
        return SensorSpec(sensor, channels, ("counts",) * 8, _EMG_RATE)
    if kind == "imu" and segment:
        parts = (("accel", "xyz", "m/s^2"), ("gyro", "xyz", "rad/s"), ("quat", "wxyz", "1"))
        names = [(f"{part}.{segment}_{x}", unit) for part, axes, unit in parts for x in axes]
        return SensorSpec(sensor, tuple(n for n, _ in names), tuple(u for _, u in names), _IMU_RATE)
    raise InputError(
        f"sensors.{sensor}: a Myo serves only band_SEGMENT and imu_SEGMENT, such as band_forearm; "
        "name another device"
    )


class Myo(SerialDriver):
    """A band that is lost only falls silent, so its readings age while the link is made anew."""

    Options = Options

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.feeds = {sensor: Feed(_spec(sensor)) for sensor in setup.sensors}
        segments = sorted({sensor.partition("_")[2] for sensor in setup.sensors})
        if len(segments) > 1:
            raise InputError(
                f"devices.{setup.name} is given sensors on {' and '.join(segments)}, and a band "
                "sits in one place; add a device for each"
            )
        self._feeds = {feed.spec.rate: feed for feed in self.feeds.values()}
        self.link = Link(setup.options.address, self.clock, self._write, self._on_value)
        self._last_emg: tuple[int, float, Array] | None = None
        self._last_imu = b""
        self._stuck: dict[str, int] = {}
        self._lost = 0

    def open(self) -> list[Finding]:
        options, link, name = self.setup.options, self.link, self.setup.name
        self._port = Port(options.url, _BAUDRATE)
        if options.address is None or not self._wait(lambda: link.streaming, _FIND_TIME):
            raise DeviceError(self._not_found())
        assert link.firmware is not None and link.battery is not None
        version = ".".join(map(str, link.firmware))
        findings = [
            Finding(name, f"Myo {options.address}, firmware {version}, battery {link.battery}%")
        ]
        if link.firmware[0] < 1:
            findings.append(Finding(name, "raw EMG needs firmware 1; update the band", False))
        if link.battery < _LOW_BATTERY:
            findings.append(Finding(name, "its battery is nearly empty; charge it", False))
        return findings

    def collect(self, until: float) -> None:
        self._poll(0.0)

    def feed(self, data: bytes) -> None:
        self.link.feed(data)

    def losses(self) -> int:
        return self._lost + self.link.parser.damaged

    def close(self) -> None:
        self.link.hang_up()
        super().close()

    def _not_found(self) -> str:
        options, link = self.setup.options, self.link
        problem = link.problem or "it does not answer"
        link.scan()
        self._wait(lambda: False, _SCAN_TIME)
        if not link.dongle_answers:
            return f"no BLED112 dongle answers on {options.url}; check the port's name"
        free = f"bands in range: {', '.join(sorted(link.heard)) or 'none'}"
        if options.address is None:
            return f"set devices.{self.setup.name}.address to one of the {free}"
        return (
            f"no link to the band {options.address} ({problem}); move it to wake it, and see that "
            f"no other program has it; {free}"
        )

    def _wait(self, done: Callable[[], bool], seconds: float) -> bool:
        def poll(timeout: float) -> bool:
            self._poll(min(timeout, 0.05))
            return done() or bool(self.faults)

        self.clock.wait(poll, self.clock.now() + seconds)
        return done()

    def _on_value(self, handle: int, value: bytes) -> None:
        if handle in EMG and len(value) == 16:
            self._on_emg(EMG.index(handle), np.frombuffer(value, "i1").reshape(2, 8).astype(float))
        elif handle == IMU and len(value) == 20:
            self._on_imu(value)

    def _on_emg(self, turn: int, samples: Array) -> None:
        now = self.clock.now()
        self._watch("has saturated EMG", np.abs(samples).min() >= 127, _EMG_RATE / 2)
        # The four handles take turns, which is the only sign of a loss.
        if self._last_emg is not None and (missed := (turn - self._last_emg[0] - 1) % 4):
            _, then, last = self._last_emg
            self._lost += missed
            # Filters count on a steady rate. Never stand in for more than the time allows.
            missed = min(missed, math.ceil((now - then) * _EMG_RATE / 2))
            samples = np.vstack([np.tile(last, (2 * missed, 1)), samples])
        self._last_emg = (turn, now, samples[-1])
        if feed := self._feeds.get(_EMG_RATE):
            feed.push(samples, now)

    def _on_imu(self, value: bytes) -> None:
        counts = np.frombuffer(value, "<i2")[_IMU_ORDER].astype(float)
        sample, railed = counts * _IMU_STEPS, np.abs(counts[:6]).max() >= 32000
        self._watch("has a saturated IMU", railed, _IMU_RATE)
        self._watch("has a frozen IMU", value == self._last_imu and not railed, _IMU_RATE)
        self._last_imu = value
        # With no checksum, this is what keeps a damaged packet from turning the robot.
        if abs(sample[6:] @ sample[6:] - 1) > _UNIT_NORM:
            self._lost += 1
        elif feed := self._feeds.get(_IMU_RATE):
            feed.push(sample[None], self.clock.now())

    def _watch(self, what: str, present: bool, rate: float) -> None:
        self._stuck[what] = self._stuck.get(what, 0) + 1 if present else 0
        if self._stuck[what] >= _STUCK_TIME * rate:
            self.report(Cause.SENSOR_FAULT, f"the band {self.setup.name} {what}")
