"""CAN adapters: any python-can interface, and a quicker reader for slcan."""

import re
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hw.clock import Clock
from hw.links.port import Port
from hw.settings import BusSettings
from robots import DeviceError

Frame = tuple[int, bytes]
"""An 11-bit identifier and up to 8 bytes."""

_MOST_FRAMES = 1000  # per call, so that a flooded bus cannot hold the cycle for ever
_NAP = 2e-4  # s

_DEFAULT_BAUDRATE = 115_200
_BOOT_TIME = 2.0  # s; an adapter may restart when its port is opened
_ANSWER_TIME = 0.25  # s
_ANSWER = re.compile(rb"\a|(?<![^\r\a])\r")  # BEL refuses a command, and an empty line accepts it
_NO_UART = re.compile(r"^(socket|loop)://|ttyACM|usbmodem|/pts/|/ttys\d")


class Adapter(ABC):
    """The host's way onto a bus. Any exception from it means that the bus is lost.

    Attributes:
        damaged: Garbled lines, refusals and error frames so far.
        unsent: Frames that found no room so far.
    """

    damaged = 0
    unsent = 0

    @abstractmethod
    def send(self, frames: Sequence[Frame]) -> bool:
        """Queue frames without waiting, and say whether there was room for all."""

    @abstractmethod
    def receive(self, timeout: float) -> list[Frame]:
        """Return what has arrived, waiting at most `timeout` s if that is nothing."""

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
        options: dict[str, Any] = {"bitrate": settings.bitrate, **settings.options}
        options.pop("receive_own_messages", None)  # They would pass for an SCA's answers.
        try:
            self._bus = can.Bus(settings.channel, settings.interface, ignore_config=True, **options)
        except Exception as error:  # Vendors' back ends raise what they like.
            raise DeviceError(
                f"cannot open {settings.interface} channel {settings.channel} ({error}); check "
                "the adapter, its driver, and that the interface is up"
            ) from None

    def send(self, frames: Sequence[Frame]) -> bool:
        for number, (identifier, data) in enumerate(frames):
            message = self._can.Message(arbitration_id=identifier, data=data, is_extended_id=False)
            try:
                self._bus.send(message, timeout=0)
            except self._can.CanError:
                self.unsent += len(frames) - number
                return False
        return True

    def receive(self, timeout: float) -> list[Frame]:
        frames = []
        for _ in range(_MOST_FRAMES):
            # Never a time-out of ours: gs_usb rounds a short one to 0, which there means for ever.
            message = self._bus.recv(0)
            if message is None:
                break
            if message.is_error_frame:
                self.damaged += 1
                if self._socketcan and message.arbitration_id & self._BUS_OFF:
                    raise OSError("the controller went bus-off")
            # Elsewhere a frame that is not `is_rx` is our own echo. On SocketCAN it is from another
            # program on this computer, such as a gateway or a simulator.
            elif (message.is_rx or self._socketcan) and not (
                message.is_extended_id or message.is_remote_frame
            ):
                frames.append((message.arbitration_id, bytes(message.data)))
        if timeout and not frames:
            time.sleep(min(timeout, _NAP))
        return frames

    def close(self) -> None:
        with suppress(OSError, self._can.CanError):
            self._bus.shutdown()


def port_and_baudrate(settings: BusSettings) -> tuple[str, int]:
    """Return a bus's port, and its baud rate: from PORT@BAUD, `tty_baudrate` or the default."""
    if match := re.fullmatch(r"(.+)@(\d{1,9})", str(settings.channel)):
        return match[1], int(match[2])
    return str(settings.channel), int(settings.options.get("tty_baudrate", _DEFAULT_BAUDRATE))


def line_speed(settings: BusSettings) -> int | None:
    """Return the baud rate that limits a bus's port, or None if the port is known to have none."""
    port, baudrate = port_and_baudrate(settings)
    if port != settings.channel or "tty_baudrate" in settings.options:
        return baudrate
    if Path(port).is_absolute():
        device = Path(port).resolve()
        port = str(device)
        if not device.exists() and not device.name.startswith("tty"):
            return None  # A link to a device that is unplugged, which opening will report.
    return None if _NO_UART.search(port) else baudrate


