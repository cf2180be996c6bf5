"""The emulated ends of cables: pseudo-terminals and loopback TCP. None of them ever blocks."""

import fcntl
import os
import socket
import struct
import termios
import tty
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

LOOPBACK = "127.0.0.1"

BOOT_TIME = 0.6
"""How long a device that DTR has reset stays in its boot loader, deaf and silent, s."""

_USB_PACKET = 62  # bytes that an FTDI chip sends without waiting for its latency timer


class Wire(ABC):
    """A byte stream to the host. What the host has no room for is lost, as on a real line.

    Attributes:
        url: What the host opens.
        delay: How long the device's bytes take to reach the host, s.
        latency_timer: How long a USB serial chip keeps a packet that is not full, s. 0 for none.
        on_reset: Called when the host resets the device by DTR. None if DTR resets nothing.
    """

    url: str

    def __init__(self) -> None:
        self.delay = self.latency_timer = 0.0
        self.on_reset: Callable[[], None] | None = None
        self._now = self._packet_sent = 0.0
        self._under_way: deque[tuple[float, bytes]] = deque()
        self._packet = b""

    def write(self, data: bytes) -> None:
        """Send to the host."""
        if self.delay or self.latency_timer or self._under_way or self._packet:
            self._under_way.append((self._now + self.delay, data))
            self.advance(self._now)
        else:
            self._deliver(data)

    def advance(self, now: float) -> None:
        """Hand the host the bytes that are due at `now`, s."""
        self._now = now
        while self._under_way and self._under_way[0][0] <= now + 1e-9:
            self._packet += self._under_way.popleft()[1]
        size = len(self._packet)
        if now - self._packet_sent < self.latency_timer - 1e-9:
            size -= size % _USB_PACKET
        else:
            self._packet_sent = now
        if size:
            self._deliver(self._packet[:size])
            self._packet = self._packet[size:]
            self._packet_sent = now

    @abstractmethod
    def descriptors(self) -> list[int]:
        """Return what to wait on for the host's bytes."""

    @abstractmethod
    def read(self) -> bytes:
        """Return all that the host has sent."""

    @abstractmethod
    def _deliver(self, data: bytes) -> None:
        """Put bytes into the host's port."""

    @abstractmethod
    def close(self) -> None:
        """Pull the plug."""


class Terminal(Wire):
    """A serial port. Its name is a link that goes with it, since the system reuses terminals.

    A pseudo-terminal has no DTR, so that line is worked out as a POSIX system drives it. Opening
    the port raises it, closing lowers it if HUPCL is set, and a rising edge resets the device.
    """

    def __init__(self, link: Path, dtr_low: bool = False) -> None:
        super().__init__()
        # Holding the host's end open too keeps the terminal alive between hosts.
        self._ends = list(os.openpty())
        tty.setraw(self._ends[1])
        settings = termios.tcgetattr(self._ends[1])
        settings[2] |= termios.HUPCL  # as on a real port
        termios.tcsetattr(self._ends[1], termios.TCSANOW, settings)
        # Packet mode tells of the flush with which a host opens the port.
        fcntl.ioctl(self._ends[0], termios.TIOCPKT, struct.pack("i", 1))
        os.set_blocking(self._ends[0], False)
        link.symlink_to(os.ttyname(self._ends[1]))
        self.url = str(link)
        self._low_when_closed = dtr_low
        self._just_opened = False
        self._booted_at = 0.0

    def descriptors(self) -> list[int]:
        return self._ends[:1]

    def read(self) -> bytes:
        data = b""
        with suppress(BlockingIOError):
            while self._ends and len(data) < 2**18:
                packet = os.read(self._ends[0], 4096)
                if packet[0] & termios.TIOCPKT_FLUSHREAD:
                    self._on_open()
                data += packet[1:]
        if data and self._just_opened:  # By its first bytes, the host has set the port up.
            self._just_opened = False
            self._low_when_closed = bool(termios.tcgetattr(self._ends[1])[2] & termios.HUPCL)
        return data if self._now >= self._booted_at else b""

    def _on_open(self) -> None:
        self._just_opened = True
        if self._low_when_closed and self.on_reset:
            self._booted_at = self._now + BOOT_TIME
            self.on_reset()

    def _deliver(self, data: bytes) -> None:
        if self._ends and self._now >= self._booted_at:
            with suppress(BlockingIOError):
                os.write(self._ends[0], data)

    def close(self) -> None:
        Path(self.url).unlink(missing_ok=True)
        while self._ends:
            os.close(self._ends.pop())


class TcpServer(Wire):
    """A device that serves one TCP client, the latest."""

    def __init__(self) -> None:
        super().__init__()
        self._listener = socket.create_server((LOOPBACK, 0))
        self._listener.setblocking(False)
        self._client: socket.socket | None = None
        self.url = f"socket://{LOOPBACK}:{self._listener.getsockname()[1]}"

    def descriptors(self) -> list[int]:
        return [s.fileno() for s in (self._listener, self._client) if s and s.fileno() >= 0]

    def read(self) -> bytes:
        with suppress(OSError):
            client, _ = self._listener.accept()
            self._drop()
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._client = client
        data = b""
        try:
            if self._client and not (data := self._client.recv(2**18)):
                self._drop()
        except BlockingIOError:
            pass
        except OSError:
            self._drop()
        return data

    def _deliver(self, data: bytes) -> None:
        if self._client:
            with suppress(OSError):
                self._client.send(data)

    def close(self) -> None:
        self._drop()
        self._listener.close()

    def _drop(self) -> None:
        if self._client:
            self._client.close()
        self._client = None
