"""A Net F/T that is set up otherwise than a run needs, or that was not read for a while."""

import socket
import struct

import pytest

from robots import DeviceError
from robots.interface import WRENCH
from tests.hw.bench import toy_spec


@pytest.fixture
def bench(make_bench):
    return make_bench(spec=toy_spec(sensors=(WRENCH,)))


def box(bench):
    return bench.rig.emulators["netft"].boxes["wrench"]


def test_a_slow_stream_is_refused_or_warned_of(bench):
    box(bench).rate = 25
    with pytest.raises(DeviceError, match="RDT output rate is 25 Hz"):
        bench.connect()
    box(bench).rate = 125
    robot = bench.robot()
    assert any("WARNING: its RDT output rate is 125" in f.text and f.ok for f in robot.open())
    assert not [robot.read() for _ in range(50)][-1].faults


def test_a_bias_that_another_program_left_is_refused(bench):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as other:
        other.sendto(struct.pack(">HHI", 0x1234, 0x0042, 0), box(bench).socket.getsockname())
    bench.wait(0.01)
    with pytest.raises(DeviceError, match="software bias"):
        bench.connect()


def test_a_record_that_waited_in_a_full_socket_does_not_pass_for_fresh(bench):
    robot = bench.robot()
    robot.open()
    driver = robot.devices.drivers["wrench_box"]
    driver._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    feed, clock = driver.feeds["wrench"], bench.clock
    robot.read()
    bench.wait(0.3)
    driver.collect(clock.now())
    assert 0.25 < clock.now() - feed.stamp < 0.3

    robot.read()
    bench.wait(0.3)
    driver.collect(clock.now() + 0.003)  # time enough for the next record
    assert clock.now() - feed.stamp < 0.002
    assert not driver.faults
