"""Serial ports and CAN adapters, with what lies below them emulated or mocked."""

import os
import termios
import tty
from contextlib import closing, suppress
from types import SimpleNamespace

import can
import pytest
import serial

from hw.clock import Clock, LockStepClock
from hw.host.doctor import diagnose
from hw.links import socketcan
from hw.links.adapters import Slcan
from hw.links.can_bus import CanBus
from hw.settings import BusSettings
from robots import Cause, DeviceError, Mode
from tests.hw.bench import all_on, hold


class Backend:
    """Stands in for a python-can bus whose queue has `room` frames."""

    def __init__(self):
        self.room, self.timeouts, self.inbox = 100, [], []

    def send(self, message, timeout):
        if self.room == 0:
            raise can.CanOperationError("No buffer space available")
        self.room -= 1

    def recv(self, timeout):
        self.timeouts.append(timeout)
        return self.inbox.pop(0) if self.inbox else None

    def shutdown(self):
        pass


def interface(bitrate=1_000_000, txqlen=30, kind="can", flags=("UP",)):
    """Return what `ip -details -json link show` says of a CAN interface."""
    info = {"info_kind": kind, "info_data": {"bittiming": {"bitrate": bitrate}}}
    return {"flags": flags, "txqlen": txqlen, "linkinfo": info}


@pytest.fixture
def mocked(monkeypatch):
    def make(name, link=None):
        backend, clock = Backend(), LockStepClock(lambda _: None)
        monkeypatch.setattr(can, "Bus", lambda *_, **__: backend)
        monkeypatch.setattr(socketcan, "describe", lambda _: link)
        bus = CanBus("b", BusSettings(interface=name, channel="can0"), clock, 250)
        bus.reserve([0, 1] + [6] * 10, [8] * 10)
        return SimpleNamespace(bus=bus, backend=backend, clock=clock, warnings=bus.open())

    return make


def test_no_time_out_reaches_a_back_end_that_would_round_it_to_for_ever(mocked):
    usb = mocked("gs_usb")
    for timeout in (0.0, 0.0003, 0.002):
        usb.bus.poll(timeout)
    assert usb.backend.timeouts == [0, 0, 0]
    assert "use this adapter through socketcan" in usb.warnings[0]


@pytest.mark.parametrize(
    ("link", "words"),
    [
        (interface(bitrate=500_000), "runs at 500000 bit/s"),
        (interface(txqlen=10), "holds 10 frames, and a cycle sends up to 12.* txqueuelen 24"),
        (interface(flags=()), "can0 is down"),
    ],
)
def test_a_socketcan_interface_that_is_set_up_otherwise_is_refused(mocked, link, words):
    with pytest.raises(DeviceError, match=words):
        mocked("socketcan", link)


def test_what_cannot_be_checked_on_socketcan_is_warned_of(mocked):
    assert mocked("socketcan", interface()).warnings == []
    assert mocked("socketcan", interface(None, 0, "vcan")).warnings == []
    assert "txqueuelen 24" in mocked("socketcan", interface(txqlen=12)).warnings[0]
    assert "does not tell its bit rate" in mocked("socketcan", interface(None)).warnings[0]
    assert "cannot read" in mocked("socketcan", None).warnings[0]


def test_iproute2_is_asked_for_an_interface():
    if (link := socketcan.describe("lo")) is None:
        pytest.skip("iproute2 is not installed")
    assert "txqlen" in link
    assert socketcan.describe("no-such-link") is None


def test_a_burst_that_is_always_cut_short_is_a_bus_fault(mocked):
    link = mocked("socketcan")
    for cycle in range(4):
        assert link.bus.fault is None
        link.clock.sleep_until(cycle / 250)
        for burst in (1, 12):
            link.backend.room = 11
            link.bus.send([(0x201, b"")] * burst)
    assert link.bus.fault.cause is Cause.BUS_FAULT
    assert link.bus.losses() == 4


@pytest.mark.parametrize(("name", "heard"), [("socketcan", [b"\1"]), ("gs_usb", [])])
def test_another_program_is_heard_on_socketcan_and_our_own_echo_nowhere(mocked, name, heard):
    link, got = mocked(name), []
    link.bus.claim("test", (), {0x181: got.append})
    local = can.Message(arbitration_id=0x181, data=b"\1", is_extended_id=False, is_rx=False)
    link.backend.inbox.append(local)
    link.bus.poll()
    assert got == heard


@pytest.fixture
def terminal():
    near, far = os.openpty()
    tty.setraw(far)
    os.set_blocking(near, False)

    def read():
        data = b""
        with suppress(BlockingIOError):
            while True:
                data += os.read(near, 4096)
        return data

    def adapter(answer=b"\r\a\r\r", suffix=""):
        clock = LockStepClock(lambda _: read() and os.write(near, answer))
        return Slcan(BusSettings(interface="slcan", channel=os.ttyname(far) + suffix), clock)

    yield SimpleNamespace(near=near, read=read, adapter=adapter)
    os.close(near)
    os.close(far)


