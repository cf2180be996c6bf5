"""CAN adapters: any python-can interface, and a quicker reader for slcan."""

import re
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress

from hw.links.port import Port
from hw.settings import BusSettings
from robots import DeviceError

Frame = tuple[int, bytes]
"""An 11-bit identifier and up to 8 bytes."""

_MOST_FRAMES = 1000  # per call, so that a flooded bus cannot hold the cycle for ever


class Adapter(ABC):
    """The host's way onto a bus. Any exception from it means that the bus is lost.

    Attributes:
        damaged: Garbled lines and error frames so far.
    """

    damaged = 0

    @abstractmethod
    def send(self, frames: Sequence[Frame]) -> bool:
        """Queue frames without waiting, and say whether there was room for all."""

    @abstractmethod
    def receive(self, timeout: float) -> list[Frame]:
        """Return what has arrived, waiting up to `timeout` s if that is nothing."""

    @abstractmethod
    def close(self) -> None:
        """Leave the bus."""


class PythonCan(Adapter):
    """An interface of python-can, read on the caller's thread."""

    _BUS_OFF = 0x40  # in the identifier of a SocketCAN error frame

    def __init__(self, settings: BusSettings) -> None:
        import can

        self._can = can
        self._socketcan = settings.interface == "socketcan"
        try:
            self._bus = can.Bus(
                settings.channel,
                settings.interface,
                ignore_config=True,
                **{"bitrate": settings.bitrate, **settings.options},  # type: ignore[arg-type]
            )
        except Exception as error:  # Vendors' back ends raise what they like.
            raise DeviceError(
                f"cannot open {settings.interface} channel {settings.channel} ({error}); check "
                "the adapter, its driver, and that the interface is up"
            ) from None

    def send(self, frames: Sequence[Frame]) -> bool:
        try:
            for identifier, data in frames:
                message = self._can.Message(
                    arbitration_id=identifier, data=data, is_extended_id=False
                )
                self._bus.send(message, timeout=0)
        except self._can.CanError:
            return False
        return True

    def receive(self, timeout: float) -> list[Frame]:
        frames = []
        for _ in range(_MOST_FRAMES):
            message = self._bus.recv(timeout)
            timeout = 0.0
            if message is None:
                break
            if message.is_error_frame:
                self.damaged += 1
                if self._socketcan and message.arbitration_id & self._BUS_OFF:
                    raise OSError("the controller went bus-off")
            elif message.is_rx and not (message.is_extended_id or message.is_remote_frame):
                frames.append((message.arbitration_id, bytes(message.data)))
        return frames

    def close(self) -> None:
        with suppress(OSError, self._can.CanError):
            self._bus.shutdown()


class SlcanParser:
    """Finds frames in an slcan adapter's text. A damaged line costs that line alone."""

    _FRAME = re.compile(rb"t([0-7][0-9A-Fa-f]{2})([0-8])([0-9A-Fa-f]*)")
    _OTHER = re.compile(rb"[zZ]?|[TrRVvNF][0-9A-Za-z]*")  # answers, and frames that we do not use
    _LONGEST = 32

    def __init__(self) -> None:
        self._rest = b""
        self.damaged = 0

    def feed(self, data: bytes) -> list[Frame]:
        """Take the next bytes, and return the frames that they complete."""
        *lines, rest = (self._rest + data).replace(b"\a", b"\r").split(b"\r")
        self._rest = rest[: self._LONGEST]
        frames = []
        for line in lines:
            match = self._FRAME.fullmatch(line)
            digits = 2 * int(match[2]) if match else 0
            # An adapter may append a time stamp of four digits.
            if match and len(match[3]) - digits in (0, 4):
                frames.append((int(match[1], 16), bytes.fromhex(match[3][:digits].decode())))
            elif not self._OTHER.fullmatch(line):
                self.damaged += 1
        return frames


class Slcan(Adapter):
    """An slcan adapter, with the options of python-can's.

    python-can's own reads a byte at a time, drains the port after each frame, and raises on a
    garbled line, none of which suits a control cycle.
    """

    BITRATES = (10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 750_000, 1_000_000)
    OPTIONS = ("tty_baudrate", "rtscts", "sleep_after_open")

    def __init__(self, settings: BusSettings) -> None:
        options = settings.options
        self._port = Port(
            str(settings.channel),
            int(options.get("tty_baudrate", 115_200)),
            rtscts=bool(options.get("rtscts", False)),
        )
        self._parser = SlcanParser()
        time.sleep(float(options.get("sleep_after_open", 0)))
        self._cut = False
        self._port.write(b"\rC\rS%d\rO\r" % self.BITRATES.index(settings.bitrate))

    def send(self, frames: Sequence[Frame]) -> bool:
        text = "".join([f"t{i:03X}{len(data)}{data.hex().upper()}\r" for i, data in frames])
        # End a line that a full queue cut short, or it would swallow the next one.
        self._cut = not self._port.write(b"\r" * self._cut + text.encode())
        return not self._cut

    def receive(self, timeout: float) -> list[Frame]:
        data = self._port.read(timeout)
        frames = self._parser.feed(data) if data else []
        self.damaged = self._parser.damaged
        return frames

    def close(self) -> None:
        with suppress(OSError):
            self._port.write(b"\rC\r")
        self._port.close()
