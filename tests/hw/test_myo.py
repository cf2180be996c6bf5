"""The Myo driver and its emulator: published bytes, an outside client, and a link that fails."""

import threading
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hw.clock import LockStepClock
from hw.drivers.myo import bgapi
from hw.drivers.myo.link import Link
from hw.emulators.myo.armband import Armband
from hw.emulators.myo.dongle import Dongle
from hw.emulators.serve import serve_real_time
from hw.host.devices import Devices
from hw.host.doctor import diagnose
from hw.lab import Lab
from robots import Cause, DeviceError, InputError, SensorSpec
from tests.hw.bench import EMG, band_at, first_fault, imu_at, servo, toy_spec

ADDRESS = "06:05:04:03:02:01"
CONNECT = bytes.fromhex("00 0F 06 03 01 02 03 04 05 06 00 06 00 06 00 40 00 00 00")
SUBSCRIBE = bytes.fromhex("00 06 04 05 00 2C 00 02 01 00")
SET_MODE = bytes.fromhex("00 09 04 05 00 19 00 05 01 03 02 01 01")
EMG_PACKET = bytes.fromhex("80 15 04 05 00 2B 00 01 10 0102030405060708 FFFEFDFCFBFAF9F8")
IMU_PACKET = bytes.fromhex(
    "80 19 04 05 00 1C 00 01 14 0040 0000 0000 0000 0000 0000 0008 A000 00000000"
)
EMG_SAMPLES = np.outer([1.0, -1.0], np.arange(1, 9))
IMU_SAMPLE = np.array([[0, 0, 9.80665, np.radians(10), 0, 0, 1, 0, 0, 0]])

noise = st.lists(
    st.binary(max_size=30)
    | st.builds(
        lambda packet, size: packet[:size],
        st.sampled_from([CONNECT, SUBSCRIBE, EMG_PACKET, IMU_PACKET]),
        st.integers(1, 30),
    )
    | st.sampled_from([b"\x80\x03\x03\x04", b"\x00\x03\x04\x05", b"\x80\x10\x03\x00"]),
    max_size=8,
).map(b"".join)


def band(segment):
    parts = [("accel", "xyz", "m/s^2"), ("gyro", "xyz", "rad/s"), ("quat", "wxyz", "1")]
    imu = {f"{kind}.{segment}_{x}": unit for kind, axes, unit in parts for x in axes}
    pods = tuple(f"emg.{segment}_{n}" for n in range(1, 9))
    return (
        SensorSpec(f"band_{segment}", pods, ("counts",) * 8, 200.0),
        SensorSpec(f"imu_{segment}", tuple(imu), tuple(imu.values()), 50.0),
    )


@pytest.fixture
def wearing(make_bench):
    def make(*faults, segments=("forearm",)):
        sensors = tuple(sensor for segment in segments for sensor in band(segment))
        return make_bench(*faults, spec=toy_spec(100.0, sensors))

    return make


class Pair:
    """The driver and a dongle with only bytes between them."""

    def __init__(self):
        self.band = Armband(bytes(range(1, 7)))
        self.dongle = Dongle([self.band], lambda band: self.dongle.band is None)
        self.clock, self.sent = LockStepClock(lambda _: None), []
        table = {"devices": {"it": {"driver": "myo", "url": "unused", "address": ADDRESS}}}
        table["sensors"] = {name: {"device": "it"} for name in ("band_forearm", "imu_forearm")}
        lab = Lab.parse({"robot": "toy", **table})
        self.driver = Devices(lab, self.clock, 100.0, frozenset()).drivers["it"]
        self.link = Link(ADDRESS, self.clock, self.write, self.driver._on_value)

    def write(self, packet):
        self.sent.append(packet)
        self.dongle.feed(packet)

    def run(self, seconds, until=lambda: False):
        for _ in range(round(seconds * 100)):
            self.clock.sleep_until(self.clock.now() + 0.01)
            self.dongle.tick(self.clock.now(), True)
            data, self.dongle.outbox = self.dongle.outbox, b""
            self.link.feed(data)
            if until():
                return True
        return False

    def connected(self):
        assert self.run(10, lambda: self.link.streaming)
        return self

    def ask(self, text):
        """Return what the dongle answers to a command, up to its next connection event."""
        self.dongle.feed(bytes.fromhex(text))
        self.clock.sleep_until(self.clock.now() + 0.05)
        self.dongle.tick(self.clock.now(), True)
        answer, self.dongle.outbox = self.dongle.outbox, b""
        return answer.hex(" ").upper()


def stream(seen, sensor):
    return np.concatenate([each.sensors[sensor].samples for each in seen])