class SlcanParser:
    """Finds frames in an slcan adapter's text. A damaged line costs that line alone.

    Attributes:
        damaged: Garbled lines so far.
        refused: Commands and frames that the adapter has refused so far.
    """

    _FRAME = re.compile(rb"t([0-7][0-9A-Fa-f]{2})([0-8])([0-9A-Fa-f]*)")
    _OTHER = re.compile(rb"[zZ]?|[TrRVvNF][0-9A-Za-z]*")  # answers, and frames that we do not use
    _LONGEST = 32

    def __init__(self) -> None:
        self._rest = b""
        self.damaged = self.refused = 0

    def feed(self, data: bytes) -> list[Frame]:
        """Take the next bytes, and return the frames that they complete."""
        self.refused += data.count(b"\a")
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

    def __init__(self, settings: BusSettings, clock: Clock | None = None) -> None:
        options, clock = settings.options, clock or Clock()
        url, baudrate = port_and_baudrate(settings)
        self._port = Port(url, baudrate, rtscts=bool(options.get("rtscts", False)))
        self._parser = SlcanParser()
        self._rest_of_line = b""
        self._refusals_told = 0
        try:
            clock.sleep_until(clock.now() + float(options.get("sleep_after_open", 0)))
            answers = self._open_channel(settings.bitrate, clock)
            # The answers before these mean nothing: closing a closed channel is refused.
            if b"\a" in answers[-2:]:
                raise OSError(f"it refuses to open the bus at {settings.bitrate} bit/s")
        except OSError as error:
            self._port.close()
            raise DeviceError(
                f"the slcan adapter on {url} failed ({error}); check the bit rate, and plug it anew"
            ) from None

    def _open_channel(self, bitrate: int, clock: Clock) -> list[bytes]:
        """Repeat the commands until they are answered. Some adapters never answer, and obey."""
        commands = b"\rC\rS%d\rO\r" % self.BITRATES.index(bitrate)
        heard = bytearray()

        def answered(timeout: float) -> bool:
            heard.extend(self._port.read(timeout))
            return len(_ANSWER.findall(heard)) >= commands.count(b"\r")

        give_up = clock.now() + _BOOT_TIME + _ANSWER_TIME
        while clock.now() < give_up:
            heard.clear()
            self._port.write(commands)
            clock.wait(answered, clock.now() + _ANSWER_TIME)
            # Fewer are from an adapter that woke halfway through the commands.
            if len(_ANSWER.findall(heard)) >= 3:
                break
        return [bytes(answer) for answer in _ANSWER.findall(heard)]

    def send(self, frames: Sequence[Frame]) -> bool:
        lines = "".join([f"t{i:03X}{len(data)}{data.hex().upper()}\r" for i, data in frames])
        # A line that a full queue cut short is sent to its end. Some adapters check no length, and
        # would fill a short line up with old bytes.
        rest = self._rest_of_line
        text = rest + lines.encode()
        count = self._port.write(text)
        begun = max(count, len(rest))
        end = text.index(b"\r", begun - 1) + 1 if begun else 0
        self._rest_of_line = text[count:end]
        self.unsent += text.count(b"\r", end)
        # An adapter whose own queue is full says so afterwards.
        refused = self._parser.refused > self._refusals_told
        self._refusals_told = self._parser.refused
        return count == len(text) and not refused

    def receive(self, timeout: float) -> list[Frame]:
        data = self._port.read(timeout)
        frames = self._parser.feed(data) if data else []
        self.damaged = self._parser.damaged + self._parser.refused
        return frames

    def close(self) -> None:
        with suppress(OSError):
            self._port.write(self._rest_of_line + b"C\r")
        self._port.close()
