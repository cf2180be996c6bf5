"""The packets of a BLED112 dongle: type, payload length, class, id, and a little-endian payload."""

import struct
from enum import Enum

_LONGEST_VALUE = 22  # bytes of an attribute in one packet
_LONGEST_ADVERT = 31
_INTERVAL = 6  # times 1.25 ms, the shortest that Bluetooth allows
_SUPERVISION = 64  # times 10 ms of silence, after which the dongle gives a link up


class Kind(Enum):
    """The packets that we use, by type, class and id. A command and its response share these."""

    SCAN = (0x00, 6, 2)
    CONNECT = (0x00, 6, 3)
    END_SCAN = (0x00, 6, 4)
    DISCONNECT = (0x00, 3, 0)
    READ = (0x00, 4, 4)
    WRITE = (0x00, 4, 5)
    ADVERT = (0x80, 6, 0)
    STATUS = (0x80, 3, 0)
    DISCONNECTED = (0x80, 3, 4)
    DONE = (0x80, 4, 1)
    VALUE = (0x80, 4, 5)


# Bytes of fixed fields in what the dongle sends, and the most that an array after them holds.
_SIZES = {
    Kind.SCAN: (2, 0),
    Kind.CONNECT: (3, 0),
    Kind.END_SCAN: (2, 0),
    Kind.DISCONNECT: (3, 0),
    Kind.READ: (3, 0),
    Kind.WRITE: (3, 0),
    Kind.ADVERT: (11, _LONGEST_ADVERT),
    Kind.STATUS: (16, 0),
    Kind.DISCONNECTED: (3, 0),
    Kind.DONE: (5, 0),
    Kind.VALUE: (5, _LONGEST_VALUE),
}
_HEADERS = {
    bytes([kind.value[0], fixed + extra, *kind.value[1:]]): (kind, fixed if most else 0)
    for kind, (fixed, most) in _SIZES.items()
    for extra in range(most + 1)
}


def command(kind: Kind, payload: bytes = b"") -> bytes:
    """Return a command as it goes over the wire."""
    return bytes([0, len(payload), *kind.value[1:]]) + payload


def connection_to(address: str) -> bytes:
    """Return the payload that connects to an address such as `C8:2F:84:E5:88:AF`."""
    wire_order = bytes.fromhex(address.replace(":", ""))[::-1]
    return struct.pack("<6sBHHHH", wire_order, 0, _INTERVAL, _INTERVAL, _SUPERVISION, 0)


def address_text(wire_order: bytes) -> str:
    """Return an address as people write it."""
    return wire_order[::-1].hex(":").upper()


class Parser:
    """Finds the dongle's packets in a byte stream.

    The stream has neither sync byte nor checksum. So a packet counts only if its header is one
    that we know, with a length that fits it; anything else is skipped a byte at a time.

    Attributes:
        damaged: How often it lost its place.
    """

    def __init__(self) -> None:
        self._rest = b""
        self._in_step = True
        self.damaged = 0

    def feed(self, data: bytes) -> list[tuple[Kind, bytes]]:
        """Take the next bytes, and return the kind and payload of each packet they complete."""
        data, at, packets = self._rest + data, 0, []
        while len(data) - at >= 4:
            if known := _HEADERS.get(data[at : at + 4]):
                kind, array_at = known
                end = at + 4 + data[at + 1]
                if end > len(data):
                    break
                payload = data[at + 4 : end]
                if not array_at or payload[array_at - 1] == len(payload) - array_at:
                    packets.append((kind, payload))
                    at, self._in_step = end, True
                    continue
            self.damaged += self._in_step
            at, self._in_step = at + 1, False
        self._rest = data[at:]
        return packets
