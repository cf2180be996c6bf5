"""A serial port or pyserial URL that never blocks the control cycle."""

import select
import socket
import sys
import time
from contextlib import suppress
from typing import Any

import serial

from robots import DeviceError

_CHUNK = 4096
_MOST_CHUNKS = 64  # A device that floods the port must not hold the cycle for ever.


class Port:
    """A byte stream to a device. Reading and writing raise `OSError` once it is gone."""

    def __init__(self, url: str, baudrate: int, dtr: bool = True, **options: Any) -> None:
        """Open the port, with DTR at the level `dtr`."""
        try:
            self._serial = serial.serial_for_url(
                url, baudrate=baudrate, timeout=0, exclusive=True, do_not_open=True, **options
            )
            self._serial.dtr = dtr
            self._serial.open()
        except (OSError, ValueError, TypeError) as error:
            raise DeviceError(
                f"cannot open {url} ({error}); check the cable and the name, and that no other "
                "program has it"
            ) from None
        self._fd: int | None = None
        with suppress(OSError):  # Windows ports and some URLs have no descriptor.
            self._fd = self._serial.fileno()
            self._serial.write_timeout = 0
        if connection := getattr(self._serial, "_socket", None):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._keep_dtr()
        # On Linux this cuts an FTDI chip's latency timer from 16 ms to 1 ms. Others lack it.
        with suppress(AttributeError, NotImplementedError, ValueError, OSError):
            self._serial.set_low_latency_mode(True)

    def _keep_dtr(self) -> None:
        """Leave DTR up after closing. Each opening raises it, and that edge resets many boards."""
        if sys.platform != "win32" and self._fd is not None:
            import termios

            with suppress(termios.error):  # A socket has no such settings.
                settings = termios.tcgetattr(self._fd)
                settings[2] &= ~termios.HUPCL
                termios.tcsetattr(self._fd, termios.TCSANOW, settings)

    def read(self, timeout: float = 0.0) -> bytes:
        """Return all that has arrived, waiting up to `timeout` s if that is nothing."""
        if timeout and self._fd is not None:
            select.select([self._fd], [], [], timeout)
        data = b""
        for _ in range(_MOST_CHUNKS):
            chunk = self._serial.read(_CHUNK)
            if not chunk:
                break
            data += chunk
        if timeout and not data and self._fd is None:
            time.sleep(min(timeout, 2e-4))
        return data

    def write(self, data: bytes) -> int:
        """Send, and return how many bytes fitted into the port's queue."""
        # pyserial spins for ever on a full queue when it is told not to block.
        if self._fd is not None and not select.select([], [self._fd], [], 0)[1]:
            return 0
        return int(self._serial.write(data) or 0)

    def close(self) -> None:
        """Close the port."""
        with suppress(OSError):
            self._serial.close()
