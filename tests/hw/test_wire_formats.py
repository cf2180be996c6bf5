"""Published example bytes, and parsers under any byte stream."""

import struct
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hw.clock import Clock
from hw.drivers import framing, netft
from hw.drivers.cia402 import protocol
from hw.host.devices import Devices
from hw.lab import Lab
from hw.links.adapters import SlcanParser
from hw.links.can_bus import frame_bits
from robots import Cause, Command, DeviceError, Mode
from tests.hw.bench import LOAD, Bench, servo

RECORD = bytes.fromhex(
    "00000001 00000007 00000000 0016E360 00000000 FFE17B80 00000000 00000000 0003D090"
)
PAGE = "<cfgcpf>{}</cfgcpf><cfgcpt>{}</cfgcpt><scfgfu>{}</scfgfu><scfgtu>{}</scfgtu>"

noise = st.lists(
    st.binary(max_size=40) | st.sampled_from([b"\xc0", b"\xdb", b"\r", b"t", b"t1818", b"\a"]),
    max_size=12,
).map(b"".join)
can_frames = st.tuples(st.integers(0, 0x7FF), st.binary(max_size=8))
messages = st.tuples(st.integers(0, 255), noise)


def in_pieces(feed, data, size):
    return [item for i in range(0, len(data), size) for item in feed(data[i : i + size])]


def unopened(driver, **options):
    table = {"devices": {"it": {"driver": driver, **options}}, "sensors": {"s": {"device": "it"}}}
    lab = Lab.parse({"robot": "toy", **table})
    return Devices(lab, Clock(), 250.0, frozenset()).drivers["it"]


def test_the_driver_sends_and_reads_the_published_pdos(bench):
    robot, text = bench.running(), []
    axis = robot.devices.movers[0]._axes[0]
    feed = bench.rig.can.feed
    bench.rig.can.feed = lambda data: (text.append(data), feed(data))
    robot.read()
    # Joint a's motor is rated for 20 N m at the joint.
    robot.write(Command(Mode.TORQUE, LOAD + np.array([-5.0, 0, 0])))
    robot.read()
    assert b"t20140F0006FF\r" in b"".join(text)
    assert b"t0800\r" in b"".join(text)

    robot.devices.movers[0]._on_reading(axis, bytes.fromhex("37 12 10 27 00 00 06 FF"))
    assert axis.state is protocol.State.OPERATION_ENABLED
    assert axis.motor.position == pytest.approx(10000 / 4096 * 2 * np.pi)
    assert axis.motor.torque * 120 == pytest.approx(-5.0, rel=1e-3)


def test_the_emulator_sends_the_published_tpdo(bench):
    robot, node, text = bench.running(), bench.nodes["a"], []
    robot.devices.buses[0].poll()
    node.motion._homed = False
    bench.rig.state.position[0] = bench.lab().joints["a"].offset + 10000 / 4096 / 120 * 2 * np.pi
    bench.rig.state.torque[0] = -5.0
    bench.rig.can.wire.write = text.append
    bench.rig.can.feed(b"t0800\r")
    bench.rig.can.flush(bench.rig.time + 0.01)
    assert text[0].startswith(b"t18183712102700000" + b"6FF\r")


def test_the_published_bus_arithmetic():
    assert frame_bits(0) + 7 * (frame_bits(4) + frame_bits(8)) == 1665


def test_the_published_net_ft_bytes():
    assert bytes.fromhex("12 34 00 02 00 00 00 00") == netft.START
    _, scale = netft.parse_calibration(PAGE.format(10**6, 10**6, "N", "Nm").encode())
    wrench = unopened("netft", host="127.0.0.1").take(RECORD) * scale
    assert wrench == pytest.approx([1.5, 0, -2, 0, 0, 0.25])


@pytest.mark.parametrize(
    ("force", "torque", "expected"),
    [("lbf", "lbf-in", (4.44822, 0.112985)), ("kgf", "N·mm", (9.80665, 0.001))],
)
def test_net_ft_units(force, torque, expected):
    _, scale = netft.parse_calibration(PAGE.format(1, 1, force, torque).encode())
    assert scale[[0, 5]] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("page", [PAGE.format(0, 1, "N", "Nm"), PAGE.format(1, 1, "N", "oz"), ""])
def test_a_calibration_is_never_guessed(page):
    with pytest.raises(DeviceError, match="calibration"):
        netft.parse_calibration(page.encode())


def test_net_ft_status_order_and_loss():
    def record(sequence, sample, status=0):
        return struct.pack(">III6i", sequence, sample, status, *[sequence] * 6)

    box = unopened("netft", host="127.0.0.1")
    assert box.take(record(5, 1) + record(6, 2, 0x80010000)) == (6,) * 6
    assert box.take(record(4, 0)) is None
    assert box.take(record(9, 2)) is None
    assert (box.losses(), box.faults) == (2, {})
    assert box.take(record(10, 3, 0x80020000)) is None
    assert "saturated" in box.faults[Cause.SENSOR_FAULT].detail