def test_the_driver_sends_and_reads_the_published_bytes():
    pair = Pair().connected()
    assert {CONNECT, SUBSCRIBE, SET_MODE[:-1] + b"\0"} <= set(pair.sent)
    pair.link.feed(EMG_PACKET + IMU_PACKET)
    feeds = pair.driver.feeds
    assert np.concatenate(feeds["band_forearm"].blocks) == pytest.approx(EMG_SAMPLES)
    assert np.concatenate(feeds["imu_forearm"].blocks) == pytest.approx(IMU_SAMPLE)


def test_the_emulator_reads_and_sends_the_published_bytes():
    pair = Pair()
    for packet in (CONNECT, SUBSCRIBE, SUBSCRIBE.replace(b"\x2c", b"\x1d")):
        pair.ask(packet.hex())
    assert pair.band.sample(EMG_SAMPLES, IMU_SAMPLE, 0.01) == []
    pair.ask(SET_MODE.hex())
    pair.dongle.notify(pair.band.sample(EMG_SAMPLES, IMU_SAMPLE, 0.01))
    assert bytes.fromhex(pair.ask("")) == EMG_PACKET + IMU_PACKET


def test_the_emulator_refuses_what_a_dongle_would():
    pair = Pair()
    assert pair.ask("00 00 06 04") == "00 02 06 04 81 01"  # no scan to end
    assert pair.ask(SUBSCRIBE.hex()) == "00 03 04 05 00 86 01"  # not connected
    assert pair.ask("00 00 7F 7F") == "80 02 00 06 84 01"  # no such command
    pair.ask(CONNECT.hex())
    assert pair.ask(CONNECT.hex()) == "00 03 06 03 81 01 00"
    assert "00 03 04 05 00 81 01" in pair.ask(2 * SUBSCRIBE.hex())  # the first is not done
    assert pair.ask("00 05 04 05 00 17 00 01 00").endswith("03 04 17 00")  # read-only
    assert pair.ask("00 03 04 04 00 77 00").endswith("01 04 77 00")  # no such handle
    pair.band.sample(np.zeros((0, 8)), np.zeros((0, 10)), 31.0)
    assert pair.ask("") == "80 03 03 04 00 13 02"  # a still band sleeps, unless told not to


def test_the_driver_keeps_a_still_band_awake():
    pair = Pair().connected()
    pair.band.sample(np.zeros((0, 8)), np.zeros((0, 10)), 31.0)
    assert not pair.run(0.1, lambda: not pair.link.streaming)


@given(noise, st.integers(1, 40))
def test_the_parser_finds_its_packets_again(garbage, size):
    parser, data = bgapi.Parser(), garbage + 3 * EMG_PACKET + IMU_PACKET + EMG_PACKET
    found = [p for i in range(0, len(data), size) for p in parser.feed(data[i : i + size])]
    assert [payload for _, payload in found[-3:]] == [
        packet[4:] for packet in (EMG_PACKET, IMU_PACKET, EMG_PACKET)
    ]


@given(noise, noise, st.integers(0, 20))
def test_the_link_comes_up_whatever_either_end_was_sent(to_host, to_dongle, cycles):
    pair = Pair()
    pair.run(cycles / 100)
    pair.link.feed(to_host)
    pair.dongle.feed(to_dongle)
    pair.run(0.1)
    assert pair.run(10, lambda: pair.link.streaming and pair.band.values[0x2C][0])


def test_lost_and_damaged_notifications():
    pair = Pair().connected()
    pair.link.feed(EMG_PACKET)
    pair.run(0.03)
    pair.link.feed(EMG_PACKET.replace(b"\x2b", b"\x34") + IMU_PACKET.replace(b"\x40", b"\x20"))
    samples = np.concatenate(pair.driver.feeds["band_forearm"].blocks)
    assert samples[:, 0].tolist() == [1, -1, -1, -1, -1, -1, 1, -1]
    assert not pair.driver.feeds["imu_forearm"].blocks
    assert pair.driver.losses() == 3


def test_two_bands_deliver_every_sample_in_si_units(wearing):
    robot = wearing(segments=("upper_arm", "forearm")).connect()
    seen = [robot.read() for _ in range(50)]
    for segment, sign in (("forearm", 1), ("upper_arm", -1)):
        emg, imu = (sign * stream(seen, f"{kind}_{segment}") for kind in ("band", "imu"))
        assert (len(emg), len(imu)) == pytest.approx((100, 25), abs=2)
        assert np.array_equal(emg, band_at(emg[0, 0] + 100 + np.arange(len(emg))))
        errors = np.abs(imu[:, None] - imu_at(np.arange(200))).max(axis=2)
        assert errors.min(axis=1).max() < 0.003


