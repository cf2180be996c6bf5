"""Reading and writing a drive's objects with canopen's SDO client, on our bus and clock."""

import logging
import struct

from canopen import ObjectDictionary
from canopen.sdo import SdoClient
from canopen.sdo.exceptions import SdoError

from hw.clock import Clock
from hw.drivers.cia402.protocol import SDO_REPLY, SDO_REQUEST, Entry
from hw.links.can_bus import CanBus
from robots import DeviceError

# canopen logs each time-out, which we raise as an error of our own.
logging.getLogger("canopen").addHandler(logging.NullHandler())


class Sdo(SdoClient):
    """A blocking SDO client that reads the bus itself while it waits."""

    RESPONSE_TIMEOUT = 0.0
    _PATIENCE = 0.5  # s

    def __init__(self, label: str, node: int, bus: CanBus, clock: Clock) -> None:
        super().__init__(SDO_REQUEST + node, SDO_REPLY + node, ObjectDictionary())
        self._label = label
        self._bus = bus
        self._clock = clock
        self._asked: bytes | None = None

    def on_reply(self, data: bytes) -> None:
        """Take a frame from the drive. Answers to other questions are dropped."""
        if len(data) == 8 and data[1:4] == self._asked:
            self.on_response(self.tx_cobid, data, 0.0)

    def send_request(self, request: bytes) -> None:
        self._asked = bytes(request[1:4])
        self._bus.send([(self.rx_cobid, bytes(request))])

    def read_response(self) -> bytes:
        self._bus.wait(lambda: not self.responses.empty(), self._clock.now() + self._PATIENCE)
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
        return DeviceError(f"{self._label}: {doing} {entry.address:04X}:{entry.sub} failed: {why}")
