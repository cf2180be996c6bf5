"""A CAN bus at 1 Mbit/s behind an slcan adapter."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from hw.emulators.wires import Wire
from robots.injection import Schedule

Handler = Callable[[int, bytes], None]

_BIT = 1e-6  # s
_OUR_BITRATE = b"S8"
_OK, _REFUSED = b"\r", b"\a"
# Frames cross at once while the wire is this little behind, so that lock-step needs no time
# inside a cycle. An overloaded bus delays them, and in the end loses them.
_SLACK, _OVERRUN = 0.0025, 0.05  # s


class CanWire:
    """Carries frames between the host and the emulated nodes.

    Attributes:
        wire: The adapter's serial side.
        listeners: Those who hear each identifier that the host sends.
    """

    def __init__(self, wire: Wire, faults: Schedule) -> None:
        self.wire = wire
        self.listeners: dict[int, list[Handler]] = {}
        self._faults = faults
        self._random = np.random.default_rng(0)
        self._open = self._tuned = False
        self._rest = b""
        self._answers = b""
        self._to_host: deque[tuple[float, bytes]] = deque()
        self._free_at = self._polled = self._now = 0.0

    def lab(self) -> dict[str, Any]:
        """Return the bus's table for the lab file."""
        return {"interface": "slcan", "channel": self.wire.url, "bitrate": round(1 / _BIT)}

    def listen(self, identifier: int, handler: Handler) -> None:
        """Have `handler` called with each of the host's frames of this identifier."""
        self.listeners.setdefault(identifier, []).append(handler)

    def emit(self, identifier: int, data: bytes) -> None:
        """Put a node's frame on the bus."""
        if not (self._open and self._tuned and self._crosses(len(data))):
            return
        line = b"t%03X%d%s\r" % (identifier, len(data), data.hex().upper().encode())
        due = self._free_at - _SLACK
        if self._faults.faults:
            if late := self._faults.active("late_frames"):
                due = self._now + late.amount
            if self._faults.fires("garbled_line"):
                line = line[:6] + b"\xfe?" + line[9:]
        self._to_host.append((due, line))

    def receive(self, now: float) -> bool:
        """Act on what the host has sent, and say whether there was anything."""
        data = self.wire.read()
        # It was sent at some time since the last look, and may have crossed long ago.
        self._free_at = max(self._free_at, self._polled)
        self._polled = self._now = now
        if data:
            self.feed(data)
        return bool(data)

    def feed(self, data: bytes) -> None:
        """Take the host's text."""
        *lines, rest = (self._rest + data).split(b"\r")
        self._rest = rest[:64]
        self._answers += b"".join([self._obey(line) for line in lines])

    def flush(self, now: float) -> None:
        """Hand the host the frames that have crossed by now."""
        self._now = now
        text, self._answers = self._answers, b""
        while self._to_host and self._to_host[0][0] <= now:
            text += self._to_host.popleft()[1]
        if text:
            self.wire.write(text)

    def _crosses(self, size: int) -> bool:
        self._free_at = max(self._free_at, self._now - _OVERRUN)
        if self._free_at > self._now + _OVERRUN:
            return False
        self._free_at += (51 + 9 * size) * _BIT  # halfway between no stuffing and the worst
        lost = self._faults.faults and self._faults.active("lost_frames")
        return not (lost and self._random.random() < lost.amount)

    def _obey(self, line: bytes) -> bytes:
        if line[:1] == b"t" and self._open:
            try:
                identifier, data = int(line[1:4], 16), bytes.fromhex(line[5:].decode())
                if len(data) != int(line[4:5]) or len(data) > 8 or not 0 <= identifier < 0x800:
                    return _REFUSED
            except ValueError:
                return _REFUSED
            if self._tuned and self._crosses(len(data)):
                for handler in self.listeners.get(identifier, ()):
                    handler(identifier, data)
            return b""
        if line in (b"O", b"C") and self._open == (line == b"C"):
            self._open = not self._open
            self._to_host.clear()
        elif line[:1] == b"S" and len(line) == 2 and not self._open:
            self._tuned = line == _OUR_BITRATE
        elif line:
            return _REFUSED
        return _OK