@pytest.mark.parametrize(("outage", "reconnects"), [(0.3, False), (1.0, True)])
def test_a_lost_band_comes_back_and_no_cycle_waits_for_it(wearing, outage, reconnects):
    bench = wearing(
        {"kind": "silent_sensor", "target": "band_forearm", "at": 0.1, "duration": outage}
    )
    robot = bench.running()
    began = bench.clock.now()
    seen = servo(robot, outage + 0.4)
    assert bench.clock.now() - began == pytest.approx(outage + 0.4)
    assert robot.metrics()["deadline_misses"] == 0
    assert not any(each.faults for each in seen)
    for sensor in ("band_forearm", "imu_forearm"):
        ages = [each.sensors[sensor].age for each in seen[5:]]
        assert outage - 0.03 < max(ages) < outage + 0.2
        assert ages[-1] < 0.03
    assert ("0208" in robot.devices.drivers["myo_forearm"].link.problem) == reconnects


@pytest.mark.parametrize(
    ("kind", "target", "words"),
    [
        ("unplugged", "band_forearm", "was unplugged"),
        ("saturated_sensor", "band_forearm", "saturated EMG"),
        ("saturated_sensor", "imu_forearm", "saturated IMU"),
        ("frozen_sensor", "imu_forearm", "frozen IMU"),
    ],
)
def test_a_broken_band_is_a_fault_that_leaves_the_forces_trusted(wearing, kind, target, words):
    time, fault = first_fault(
        servo(wearing({"kind": kind, "target": target, "at": 0.1}).running(), 0.3)
    )
    assert (fault.cause, fault.sensor) == (Cause.SENSOR_FAULT, "band_forearm")
    assert words in fault.detail
    assert 0.1 <= time < 0.26


def test_the_doctor_lists_the_bands_in_range(wearing):
    bench = wearing()
    table = bench.rig.lab()
    address = table["devices"]["myo_forearm"].pop("address")
    found = diagnose(Lab.parse(table), 100.0, 0.1, bench.clock)
    assert [f.text for f in found.findings if not f.ok] == [
        f"set devices.myo_forearm.address to one of the bands in range: {address}"
    ]


def test_a_wrong_address_and_a_flat_battery_are_refused(wearing, monkeypatch):
    bench = wearing()
    monkeypatch.setattr("hw.drivers.myo.band._FIND_TIME", 0.3)
    with pytest.raises(DeviceError, match=r"no link to the band 06.*in range: C8:2F"):
        bench.connect(changes={"devices": {"myo_forearm": {"address": ADDRESS}}})
    bench.rig.emulators["myo"].bands["forearm"].values[0x11] = b"\x04"
    with pytest.raises(DeviceError, match="charge it"):
        bench.connect()


def test_tables_that_cannot_be_a_myo_are_refused(wearing, make_bench):
    bench = wearing(segments=("upper_arm", "forearm"))
    with pytest.raises(InputError, match="six bytes"):
        bench.lab({"devices": {"myo_forearm": {"address": "C8:2F"}}})
    with pytest.raises(InputError, match="add a device for each"):
        bench.robot(changes={"sensors": {"imu_upper_arm": {"device": "myo_forearm"}}})
    with pytest.raises(InputError, match="choose board"):
        make_bench(spec=toy_spec(sensors=(EMG,)), devices={"emg": "myo"})


@pytest.mark.parametrize("mode", ["FILTERED", "PREPROCESSED"])
def test_pyomyo_reads_the_emulator(wearing, mode):
    pyomyo = pytest.importorskip("pyomyo")
    bench, stop, emg, imu = wearing(), threading.Event(), [], []
    client = pyomyo.Myo(bench.rig.emulators["myo"].wires["forearm"].url, pyomyo.emg_mode[mode])
    client.add_emg_handler(lambda sample, _: emg.append(sample))
    client.add_imu_handler(lambda *parts: imu.append(np.concatenate(parts)))
    read = client.bt.ser.read

    def read_or_fail():  # It would wait for ever.
        return read() or pytest.fail("the emulator fell silent")

    client.bt.ser.timeout, client.bt.ser.read = 20.0, read_or_fail
    thread = threading.Thread(target=serve_real_time, args=(bench.rig, lambda: None, stop.is_set))
    thread.start()
    with closing(client.bt.ser):
        try:
            client.connect()
            while len(imu) < 6:
                client.run()
        finally:
            stop.set()
            thread.join()
    expected = np.roll(imu_at(np.zeros(1))[0], 4)
    steps = np.repeat([1 / 16384, 9.80665 / 2048, np.radians(1 / 16)], [4, 3, 3])
    assert np.abs(np.array(imu) * steps - expected).max() < 0.055
    if mode == "FILTERED":
        assert len(emg) >= 16
        assert np.array_equal(emg, band_at(emg[0][0] + 100 + np.arange(len(emg))))
    else:
        assert len(emg) >= 4
        assert np.min(emg) > 0