@pytest.mark.parametrize("answer", [b"\r\a\a\r", b"\r\r\r\a", b"\a\r\a"])
def test_an_slcan_adapter_that_refuses_the_bit_rate_or_the_bus_is_named(terminal, answer):
    with pytest.raises(DeviceError, match="refuses to open the bus at 1000000 bit/s"):
        terminal.adapter(answer)


@pytest.mark.parametrize("answer", [b"", b"\a\r\r", b"t1810\r\r\r\r\r"])
def test_slcan_adapters_answer_in_different_ways(terminal, answer):
    with closing(terminal.adapter(answer, "@921600")) as adapter:
        assert adapter._port._serial.baudrate == 921_600
        assert adapter.send([(0x80, b"")])
        assert terminal.read() == b"t0800\r"


def test_frames_that_an_slcan_adapter_refuses_are_counted_and_stop_the_run(make_bench):
    bench = make_bench(**all_on("cia402"))
    robot, obey = bench.running(), bench.rig.can._obey
    bench.rig.can._obey = lambda line: b"\a" if line.startswith(b"t203") else obey(line)
    assert hold(robot, 0.02)[-1].faults[0].cause is Cause.BUS_FAULT
    assert robot.metrics()["lost_frames"] == 4


def test_a_full_port_never_leaves_the_adapter_half_a_frame(terminal):
    frame, line = (0x201, bytes.fromhex("0F00E8030000")), b"t20160F00E8030000"
    with closing(terminal.adapter()) as adapter:
        port, write = adapter._port, adapter._port.write
        for room in (25, 3, 0, 100):
            port.write = lambda data, room=room: write(data[:room])
            assert adapter.send([frame] * 3) == (room == 100)
        assert terminal.read().split(b"\r") == [line] * 5 + [b""]
        assert adapter.unsent == 7


def test_the_emulated_adapter_fills_a_short_line_with_old_bytes(bench):
    heard = []
    bench.rig.can.listen(0x201, lambda _, data: heard.append(data.hex()))
    bench.rig.can.feed(b"S8\rO\rt20240F001234\rt20140F00\r")
    assert heard == ["0f001234"]


@pytest.mark.parametrize(
    ("channel", "fits"),
    [
        ("/dev/ttyUSB0", False),
        ("COM3", False),
        ("/dev/ttyACM0@115200", False),
        ("/dev/ttyUSB0@3000000", True),
        ("/dev/ttyACM0", True),
        ("socket://127.0.0.1:9", True),
    ],
)
def test_a_serial_line_has_a_budget_at_its_default_speed_too(channel, fits):
    bus = CanBus("b", BusSettings(interface="slcan", channel=channel), Clock(), 250)
    bus.reserve([0, 1] + [4] * 7, [8] * 7)
    assert bus.budget()[0] == fits


@pytest.mark.parametrize("device", ["cia402", "sca", "stepper"])
def test_a_latency_timer_is_lowered_or_else_named(make_bench, monkeypatch, device):
    bench = make_bench(latency_timer=0.016, **all_on(device))
    with pytest.raises(DeviceError, match=r"took 1\d ms; .* latency timer"):
        bench.connect(Mode.POSITION)

    def lower(port, low):  # as the FTDI driver of Linux does
        wire = next(wire for wire in bench.rig._wires if wire.url == port.port)
        wire.latency_timer = 0.001 if low else 0.016

    monkeypatch.setattr(serial.Serial, "set_low_latency_mode", lower)
    assert not hold(bench.running(mode=Mode.POSITION), 0.1)[-1].faults


@pytest.mark.parametrize("device", ["cia402", "stepper"])
def test_devices_that_restart_when_first_opened_are_waited_for(make_bench, device):
    bench = make_bench(just_plugged_in=True, **all_on(device))
    robot = bench.running(mode=Mode.POSITION)
    assert bench.clock.now() > 1.2  # two of them, one after the other
    assert not hold(robot, 0.02)[-1].faults


def test_opening_a_stepper_board_again_does_not_reset_it(make_bench):
    bench = make_bench(encoders="incremental", **all_on("stepper"))
    board = bench.rig.emulators["stepper"]
    bench.connect(Mode.POSITION).close()
    assert diagnose(bench.lab(), 250.0, 0.02, bench.clock).ok
    assert all(motor.homed for motor in board.motors.values())

    # Another program leaves the port as the system sets it up, and so lowers DTR on closing.
    with serial.Serial(board.wire.url) as port:
        settings = termios.tcgetattr(port.fd)
        settings[2] |= termios.HUPCL
        termios.tcsetattr(port.fd, termios.TCSANOW, settings)
        port.write(b"\0")
        bench.wait(0.01)
    robot = bench.robot(Mode.POSITION)
    robot.open()
    assert robot.devices.movers[0].unhomed() == ["a", "b", "leg"]
