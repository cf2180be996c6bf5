"""A BLED112 dongle with one link, after the public descriptions of its BGAPI."""

import struct
from collections.abc import Callable, Sequence

from hw.emulators.myo.armband import ADVERTISEMENT, Armband

_BAD_PARAMETER, _WRONG_STATE, _UNKNOWN_COMMAND, _TIMED_OUT = 0x0180, 0x0181, 0x0184, 0x0185
_NOT_CONNECTED, _LINK_TIMEOUT, _BY_PEER, _BY_HOST = 0x0186, 0x0208, 0x0213, 0x0216
_ADVERT_PERIOD = 0.03  # s
_COMMAND_TIME = 1.0  # s within which a command must be complete


class Dongle:
    """Answers commands at once. What has to cross the radio waits for a connection event.

    Attributes:
        band: The band that it is connected to.
        outbox: Bytes for the host.
    """

    def __init__(self, bands: Sequence[Armband], free: Callable[[Armband], bool]) -> None:
        """`free` says whether a band is advertising."""
        self._bands, self._free = bands, free
        self.band: Armband | None = None
        self.outbox = b""
        self._commands: dict[bytes, tuple[int, Callable[[bytes], bytes]]] = {
            b"\x00\x06": (0, lambda _: b"\x01"),
            b"\x03\x00": (1, self._disconnect),
            b"\x04\x04": (3, self._read),
            b"\x04\x05": (4, self._write),
            b"\x06\x02": (1, self._scan),
            b"\x06\x03": (15, self._connect),
            b"\x06\x04": (0, self._end_procedure),
        }
        self._inbox = b""
        self._scanning = False
        self._sought: bytes | None = None
        self._procedure: Callable[[Armband], None] | None = None
        self._notifications: list[tuple[int, bytes]] = []
        self._parameters = (6, 64, 0)
        self._now = self._typed = self._radio_due = self._link_heard = 0.0

    def feed(self, data: bytes) -> None:
        """Take the host's bytes."""
        self._inbox, self._typed = self._inbox + data, self._now
        while len(inbox := self._inbox) >= 4:
            end = 4 + ((inbox[0] & 7) << 8 | inbox[1])
            if len(inbox) < end:
                return
            name, payload, self._inbox = inbox[2:4], inbox[4:end], inbox[end:]
            size, obey = self._commands.get(name, (0, None))
            size += payload[3] if obey == self._write and len(payload) > 3 else 0
            if obey is None or inbox[0] or len(payload) != size:
                self._event(0, 6, struct.pack("<H", _UNKNOWN_COMMAND))
            else:
                answer = obey(payload)
                self.outbox += bytes([0, len(answer)]) + name + answer

    def notify(self, values: list[tuple[int, bytes]]) -> None:
        """Take what the connected band wants to send."""
        self._notifications += values

    def tick(self, now: float, in_range: bool) -> None:
        """Let the radio work. `in_range` is said of the connected band."""
        self._now = now
        if self._inbox and now - self._typed > _COMMAND_TIME:
            self._inbox = b""
            self._event(0, 6, struct.pack("<H", _TIMED_OUT))
        if now < self._radio_due:
            return
        period = self._parameters[0] * 1.25e-3 if self.band else _ADVERT_PERIOD
        self._radio_due = max(self._radio_due + period, now - period)
        if self.band is not None:
            self._exchange(self.band, in_range)
        for band in filter(self._free, self._bands) if self._scanning or self._sought else ():
            if self._scanning:
                head = struct.pack("<bB6sBBB", -58, 0, band.address, 0, 0xFF, len(ADVERTISEMENT))
                self._event(6, 0, head + ADVERTISEMENT)
            elif band.address == self._sought:
                self.band, self._sought, self._link_heard, self._radio_due = band, None, now, now
                band.wake()
                status = struct.pack("<BB6sB3HB", 0, 5, band.address, 0, *self._parameters, 0xFF)
                self._event(3, 0, status)

    def _exchange(self, band: Armband, in_range: bool) -> None:
        values, self._notifications = self._notifications, []
        if self._procedure == self._hang_up or in_range:
            self._link_heard = self._now
            for handle, value in values:
                self._event(4, 5, struct.pack("<BHBB", 0, handle, 1, len(value)) + value)
            procedure, self._procedure = self._procedure, None
            if procedure is not None:
                procedure(band)
            elif band.dozes or band.switched_off:
                self._drop(band, _BY_PEER)
        elif self._now - self._link_heard > self._parameters[1] * 0.01:
            self._drop(band, _LINK_TIMEOUT)

    def _hang_up(self, band: Armband) -> None:
        self._drop(band, _BY_HOST)

    def _drop(self, band: Armband, reason: int) -> None:
        band.forget()
        self.band = self._procedure = None
        self._event(3, 4, struct.pack("<BH", 0, reason))

    def _event(self, group: int, number: int, payload: bytes) -> None:
        self.outbox += bytes([0x80, len(payload), group, number]) + payload

    def _scan(self, payload: bytes) -> bytes:
        busy = self._scanning or self._sought is not None
        error = _WRONG_STATE if busy else _BAD_PARAMETER if payload[0] > 2 else 0
        self._scanning = self._scanning or not error
        return struct.pack("<H", error)

    def _end_procedure(self, _: bytes) -> bytes:
        busy = self._scanning or self._sought is not None
        self._scanning, self._sought = False, None
        return struct.pack("<H", 0 if busy else _WRONG_STATE)

    def _connect(self, payload: bytes) -> bytes:
        address, _, shortest, longest, timeout, latency = struct.unpack("<6sB4H", payload)
        if self._scanning or self._sought is not None or self.band is not None:
            return struct.pack("<HB", _WRONG_STATE, 0)
        if not (6 <= shortest <= longest <= 3200 and 10 <= timeout <= 3200):
            return struct.pack("<HB", _BAD_PARAMETER, 0)
        self._sought, self._parameters = address, (longest, timeout, latency)
        return bytes(3)

    def _disconnect(self, payload: bytes) -> bytes:
        if payload[0] == 0 and self.band is not None:
            self._procedure = None
        return self._start(payload[0], self._hang_up)

    def _read(self, payload: bytes) -> bytes:
        link, handle = struct.unpack("<BH", payload)

        def procedure(band: Armband) -> None:
            value = band.read(handle)
            if isinstance(value, int):
                self._event(4, 1, struct.pack("<BHH", 0, value, handle))
            else:
                self._event(4, 5, struct.pack("<BHBB", 0, handle, 0, len(value)) + value)

        return self._start(link, procedure)

    def _write(self, payload: bytes) -> bytes:
        link, handle = struct.unpack_from("<BH", payload)

        def procedure(band: Armband) -> None:
            self._event(4, 1, struct.pack("<BHH", 0, band.write(handle, payload[4:]), handle))

        return self._start(link, procedure)

    def _start(self, link: int, procedure: Callable[[Armband], None]) -> bytes:
        """Begin something on the link, which takes one thing at a time."""
        if link or self.band is None:
            return struct.pack("<BH", link, _NOT_CONNECTED)
        if self._procedure is not None:
            return struct.pack("<BH", link, _WRONG_STATE)
        self._procedure = procedure
        return bytes(3)
