"""The emulated ends of cables: pseudo-terminals and loopback TCP. None of them ever blocks."""

import os
import socket
import tty
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path

LOOPBACK = "127.0.0.1"


class Wire(ABC):
    """A byte stream to the host. What the host has no room for is lost, as on a real line.

    Attributes:
        url: What the host opens.
    """

    url: str

    @abstractmethod
    def descriptors(self) -> list[int]:
        """Return what to wait on for the host's bytes."""

    @abstractmethod
    def read(self) -> bytes:
        """Return all that the host has sent."""

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Send to the host."""

    @abstractmethod
    def close(self) -> None:
        """Pull the plug."""


class Terminal(Wire):
    """A serial port. Its name is a link that goes with it, since the system reuses terminals."""

    def __init__(self, link: Path) -> None:
        # Holding the host's end open too keeps the terminal alive between hosts.
        self._ends = list(os.openpty())
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        link.symlink_to(os.ttyname(self._ends[1]))
        self.url = str(link)

    def descriptors(self) -> list[int]:
        return self._ends[:1]

    def read(self) -> bytes:
        data = b""
        try:
            while self._ends and len(data) < 2**18:
                data += os.read(self._ends[0], 4096)
        except BlockingIOError:
            pass
        return data

    def write(self, data: bytes) -> None:
        if self._ends:
            with suppress(BlockingIOError):
                os.write(self._ends[0], data)

    def close(self) -> None:
        Path(self.url).unlink(missing_ok=True)
        while self._ends:
            os.close(self._ends.pop())


class TcpServer(Wire):
    """A device that serves one TCP client, the latest."""

    def __init__(self) -> None:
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

    def write(self, data: bytes) -> None:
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
