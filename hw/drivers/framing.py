"""Frames of our serial protocol: SLIP around a type, a sequence number, a payload and a CRC-32."""

import zlib

MAX_PAYLOAD = 1024

_END, _ESC = b"\xc0", b"\xdb"
_LONGEST = 2 * (MAX_PAYLOAD + 6)


def encode(kind: int, sequence: int, payload: bytes = b"") -> bytes:
    """Return one frame as it goes over the wire."""
    body = bytes([kind, sequence & 0xFF]) + payload
    body += zlib.crc32(body).to_bytes(4, "little")
    return _END + body.replace(_ESC, b"\xdb\xdd").replace(_END, b"\xdb\xdc") + _END


class Decoder:
    """Finds frames in a byte stream. After any damage it is in step again at the next frame.

    Attributes:
        lost: Frames that never came or came damaged, by the sequence numbers.
    """

    def __init__(self) -> None:
        self._rest = b""
        self._sequence: int | None = None
        self.lost = 0

    def feed(self, data: bytes) -> list[tuple[int, bytes]]:
        """Take the next bytes, and return the type and payload of each frame that they complete."""
        *pieces, rest = (self._rest + data).split(_END)
        self._rest = rest[: _LONGEST + 1]
        frames = []
        for piece in pieces:
            if not 6 <= len(piece) <= _LONGEST:
                continue
            body = piece.replace(b"\xdb\xdc", _END).replace(b"\xdb\xdd", _ESC)
            if len(body) < 6 or zlib.crc32(body[:-4]) != int.from_bytes(body[-4:], "little"):
                continue
            if self._sequence is not None:
                self.lost += (body[1] - self._sequence - 1) % 256
            self._sequence = body[1]
            frames.append((body[0], body[2:-4]))
        return frames