def test_the_serial_protocols_documented_frames():
    assert framing.encode(0x01, 1).hex(" ") == "c0 01 01 28 13 c5 2f c0"
    cue = framing.encode(0x02, 2, struct.pack("<q", 1_500_096))
    assert cue.hex(" ") == "c0 02 02 db dc e3 16 00 00 00 00 00 f6 8a e8 54 c0"


@given(st.lists(st.tuples(noise, messages), max_size=6), st.integers(1, 50))
def test_serial_frames_are_found_again_after_any_noise(parts, size):
    data = b"".join(junk + framing.encode(kind, 0, body) for junk, (kind, body) in parts)
    assert in_pieces(framing.Decoder().feed, data, size) == [message for _, message in parts]


@given(messages, st.integers(0, 10**6), st.integers(1, 255))
def test_a_damaged_serial_frame_is_dropped_and_counted(message, place, flip):
    bad = bytearray(framing.encode(message[0], 1, message[1]))
    bad[1 + place % (len(bad) - 2)] ^= flip
    decoder = framing.Decoder()
    frames = decoder.feed(framing.encode(1, 0) + bad + framing.encode(2, 2))
    assert (frames, decoder.lost) == ([(1, b""), (2, b"")], 1)


@given(noise, st.lists(can_frames, max_size=6), st.integers(1, 50), st.sampled_from(["", "1A2B"]))
def test_slcan_frames_are_found_again_after_any_noise(junk, frames, size, stamp):
    text = "".join(f"t{i:03X}{len(data)}{data.hex()}{stamp}\r" for i, data in frames)
    parser = SlcanParser()
    in_pieces(parser.feed, junk + b"\r", size)
    assert in_pieces(parser.feed, text.encode(), size) == frames


def test_a_cut_slcan_line_is_no_frame():
    parser = SlcanParser()
    assert parser.feed(b"t1818371210270000\rz\r\r") == []
    assert parser.damaged == 1


@pytest.mark.parametrize("parser", [framing.Decoder, SlcanParser])
def test_an_endless_frame_takes_no_memory(parser):
    reader = parser()
    for _ in range(100):
        assert reader.feed(b"1" * 10_000) == []
    assert len(reader._rest) < 3000


@given(st.lists(st.tuples(st.integers(0x81, 0x85), st.binary(max_size=40)), max_size=8))
def test_no_well_framed_nonsense_upsets_the_board_driver(frames):
    board = unopened("board", url="loop://")
    description = struct.pack("<BBBff", 0, 2, 1, 1000, 0.5) + b"s\0a.b\0V"
    board.feed(framing.encode(0x82, 0, description))
    got = []
    board._streams[0].feeds.append(SimpleNamespace(push=lambda samples, _: got.append(samples)))
    for kind, body in frames:
        board.feed(framing.encode(kind, 0, body) + framing.encode(kind, 0, b"\0" + body))
    for index in (10**6, 10**6 + 1):
        board.feed(framing.encode(0x83, 0, struct.pack("<BBIh", 0, 0, index, 6)))
    assert got[-1].tolist() == [[3.0]]


@given(st.lists(st.binary(max_size=80) | st.binary(min_size=36, max_size=36), max_size=5), noise)
def test_no_datagram_or_page_upsets_the_net_ft_driver(datagrams, page):
    box = unopened("netft", host="127.0.0.1")
    for datagram in datagrams:
        box.take(datagram)
    box.take(struct.pack(">III6i", 2**31, 1, 0, *[0] * 6))
    assert box.take(RECORD) == (1_500_000, 0, -2_000_000, 0, 0, 250_000)
    with suppress(DeviceError):
        netft.parse_calibration(page + PAGE.format(page, 1, "N", "Nm").encode())


def test_no_frame_upsets_the_drives_driver_or_any_emulator():
    bases = [0, 0x7F, 0x80, 0x180, 0x200, 0x300, 0x400, 0x580, 0x600, 0x700]
    addressed = st.tuples(st.sampled_from(bases), st.integers(0, 1)).map(sum)
    with Bench() as bench:
        robot = bench.running()
        writes = st.builds(
            lambda key, value: struct.pack("<BHBI", 0x22, *key, value),
            st.sampled_from(sorted(bench.nodes["a"].values)),
            st.integers(0, 12) | st.integers(0, 2**32 - 1),
        )
        frames = st.tuples(addressed, st.binary(max_size=8)) | st.tuples(st.just(0x601), writes)

        @given(noise, st.lists(frames, max_size=12))
        def bombard(junk, frames):
            bench.rig.emulators["board"].feed(junk)
            bench.rig.can.feed(junk + b"\rC\rS8\rO\r")
            for identifier, data in frames:
                bench.rig.can.feed(f"t{identifier:03X}{len(data)}{data.hex()}\r".encode())
                bench.rig.can.emit(identifier, data)
            assert not any("raised" in fault.detail for fault in robot.read().faults)

        bombard()
        robot.close()
        for node in bench.nodes.values():
            node.reboot()
        bench.wait(0.1)
        assert not servo(bench.running(), 0.02)[-1].faults
