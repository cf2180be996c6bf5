"""What the drivers of devices on a serial port or a pyserial URL have in common."""

from abc import abstractmethod
from typing import ClassVar

from hw.driver import SensorDriver, Setup
from hw.links.port import Port
from robots import Cause


class SerialDriver(SensorDriver):
    """`open` sets `_port`. A port that fails later becomes a fault, and raises nothing."""

    _UNPLUGGED: ClassVar[Cause] = Cause.SENSOR_FAULT

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._port: Port | None = None

    @abstractmethod
    def feed(self, data: bytes) -> None:
        """Act on the device's bytes, which may be none."""

    def close(self) -> None:
        if self._port is not None:
            self._port.close()
            self._port = None

    def _poll(self, timeout: float) -> None:
        if self._port is not None:
            try:
                self.feed(self._port.read(timeout))
            except OSError as error:
                self._unplugged(error)

    def _write(self, data: bytes) -> None:
        if self._port is not None:
            try:
                self._port.write(data)
            except OSError as error:
                self._unplugged(error)

    def _unplugged(self, error: OSError) -> None:
        self.report(self._UNPLUGGED, f"{self.setup.name} was unplugged ({error})")
