"""A CAN bus at 1 Mbit/s behind an slcan adapter.

The frames that the host sends at one go wait in the adapter's queue, and meet the nodes' answers
in arbitration: the lowest identifier goes first. Two frames of one identifier both win, and then
destroy each other until their senders are error-passive.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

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
# An answer on the identifier of its request may come at any moment within this time.
_ANSWER_TIME = 300e-6  # s
_RETRIES, _ERROR_BITS = 16, 45  # of a collision: attempts until error-passive, and each one's bits
_ERROR_PASSIVE, _BUS_OFF = 128, 256  # a sender's error count


class _Answer(NamedTuple):
    identifier: int
    ready: float
    data: bytes


class CanWire:
    """Carries frames between the host and the emulated nodes.

    Attributes:
        wire: The adapter's serial side.
        listeners: Those who hear each identifier that the host sends.
        collisions: How often the host and a node have sent one identifier at once.
        on_bus_off: Called, by identifier, when collisions have put its node off the bus.
    """

    def __init__(self, wire: Wire, faults: Schedule) -> None:
        self.wire = wire
        self.listeners: dict[int, list[Handler]] = {}
        self.collisions = 0
        self.on_bus_off: dict[int, Callable[[], None]] = {}
        wire.on_reset = self._reset
        self._errors: dict[int, int] = {}
        self._waiting: list[_Answer] = []
        self._delivering: int | None = None
        self._spaced = False
        self._last_line = b""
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
        if self._delivering is None:
            self._transmit(identifier, data)
        else:
            wait = _ANSWER_TIME if identifier == self._delivering else 0.0
            self._waiting.append(_Answer(identifier, self._free_at + wait, data))

    def _transmit(self, identifier: int, data: bytes) -> None:
        if self._errors.get(identifier):
            self._errors[identifier] -= 1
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

    def receive(self, now: float, unwatched: float = 0.0) -> bool:
        """Act on what the host has sent in the last `unwatched` s, and say if there was any."""
        # After a long look away, frames that come together may have been sent well apart.
        self._spaced = unwatched > _ANSWER_TIME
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
        self._drain()

    def flush(self, now: float) -> None:
        """Hand the host the frames that have crossed by now."""
        self._now = now
        text, self._answers = self._answers, b""
        while self._to_host and self._to_host[0][0] <= now:
            text += self._to_host.popleft()[1]
        if text:
            self.wire.write(text)

    def _reset(self) -> None:
        self._open = self._tuned = False
        self._rest = b""
        self._to_host.clear()

    def _arbitrate(self, identifier: int) -> None:
        """Let the answers pass that win against the host's next frame."""
        while winners := [
            answer
            for answer in self._waiting
            if answer.identifier < identifier and answer.ready <= self._free_at
        ]:
            self._release(min(winners))
        for answer in [answer for answer in self._waiting if answer.identifier == identifier]:
            if not self._spaced:
                self._collide(identifier)
            self._release(answer)

    def _collide(self, identifier: int) -> None:
        self.collisions += 1
        self._free_at += _RETRIES * _ERROR_BITS * _BIT
        self._errors[identifier] = self._errors.get(identifier, 0) + _ERROR_PASSIVE
        if self._errors[identifier] >= _BUS_OFF:
            self._errors[identifier] = 0
            if handler := self.on_bus_off.get(identifier):
                handler()

    def _drain(self) -> None:
        while self._waiting:
            start = max(self._free_at, min(answer.ready for answer in self._waiting))
            self._release(min(answer for answer in self._waiting if answer.ready <= start))

    def _release(self, answer: _Answer) -> None:
        self._waiting.remove(answer)
        self._free_at = max(self._free_at, answer.ready)
        self._transmit(answer.identifier, answer.data)

    def _crosses(self, size: int) -> bool:
        self._free_at = max(self._free_at, self._now - _OVERRUN)
        if self._free_at > self._now + _OVERRUN:
            return False
        self._free_at += (51 + 9 * size) * _BIT  # halfway between no stuffing and the worst
        lost = self._faults.faults and self._faults.active("lost_frames")
        return not (lost and self._random.random() < lost.amount)

    def _obey(self, line: bytes) -> bytes:
        if line[:1] == b"t" and self._open:
            # A CANable checks no length, and takes what a short line lacks from the one before.
            if line[4:5].isdigit():
                line += self._last_line[len(line) : 5 + 2 * int(line[4:5])]
            self._last_line = line
            try:
                identifier, data = int(line[1:4], 16), bytes.fromhex(line[5:].decode())
                if len(data) != int(line[4:5]) or len(data) > 8 or not 0 <= identifier < 0x800:
                    return _REFUSED
            except ValueError:
                return _REFUSED
            if self._waiting:
                self._arbitrate(identifier)
            if self._tuned and self._crosses(len(data)):
                self._delivering = identifier
                for handler in self.listeners.get(identifier, ()):
                    handler(identifier, data)
                self._delivering = None
            return b""
        if line in (b"O", b"C") and self._open == (line == b"C"):
            self._open = not self._open
            self._to_host.clear()
        elif line[:1] == b"S" and len(line) == 2 and not self._open:
            self._tuned = line == _OUR_BITRATE
        elif line:
            return _REFUSED
        return _OK
