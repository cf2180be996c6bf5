"""The emulators against clients that are not ours, and what they refuse as a real drive would."""

import struct
import threading
import time

import can
import canopen
import pynetft
import pytest
from canopen import objectdictionary as od
from canopen.profiles.p402 import BaseNode402

from hw.emulators.serve import serve_real_time
from robots import Cause
from tests.hw.bench import START, servo

PATIENCE = 20.0  # s; only a machine under load needs any of it


@pytest.fixture
def live(bench):
    """The rig in real time, on a thread."""
    stop = threading.Event()
    thread = threading.Thread(target=serve_real_time, args=(bench.rig, lambda: None, stop.is_set))
    thread.start()
    yield bench
    stop.set()
    thread.join()


def eventually(condition):
    give_up = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.01)


def dictionary():
    objects = od.ObjectDictionary()
    for index, kind in {
        0x6040: od.UNSIGNED16,
        0x6041: od.UNSIGNED16,
        0x6060: od.INTEGER8,
        0x6061: od.INTEGER8,
        0x6064: od.INTEGER32,
        0x607A: od.INTEGER32,
        0x6502: od.UNSIGNED32,
    }.items():
        variable = od.ODVariable(f"{index:04X}", index)
        variable.data_type = kind
        objects.add_object(variable)
    return objects


def test_canopens_own_402_node_enables_and_moves_a_drive(live):
    network = canopen.Network()
    network.NOTIFIER_CYCLE = 0.05
    channel = live.rig.can.wire.url
    with network.connect(interface="slcan", channel=channel, bitrate=10**6, sleep_after_open=0):
        node = network.add_node(BaseNode402(1, dictionary()))
        node.sdo.RESPONSE_TIMEOUT = node.TIMEOUT_SWITCH_OP_MODE = PATIENCE
        node.TIMEOUT_SWITCH_STATE_FINAL = node.TIMEOUT_SWITCH_STATE_SINGLE = PATIENCE
        assert node.state == "SWITCH ON DISABLED"
        node.op_mode = "PROFILED POSITION"
        node.state = "OPERATION ENABLED"
        target = node.sdo[0x6064].raw + 8192
        node.sdo[0x607A].raw = target
        node.controlword = 0x3F
        eventually(lambda: abs(node.sdo[0x6064].raw - target) < 3 and node.statusword & 0x400)
        assert live.plant.position[0] - START[0] == pytest.approx(2 * 6.2832 / 120, abs=1e-3)
        node.state = "SWITCH ON DISABLED"
        eventually(lambda: live.plant.braked[0])


def test_pynetft_reads_the_force_sensor(live):
    box = live.rig.lab()["devices"]["wrench_box"]
    config = pynetft.Config(
        sensor_host="127.0.0.1",
        rdt_port=box["port"],
        http_port=box["http_port"],
        receive_timeout=PATIENCE,
        configuration_connect_timeout=PATIENCE,
        configuration_timeout=PATIENCE,
    )
    with pynetft.Client(config) as client:
        assert client.wait_for_first_sample(PATIENCE)
        sample = client.latest_sample()
        # 12 N of push, the offset, and the share of the handle's weight along z.
        assert sample.force[2] == pytest.approx(12 + 4.1 - 0.35 * 9.81 * 0.87758, abs=0.02)
        assert sample.torque_unit is pynetft.TorqueUnit.NEWTON_MILLIMETER
        client.bias()
        eventually(lambda: abs(client.latest_sample().force[2]) < 0.02)


class Raw:
    """Frames typed by hand to node 1."""

    def __init__(self, bench):
        self.bench, self.heard = bench, []
        bench.rig.can.wire.write = lambda text: self.heard.extend(text.decode().split("\r"))
        bench.rig.can.feed(b"S8\rO\r")

    def send(self, identifier, data=b""):
        self.heard.clear()
        self.bench.rig.can.feed(f"t{identifier:03X}{len(data)}{data.hex()}\r".encode())
        self.bench.wait(0.002)
        return [line for line in self.heard if line]

    def sdo(self, command, index, sub=0, value=0):
        lines = self.send(0x601, struct.pack("<BHBI", command, index, sub, value))
        reply = bytes.fromhex(next(line for line in lines if line.startswith("t581"))[5:])
        return reply[0], int.from_bytes(reply[4:], "little")

    def state_after(self, *words):
        for word in words:
            self.sdo(0x2B, 0x6040, 0, word)
        return self.sdo(0x40, 0x6041)[1] & 0x6F


