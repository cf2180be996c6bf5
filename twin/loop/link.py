"""Messages between the loop and a process of its own family, without a thread or a wait.

A thread that carried them would share the interpreter lock with the loop. If the system took its
core away while it held that lock, the loop would wait, whatever its own priority.
"""

import pickle
import socket
import struct
from multiprocessing.connection import wait
from typing import Any

_LENGTH = struct.Struct("<Q")
_CHUNK = 1 << 16  # bytes read at a time
_NO_SIGNAL = getattr(socket, "MSG_NOSIGNAL", 0)


class Link:
    """One end of a `socket.socketpair`. No call waits unless it is given a time-out."""

    def __init__(self, end: socket.socket) -> None:
        end.setblocking(False)
        self._socket = end
        self._unsent = bytearray()
        self._received = bytearray()
        self._ended = False

    @property
    def backlog(self) -> int:
        """How many bytes wait here because the other end is not reading."""
        return len(self._unsent)

    def send(self, message: object) -> None:
        """Queue a message, and pass on what fits. Raise `OSError` if the other end is gone."""
        data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self._unsent += _LENGTH.pack(len(data)) + data
        self.flush()

    def flush(self, timeout: float | None = 0.0) -> None:
        """Pass on the backlog, waiting up to `timeout` s for room each time. None is for ever."""
        if timeout != 0:
            self._socket.settimeout(timeout)
        try:
            while self._unsent:
                del self._unsent[: self._socket.send(self._unsent, _NO_SIGNAL)]
        except (BlockingIOError, TimeoutError):
            pass
        except OSError:
            self._unsent.clear()
            raise
        finally:
            if timeout != 0:
                self._socket.setblocking(False)

    def poll(self, timeout: float | None = 0.0) -> bool:
        """Say whether a message or the end has come, waiting up to `timeout` s. None: for ever."""
        while not (self._size() or self._ended):
            try:
                chunk = self._socket.recv(_CHUNK)
            except BlockingIOError:
                if timeout == 0 or not wait([self._socket], timeout):
                    return False
                continue
            except OSError:
                chunk = b""
            self._received += chunk
            self._ended = not chunk
        return True

    def recv(self, timeout: float | None = 0.0) -> Any:
        """Return the next message. Raise `BlockingIOError` if none came, `EOFError` at the end."""
        if not self.poll(timeout):
            raise BlockingIOError("no message has come")
        if not (size := self._size()):
            raise EOFError("the other process has ended")
        data = self._received[_LENGTH.size : size]
        del self._received[:size]
        return pickle.loads(data)

    def close(self) -> None:
        """Close this end. The other reads what was passed on, and then the end."""
        self._socket.close()

    def _size(self) -> int:
        """Return the bytes of the first message, or 0 unless it has come whole."""
        if len(self._received) < _LENGTH.size:
            return 0
        size = _LENGTH.size + _LENGTH.unpack_from(self._received)[0]
        return size if len(self._received) >= size else 0
