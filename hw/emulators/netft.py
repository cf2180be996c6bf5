"""ATI Net F/T boxes: a calibration page over HTTP, and RDT records over UDP."""

import math
import socket
import struct
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from typing import Any

import numpy as np

from hw.emulators.rig import TICK, EmulatedRig, Emulator
from hw.emulators.wires import LOOPBACK
from robots import InputError, SensorSpec
from robots.interface import WRENCH, Array

_HEADER = 0x1234
_STOP, _STREAM, _BUFFERED, _SET_BIAS = 0x0000, 0x0002, 0x0003, 0x0042
_SATURATED = 0x80020000
_INTERNAL_RATE = 7000  # Hz
_BUFFER = 10  # records in a datagram of the buffered stream

# A sensor with the ranges of a Mini45, calibrated in N and N mm.
_RANGE = np.array([290.0, 290.0, 580.0, 20.0, 20.0, 20.0])
_COUNTS = np.repeat([1e6, 1e3 * 1e3], 3)
_PAGE = """<?xml version="1.0" encoding="UTF-8"?>
<netft><prodname>Net F/T emulator</prodname><comrdtrate>{rate}</comrdtrate>
<cfgcpf>1000000</cfgcpf><cfgcpt>1000</cfgcpt><scfgfu>N</scfgfu><scfgtu>Nmm</scfgtu>
<setbias>{bias}</setbias></netft>
"""
_GAUGE_COUNT = 0.01  # N or N m that a count of the page's bias stands for

# How it is mounted, in the frame of the plant's wrench, and what hangs on it.
_YAW = math.radians(30)
_ORIGIN = np.array([0.0, 0.0, -0.03])
_MASS, _CENTRE = 0.35, np.array([0.004, 0.0, -0.012])
_OFFSET = np.array([1.8, -2.6, 4.1, 0.03, -0.05, 0.02])


class _Pages(BaseHTTPRequestHandler):
    timeout = 2

    def __init__(self, page: Callable[[], bytes], *arguments: Any) -> None:
        self._page = page
        super().__init__(*arguments)

    def do_GET(self) -> None:
        if self.path != "/netftapi2.xml":
            self.send_error(404)
            return
        page = self._page()
        self.send_response(200)
        self.send_header("Content-Type", "text/xml")
        self.send_header("Content-Length", str(len(page)))
        self.end_headers()
        self.wfile.write(page)

    def log_message(self, *_: Any) -> None:
        pass


def _at_the_sensor(force: Array, moment: Array) -> Array:
    """Restate a wrench about the tool's origin in the sensor's axes, about its own."""
    c, s = math.cos(_YAW), math.sin(_YAW)
    turn = np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]])
    return np.concatenate([turn @ force, turn @ (moment - np.cross(_ORIGIN, force))])


