"""Reading and writing a drive's objects with canopen's SDO client, on our bus and clock."""

import logging
import math
import struct

from canopen import ObjectDictionary
from canopen.sdo import SdoClient
from canopen.sdo.exceptions import SdoAbortedError, SdoError

from hw.clock import Clock
from hw.drivers.cia402.protocol import DEVICE_TYPE, SDO_REPLY, SDO_REQUEST, VENDOR, Entry
from hw.links.can_bus import CanBus
from robots import DeviceError

# canopen logs each time-out, which we raise as an error of our own.
logging.getLogger("canopen").addHandler(logging.NullHandler())

_MISSING = (0x06020000, 0x06090011)  # abort codes: no such object, or sub-index


class NoSuchObject(DeviceError):
    """The drive's dictionary lacks the object."""


class Sdo(SdoClient):
    """A blocking SDO client that reads the bus itself while it waits, and repeats a lost request.

    Attributes:
        quickest: The shortest round trip so far, s.
    """

    RESPONSE_TIMEOUT = 0.0
    MAX_RETRIES = 3
    _PATIENCE = 0.2  # s for each attempt

    def __init__(self, label: str, node: int, bus: CanBus, clock: Clock) -> None:
        super().__init__(SDO_REQUEST + node, SDO_REPLY + node, ObjectDictionary())
        self._label = label
        self._bus = bus
        self._clock = clock
        self._asked: bytes | None = None
        self._attempts = 0
        self.quickest = math.inf

    def on_reply(self, data: bytes) -> None:
        """Take a frame from the drive. Answers to other questions are dropped."""
        if len(data) == 8 and data[1:4] == self._asked:
            self.on_response(self.tx_cobid, data, 0.0)

    def request_response(self, request: bytes) -> bytes:
        self._bus.poll()  # An answer that is already there is not to this request.
        self._attempts = 0
        response = bytes(super().request_response(request))
        if self._attempts > 1:
            # The first attempt may have been late and not lost. Its second answer must pass before
            # the same object is asked for again, and a read of another object waits for that.
            other = VENDOR if request[1:4] == DEVICE_TYPE.key else DEVICE_TYPE
            super().request_response(b"\x40" + other.key + bytes(4))
        return response

    def send_request(self, request: bytes) -> None:
        self._asked = bytes(request[1:4])
        self._attempts += 1
        self._bus.send([(self.rx_cobid, bytes(request))])

    def read_response(self) -> bytes:
        sent = self._clock.now()
        answered = self._bus.wait(lambda: not self.responses.empty(), sent + self._PATIENCE)
        if answered and self._attempts == 1:
            self.quickest = min(self.quickest, self._clock.now() - sent)
        self._asked = None
        return bytes(super().read_response())

    def read(self, entry: Entry) -> int:
        """Read an object."""
        try:
            data = self.upload(entry.address, entry.sub)
            return int(struct.unpack_from("<" + entry.code, data)[0])
        except (SdoError, struct.error) as error:
            raise self._error("reading", entry, error) from None

    def write(self, entry: Entry, value: int) -> None:
        """Write an object."""
        try:
            self.download(entry.address, entry.sub, struct.pack("<" + entry.code, value))
        except (SdoError, struct.error) as error:
            raise self._error(f"writing {value} to", entry, error) from None

    def _error(self, doing: str, entry: Entry, error: Exception) -> DeviceError:
        why = self._bus.fault.detail if self._bus.fault else error
        missing = isinstance(error, SdoAbortedError) and error.code in _MISSING
        kind = NoSuchObject if missing else DeviceError
        return kind(f"{self._label}: {doing} {entry.address:04X}:{entry.sub} failed: {why}")