@pytest.mark.parametrize(
    ("request_", "answer"),
    [
        ((0x40, 0x1000), (0x43, 0x00020192)),
        ((0x40, 0x6060), (0x4F, 1)),
        ((0x40, 0x6072), (0x80, 0x06020000)),
        ((0x40, 0x1016, 9), (0x80, 0x06090011)),
        ((0x2B, 0x6041), (0x80, 0x06010002)),
        ((0x23, 0x6040), (0x80, 0x06070010)),
        ((0x2F, 0x6060, 0, 4), (0x80, 0x06090030)),
        ((0x2F, 0x1600, 0, 0), (0x80, 0x08000022)),
    ],
)
def test_sdo_answers_and_refusals(bench, request_, answer):
    assert Raw(bench).sdo(*request_) == answer


def test_pdos_are_mapped_only_in_order_and_before_the_start(bench):
    raw = Raw(bench)
    assert raw.sdo(0x23, 0x1400, 1, 0x80000201)[0] == 0x60
    assert raw.sdo(0x23, 0x1600, 2, 0x60710010)[0] == 0x80
    assert raw.sdo(0x2F, 0x1600, 0, 0)[0] == 0x60
    assert raw.sdo(0x23, 0x1600, 2, 0x60640020) == (0x80, 0x06040041)
    for sub in (2, 3):
        assert raw.sdo(0x23, 0x1600, sub, 0x607A0020)[0] == 0x60
    assert raw.sdo(0x2F, 0x1600, 0, 3) == (0x80, 0x06040042)
    raw.send(0x000, b"\x01\x01")
    assert raw.sdo(0x2F, 0x1600, 0, 2) == (0x80, 0x08000022)
    assert "t08181082010000000000" in raw.send(0x301, b"\x06")


def test_the_state_machine_takes_no_short_cuts(bench):
    raw = Raw(bench)
    assert raw.state_after(0x0F) == 0x40
    assert raw.state_after(0x06, 0x07, 0x0F) == 0x27
    assert raw.state_after(0x02) == 0x07
    assert raw.state_after(0x00, 0x80) == 0x40
    bench.nodes["a"].motion.fail(0x2310)
    assert raw.state_after(0x80) == 0x08
    assert raw.state_after(0x06, 0x0F) == 0x08
    assert raw.state_after(0x80) == 0x40


def test_a_heartbeat_fault_needs_a_reset_of_communication(bench):
    raw = Raw(bench)
    raw.sdo(0x23, 0x1016, 1, 127 << 16 | 20)
    bench.wait(0.1)
    assert raw.state_after() == 0x40
    raw.send(0x77F, b"\x05")
    bench.wait(0.03)
    assert raw.state_after(0x00, 0x80) == 0x08
    raw.send(0x000, b"\x82\x01")
    bench.wait(0.03)
    assert "t701100" in raw.heard
    assert raw.state_after(0x00, 0x80) == 0x40


def test_an_overloaded_bus_delays_and_then_loses_frames(bench):
    raw = Raw(bench)
    bench.rig.can.feed(b"t60184000100000000000\r" * 400)
    bench.wait(0.002)
    early = len(raw.heard)
    bench.wait(0.2)
    assert early < 30 < len(raw.heard) < 400


def test_the_drives_work_through_any_python_can_interface(bench):
    with can.Bus("toy", "virtual") as far_end:
        segment = bench.rig.can
        segment.feed(b"S8\rO\r")

        def to_rig():
            frames = iter(lambda: far_end.recv(0), None)
            return "".join(
                f"t{m.arbitration_id:03X}{m.dlc}{m.data.hex()}\r" for m in frames
            ).encode()

        def to_host(text):
            for line in filter(None, text.decode().split("\r")):
                fields = {"arbitration_id": int(line[1:4], 16), "data": bytes.fromhex(line[5:])}
                far_end.send(can.Message(is_extended_id=False, **fields))

        segment.wire.read, segment.wire.write = to_rig, to_host
        robot = bench.running({"buses": {"can0": {"interface": "virtual", "channel": "toy"}}})
        far_end.send(can.Message(is_error_frame=True))
        goal = START + 0.01
        assert servo(robot, 0.6, goal)[-1].position == pytest.approx(goal, abs=1e-3)
        assert robot.metrics()["lost_frames"] == 1
        robot.devices.buses[0].adapter.close()
        assert robot.read().faults[0].cause is Cause.BUS_FAULT
        robot.close()