class _Box:
    """One box.

    Attributes:
        rate: Of its stream, Hz; at most one record a tick.
        delay: How long its datagrams take to reach the host, s.
    """

    def __init__(self, rig: EmulatedRig, sensor: SensorSpec) -> None:
        if sensor.units != WRENCH.units:
            raise InputError(f"emulator.devices.{sensor.name}: netft is a six-axis force sensor")
        self._rig = rig
        self._sensor = sensor
        self._mass = _MASS if rig.mechanics.rotation else 0.0
        self._wrench = np.array([_at_the_sensor(row[:3], row[3:]) for row in np.eye(6)])
        weights = -9.81 * self._mass * np.eye(3)
        self._weight = np.array([_at_the_sensor(w, np.cross(_CENTRE, w)) for w in weights])
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind((LOOPBACK, 0))
        self.socket.setblocking(False)
        self._web = HTTPServer((LOOPBACK, 0), partial(_Pages, self._page))
        threading.Thread(target=self._web.serve_forever, args=(0.05,), daemon=True).start()
        self._client: tuple[str, int] | None = None
        self._left = math.inf
        self._sequence = 0
        self._batch = 1
        self._records: list[bytes] = []
        self._load = self._bias = np.zeros(6)
        self.rate = round(1 / TICK)
        self.delay = 0.0
        self._period = 0  # of the stream, in which the last record was sent
        self._under_way: deque[tuple[float, bytes, tuple[str, int]]] = deque()

    def _page(self) -> bytes:
        bias = ";".join(str(round(value / _GAUGE_COUNT)) for value in self._bias)
        return _PAGE.format(rate=self.rate, bias=bias).encode()

    def lab(self) -> tuple[dict[str, Any], dict[str, Any]]:
        ports = {"port": self.socket.getsockname()[1], "http_port": self._web.server_port}
        mount = {"rpy": [0.0, 0.0, _YAW], "origin": _ORIGIN.tolist()}
        mount |= {"mass": self._mass, "centre": _CENTRE.tolist()}
        sensor = {"zero": _OFFSET.tolist(), "mount": mount}
        if self._sensor.channels != WRENCH.channels:
            sensor["channels"] = list(WRENCH.channels)
        return {"driver": "netft", "host": LOOPBACK, **ports}, sensor

    def receive(self) -> None:
        with suppress(OSError):
            while True:
                request, sender = self.socket.recvfrom(64)
                if len(request) == 8:
                    self._obey(*struct.unpack(">HHI", request), sender=sender)

    def _obey(self, header: int, command: int, count: int, *, sender: tuple[str, int]) -> None:
        if header != _HEADER:
            return
        if command in (_STREAM, _BUFFERED):
            self._client, self._left, self._sequence = sender, count or math.inf, 0
            self._batch, self._records = (_BUFFER if command == _BUFFERED else 1), []
        elif command == _STOP:
            self._client = None
        elif command == _SET_BIAS:
            self._bias = self._measure()

    def _measure(self) -> Array:
        rig, name = self._rig, self._sensor.name
        if not rig.faults.active("frozen_sensor", name):
            self._load = rig.state.sensors[name][-1] @ self._wrench + _OFFSET
            if rig.mechanics.rotation:
                self._load += rig.mechanics.rotation(name, rig.state.position)[2] @ self._weight
        return self._load

    def tick(self) -> None:
        now = self._rig.time + 1e-9
        if (period := math.floor(now * self.rate)) != self._period:
            self._period = period
            self._record()
        while self._under_way and self._under_way[0][0] <= now:
            _, datagram, client = self._under_way.popleft()
            with suppress(OSError):
                self.socket.sendto(datagram, client)

    def _record(self) -> None:
        faults, name = self._rig.faults, self._sensor.name
        cut = faults.active("silent_sensor", name) or faults.active("unplugged", name)
        if self._client is None or cut:
            return
        load, status = self._measure(), 0
        if faults.active("saturated_sensor", name):
            load = load + 3 * _RANGE
        if not (np.abs(load) < _RANGE).all():
            load, status = np.nan_to_num(load).clip(-_RANGE, _RANGE), _SATURATED
        self._sequence += 1
        self._left -= 1
        sample = round((self._rig.time + self._rig.lost) * _INTERNAL_RATE) % 2**32
        counts = ((load - self._bias) * _COUNTS).astype(">i4").tobytes()
        self._records.append(struct.pack(">III", self._sequence % 2**32, sample, status) + counts)
        if len(self._records) >= self._batch or not self._left:
            due = self._rig.time + self.delay
            self._under_way.append((due, b"".join(self._records), self._client))
            self._records = []
        if not self._left:
            self._client = None

    def close(self) -> None:
        self._web.shutdown()
        self._web.server_close()
        self.socket.close()


class NetFtBoxes(Emulator):
    """One box for each force sensor. Each is turned, offset and loaded with a handle."""

    reads_sensors = True

    def __init__(
        self, rig: EmulatedRig, joints: Sequence[int], sensors: Sequence[SensorSpec]
    ) -> None:
        super().__init__(rig, joints, sensors)
        self.boxes = {sensor.name: _Box(rig, sensor) for sensor in sensors}

    def lab(self) -> dict[str, Any]:
        table: dict[str, Any] = {"devices": {}, "sensors": {}}
        for name, box in self.boxes.items():
            device, sensor = box.lab()
            table["devices"][f"{name}_box"] = device
            table["sensors"][name] = {"device": f"{name}_box", **sensor}
        return table

    def descriptors(self) -> list[int]:
        return [box.socket.fileno() for box in self.boxes.values()]

    def receive(self) -> bool:
        for box in self.boxes.values():
            box.receive()
        return False

    def tick(self, elapsed: float) -> None:
        for box in self.boxes.values():
            box.tick()

    def close(self) -> None:
        for box in self.boxes.values():
            box.close()
