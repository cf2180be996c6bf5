"""A CAN bus that drivers share: its budget, its identifiers, and what goes wrong with it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

from hw.clock import Clock
from hw.links import socketcan
from hw.links.adapters import Adapter, Frame, PythonCan, Slcan, line_speed
from hw.settings import BusSettings
from robots import Cause, Fault, InputError
from robots.errors import suggest

_FULL_QUEUE_CYCLES = 3


def frame_bits(size: int) -> int:
    """Return the bits that a frame of `size` bytes takes, with its gap and worst-case stuffing."""
    return 55 + 10 * size


class CanBus:
    """One bus. It has no receive thread that could die unseen: whoever waits on it reads it.

    Attributes:
        adapter: The way onto the wire, once open.
        fault: Why the bus cannot be trusted any more.
        bits_heard: Traffic received so far, with worst-case stuffing.
    """

    def __init__(self, name: str, settings: BusSettings, clock: Clock, rate: float) -> None:
        self.name = name
        self.settings = settings
        self.adapter: Adapter | None = None
        self.fault: Fault | None = None
        self.bits_heard = 0
        self._clock = clock
        self._rate = rate
        self._owners: dict[int, str] = {}
        self._handlers: dict[int, Callable[[bytes], None]] = {}
        self._sent: list[int] = []
        self._answered: list[int] = []
        self._full_at = -math.inf
        self._full_cycles = 0
        self._check_interface()

    def _check_interface(self) -> None:
        settings, where = self.settings, f"buses.{self.name}"
        if settings.interface != "slcan":
            from can import VALID_INTERFACES

            if settings.interface not in VALID_INTERFACES:
                raise InputError(
                    f"{where}.interface = '{settings.interface}': python-can has no such "
                    f"interface; {suggest(settings.interface, sorted(VALID_INTERFACES))}"
                )
            return
        if settings.bitrate not in Slcan.BITRATES:
            raise InputError(f"{where}.bitrate = {settings.bitrate}: slcan has {Slcan.BITRATES}")
        for key, value in settings.options.items():
            if key not in Slcan.OPTIONS:
                raise InputError(
                    f"unknown setting '{where}.options.{key}'; {suggest(key, Slcan.OPTIONS)}"
                )
            if isinstance(value, str) or not 0 <= value < 1e9:
                raise InputError(f"{where}.options.{key} = {value!r}: give a number from 0 up")

    @property
    def in_use(self) -> bool:
        """Whether any driver has claimed identifiers."""
        return bool(self._owners)

    def claim(
        self, owner: str, sends: Iterable[int], hears: Mapping[int, Callable[[bytes], None]]
    ) -> None:
        """Take identifiers for `owner`, with a handler for each one that it listens to."""
        for identifier in {*sends, *hears}:
            if identifier in self._owners:
                raise InputError(
                    f"{owner} and {self._owners[identifier]} both use identifier "
                    f"{identifier:03X} on bus {self.name}; change an address, or use another bus"
                )
            self._owners[identifier] = owner
        self._handlers.update(hears)

    def reserve(self, sent: Sequence[int], answered: Sequence[int]) -> None:
        """Add the sizes, in bytes, of the frames that a driver sends and gets in each cycle."""
        self._sent += sent
        self._answered += answered

    def budget(self) -> tuple[bool, str]:
        """Say whether the control cycle fits on the bus, and give the arithmetic."""
        sizes, settings = self._sent + self._answered, self.settings
        bits = sum(map(frame_bits, sizes))
        load = bits * self._rate / settings.bitrate
        text = (
            f"{len(sizes)} frames with {sum(sizes)} bytes a cycle are {bits} bits (55 a frame, "
            f"10 a byte); at {self._rate:g} Hz that is {load:.0%} of {settings.bitrate} bit/s"
        )
        if load > settings.max_load:
            return False, (
                f"{text}, over the {settings.max_load:.0%} allowed. Run at "
                f"{int(self._rate * settings.max_load / load)} Hz or less, or add a bus"
            )
        if settings.interface == "slcan" and (baud := line_speed(settings)):
            characters = max(sum(6 + 2 * n for n in way) for way in (self._sent, self._answered))
            needed = 10 * characters * self._rate
            if needed > settings.max_load * float(baud):
                return False, (
                    f"{characters} characters a cycle at {self._rate:g} Hz need {needed:.0f} baud, "
                    f"over {settings.max_load:.0%} of the port's {baud}. Set options.tty_baudrate "
                    "to the adapter's own speed, or to 12000000 if it is native USB"
                )
        return True, text

    def open(self) -> list[str]:
        """Open the adapter, and return warnings about how it is set up."""
        settings = self.settings
        warnings: list[str] = []
        if settings.interface == "slcan":
            self.adapter = Slcan(settings, self._clock)
            return warnings
        adapter = PythonCan(settings)
        try:
            if settings.interface == "socketcan":
                warnings = socketcan.check(str(settings.channel), settings.bitrate, len(self._sent))
        except BaseException:
            adapter.close()
            raise
        if settings.interface == "gs_usb":
            warnings = [
                "python-can's gs_usb blocks for 1 ms in each read, and for longer on a full queue; "
                "on Linux use this adapter through socketcan"
            ]
        self.adapter = adapter
        return warnings

    def recover(self) -> None:
        """Forget the fault. A bus that is still broken fails again when it is next used."""
        self.fault = None
        self._full_cycles = 0

    def send(self, frames: Sequence[Frame]) -> None:
        """Send without waiting. Frames that find no room are dropped: late ones would be wrong."""
        if self.adapter is None or not frames:
            return
        try:
            sent = self.adapter.send(frames)
        except Exception as error:
            self._fail(f"sending failed ({error})")
            return
        # A short burst may fit where the long one of each cycle does not, so only a whole cycle
        # without a loss shows that there is room again.
        now = self._clock.now()
        cycles = (now - self._full_at) * self._rate
        if sent:
            if cycles > 1.5:
                self._full_cycles = 0
        elif cycles > 0.75:
            self._full_at = now
            self._full_cycles += 1
            if self._full_cycles > _FULL_QUEUE_CYCLES:
                self._fail(f"the send queue has been full for {_FULL_QUEUE_CYCLES} cycles")

    def poll(self, timeout: float = 0.0) -> None:
        """Hand what has arrived to its handlers, waiting up to `timeout` s for the first of it."""
        if self.adapter is None:
            return
        try:
            frames = self.adapter.receive(timeout)
        except Exception as error:
            self._fail(f"receiving failed ({error})")
            return
        for identifier, data in frames:
            self.bits_heard += frame_bits(len(data))
            if handler := self._handlers.get(identifier):
                handler(data)

    def wait(self, done: Callable[[], bool], until: float) -> bool:
        """Read the bus until `done`, and say whether that came about by `until`."""

        def poll(timeout: float) -> bool:
            if not done():
                self.poll(timeout)
            return done() or self.fault is not None

        if self.adapter is not None:
            self._clock.wait(poll, until)
        return done()

    def losses(self) -> int:
        """Return how many frames were damaged or found no room."""
        return self.adapter.unsent + self.adapter.damaged if self.adapter else 0

    def close(self) -> None:
        """Leave the bus."""
        if self.adapter is not None:
            self.adapter.close()

    def _fail(self, why: str) -> None:
        self.fault = self.fault or Fault(Cause.BUS_FAULT, f"bus {self.name}: {why}")
