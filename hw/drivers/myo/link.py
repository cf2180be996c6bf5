"""The radio link to one armband. It is made, and made again, without ever waiting.

Connecting takes a dozen exchanges. They are written as a generator that pauses wherever an answer
is due, and each control cycle takes it as far as the answers that have come allow.
"""

import math
import struct
from collections.abc import Callable, Generator

from hw.clock import Clock
from hw.drivers.myo import bgapi
from hw.drivers.myo.bgapi import Kind

IMU, EMG = 0x1C, (0x2B, 0x2E, 0x31, 0x34)
"""The handles that notify. Each is subscribed to at the handle after it."""

_BATTERY, _FIRMWARE, _COMMANDS = 0x11, 0x17, 0x19
_NOTIFY = b"\x01\x00"
_STREAM = b"\x01\x03\x02\x01\x00"  # EMG without mains hum, IMU on, no gesture classifier
_NEVER_SLEEP = b"\x09\x01\x01"
_SERVICE = bytes.fromhex("4248124A7F2C4847B9DE04A9010006D5")  # ends a Myo's advertisement
_LINKS = 3  # that an earlier program may have left open
_CONNECTED = 0x01
_ANSWER_TIME = 1.0  # s; longer than the dongle takes to give a link up
_CONNECT_TIME = 3.0  # s
_RETRY_TIME = 0.1  # s
_SILENCE = 1.0  # s without samples after which a link that seems to stand is made anew

# A script yields the packets that it waits for and for how long, and is sent the first of them.
_Script = Generator[tuple[tuple[Kind, ...], float], tuple[Kind, bytes], bytes]


class _Refused(Exception):
    """The dongle or the band said no."""


class Link:
    """Keeps one band connected and streaming.

    Attributes:
        streaming: Whether the band is set up and its link stands.
        dongle_answers: Whether a dongle has ever answered.
        problem: Why the last attempt failed.
        firmware: The band's version, once read.
        battery: Its charge when it was first connected, %.
        heard: The addresses of the bands that `scan` found.
    """

    def __init__(
        self,
        address: str | None,
        clock: Clock,
        write: Callable[[bytes], None],
        on_value: Callable[[int, bytes], None],
    ) -> None:
        """`on_value` is given the handle and bytes of each notification. Nothing is sent yet."""
        self._address, self._clock, self._write, self._on_value = address, clock, write, on_value
        self.parser = bgapi.Parser()
        self.streaming = self.dongle_answers = False
        self.problem = ""
        self.firmware: tuple[int, ...] | None = None
        self.battery: int | None = None
        self.heard: set[str] = set()
        self._connection: int | None = None
        self._script: _Script | None = None
        self._awaited: tuple[Kind, ...] = ()
        self._deadline = -math.inf

    def feed(self, data: bytes) -> None:
        """Act on the dongle's bytes, if any, and on the time that has passed."""
        for kind, payload in self.parser.feed(data):
            self._take(kind, payload)
        if self._address is not None and self._clock.now() > self._deadline:
            if self._script is not None:
                self.problem = "it does not answer"
            self._begin(self._connect(self._address))

    def scan(self) -> None:
        """Give up connecting, and note in `heard` the bands that are free."""
        self._address = None
        self._begin(self._scan())

    def hang_up(self) -> None:
        """Free the band, or stop looking for it."""
        if self._connection is None:
            self._write(bgapi.command(Kind.END_SCAN))
        else:
            self._write(bgapi.command(Kind.DISCONNECT, bytes([self._connection])))

    def _take(self, kind: Kind, payload: bytes) -> None:
        ours = payload[0] == self._connection
        if kind is Kind.VALUE and ours and payload[3]:
            if self.streaming:
                self._deadline = self._clock.now() + _SILENCE
                self._on_value(int.from_bytes(payload[1:3], "little"), payload[5:])
        elif kind is Kind.DISCONNECTED and ours:
            self._fail(f"the link ended with reason {payload[2]:02X}{payload[1]:02X}", 0.0)
        elif kind is Kind.ADVERT and payload.endswith(_SERVICE):
            self.heard.add(bgapi.address_text(payload[2:8]))
        elif kind in self._awaited:
            self.dongle_answers = True
            self._resume((kind, payload))

    def _begin(self, script: _Script) -> None:
        self._script, self._connection, self.streaming = script, None, False
        self._resume(None)

    def _resume(self, packet: tuple[Kind, bytes] | None) -> None:
        script = self._script
        assert script is not None
        try:
            self._awaited, patience = next(script) if packet is None else script.send(packet)
        except StopIteration:
            self._script, self._awaited, patience = None, (), _SILENCE
        except _Refused as refusal:
            self._fail(str(refusal), _RETRY_TIME)
            return
        self._deadline = self._clock.now() + patience

    def _fail(self, why: str, pause: float) -> None:
        self._script, self._awaited, self._connection = None, (), None
        self.streaming, self.problem = False, why
        self._deadline = self._clock.now() + pause

    def _call(self, kind: Kind, payload: bytes = b"") -> _Script:
        self._write(bgapi.command(kind, payload))
        return (yield (kind,), _ANSWER_TIME)[1]

    def _clear(self) -> _Script:
        """End whatever the dongle was doing. It refuses where there is nothing to end."""
        yield from self._call(Kind.END_SCAN)
        for link in range(_LINKS):
            if (yield from self._call(Kind.DISCONNECT, bytes([link])))[1:] == b"\0\0":
                yield (Kind.DISCONNECTED,), _ANSWER_TIME
        return b""

    def _scan(self) -> _Script:
        yield from self._clear()
        return (yield from self._call(Kind.SCAN, b"\x01"))

    def _connect(self, address: str) -> _Script:
        yield from self._clear()
        answer = yield from self._call(Kind.CONNECT, bgapi.connection_to(address))
        _require(answer[:2], "to connect")
        self._connection = link = answer[2]
        status = b"\0\0"
        while status[0] != link or not status[1] & _CONNECTED:
            _, status = yield (Kind.STATUS,), _CONNECT_TIME
        if self.firmware is None:
            version = yield from self._read(link, _FIRMWARE, 8)
            self.battery = (yield from self._read(link, _BATTERY, 1))[0]
            self.firmware = struct.unpack("<3H", version[:6])
        # A band forgets all of this whenever its link ends.
        for handle in (IMU, *EMG):
            yield from self._set(link, handle + 1, _NOTIFY)
        yield from self._set(link, _COMMANDS, _NEVER_SLEEP)
        yield from self._set(link, _COMMANDS, _STREAM)
        self.streaming = True
        return b""

    def _read(self, link: int, handle: int, size: int) -> _Script:
        what = f"to read handle {handle:02X}"
        _require((yield from self._call(Kind.READ, struct.pack("<BH", link, handle)))[1:], what)
        kind, answer = yield (Kind.VALUE, Kind.DONE), _ANSWER_TIME
        if kind is Kind.DONE or len(answer) != 5 + size:
            raise _Refused(f"it refuses {what}, so it may be no Myo")
        return answer[5:]

    def _set(self, link: int, handle: int, value: bytes) -> _Script:
        what = f"to write handle {handle:02X}"
        payload = struct.pack("<BHB", link, handle, len(value)) + value
        _require((yield from self._call(Kind.WRITE, payload))[1:], what)
        _require((yield (Kind.DONE,), _ANSWER_TIME)[1][1:3], what)
        return b""


def _require(result: bytes, what: str) -> None:
    if code := int.from_bytes(result, "little"):
        raise _Refused(f"it refuses {what}, with error {code:04X}")
