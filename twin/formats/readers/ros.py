"""ROS 1 and ROS 2 bags and MCAP files, through `rosbags` and `mcap`."""

import json
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from robots.errors import InputError
from twin.formats.naming import slug
from twin.formats.source import Group, Options, Signal, Source, listed

JOINT_STATE = "sensor_msgs/msg/JointState"
WRENCH = "geometry_msgs/msg/WrenchStamped"
JOINT_UNITS = {"position": "rad", "velocity": "rad/s", "effort": "N m"}
CDR_HEADER = b"\0\1\0\0"  # little-endian
# Metadata of the topics in our exports: a stream's channels and rate, or that it repeats a stream.
UNITS_KEY = "rehab_twin.units"
RATE_KEY = "rehab_twin.rate_hz"
COPY_KEY = "rehab_twin.copy_of"


class _Message(NamedTuple):
    """A serialised message, which was logged at `logged` ns. `encoding` is `ros1` or `cdr`."""

    topic: str
    type: str
    encoding: str
    logged: int
    data: bytes


def read_bag1(path: Path, _: Options) -> Source:
    """Read a ROS 1 bag."""
    from rosbags import rosbag1

    try:
        with rosbag1.Reader(path) as bag:
            return _read_bag(path, "ROS 1 bag", bag, "ros1")
    except rosbag1.ReaderError as error:
        raise ValueError(f"{error} `rosbag reindex` mends a bag that was not closed") from None


def read_bag2(path: Path, _: Options) -> Source:
    """Read the folder of a ROS 2 bag, or one `.db3` file of it."""
    from rosbags import rosbag2

    with rosbag2.Reader(path) as bag:
        if not any(connection.msgtype.startswith("rehab_twin/") for connection in bag.connections):
            return _read_bag(path, "ROS 2 bag", bag, "cdr")
    raise InputError(f"{path} was exported by twin; import the .mcap file in it")


def _read_bag(path: Path, form: str, bag: Any, encoding: str) -> Source:
    wanted = [c for c in bag.connections if c.msgtype in (JOINT_STATE, WRENCH)]
    messages = (
        _Message(connection.topic, connection.msgtype, encoding, logged, data)
        for connection, logged, data in (bag.messages(wanted) if wanted else ())
    )
    others = {c.topic: c.msgtype for c in bag.connections if c not in wanted}
    return _finish(path, _decode(form, messages), others)


def read_mcap(path: Path, _: Options) -> Source:
    """Read an MCAP file of ROS messages, or one that `twin export` wrote."""
    from mcap.reader import NonSeekingReader

    others: dict[str, str] = {}
    ours: dict[str, tuple[Mapping[str, str], bytearray]] = {}

    def standard(records: Iterable[Any]) -> Iterator[_Message]:
        for schema, channel, message in records:
            name = "/msg/".join(schema.name.replace("/msg/", "/").split("/")) if schema else ""
            if UNITS_KEY in channel.metadata:
                rows = ours.setdefault(channel.topic, (channel.metadata, bytearray()))[1]
                rows += message.data[len(CDR_HEADER) :]
            elif name in (JOINT_STATE, WRENCH) and channel.message_encoding in ("ros1", "cdr"):
                if COPY_KEY not in channel.metadata:
                    encoding = channel.message_encoding
                    yield _Message(channel.topic, name, encoding, message.log_time, message.data)
            else:
                others[channel.topic] = f"{name or 'no schema'} as {channel.message_encoding}"

    with path.open("rb") as file:
        records = NonSeekingReader(file, validate_crcs=True).iter_messages(log_time_order=False)
        source = _decode("MCAP", standard(records))
    for topic, (metadata, rows) in ours.items():
        units = json.loads(metadata[UNITS_KEY])
        times, *columns = np.frombuffer(rows, "<f8").reshape(-1, 1 + len(units)).T
        signals = [
            Signal(name, unit, values.copy(), name=name)
            for (name, unit), values in zip(units.items(), columns, strict=True)
        ]
        rate = float(metadata[RATE_KEY])
        source.groups.append(Group(signals, times.copy(), rate, stream=slug(topic)[:60]))
    return _finish(path, source, others)


def _finish(path: Path, source: Source, others: Mapping[str, str]) -> Source:
    topics = listed([f"{topic} ({name})" for topic, name in others.items()], 10)
    if not source.groups:
        raise InputError(
            f"{path} holds no JointState or WrenchStamped{topics and ', only ' + topics}; export "
            "other topics as CSV, with `rostopic echo -p` or PlotJuggler"
        )
    if others:
        source.notes.append(f"topics of other types are left out: {topics}")
    return source


def _decode(form: str, messages: Iterable[_Message]) -> Source:
    """Give each joint and each axis its samples, whichever messages hold it and in any order."""
    from rosbags.typesys import Stores, get_typestore

    stores: dict[str, Any] = {}
    # By topic, channel name and unit: the stamp, the time of logging and the value of each sample.
    series: defaultdict[tuple[str, str, str], array[float]] = defaultdict(lambda: array("d"))
    for message in messages:
        ros1 = message.encoding == "ros1"
        if message.encoding not in stores:
            stores[message.encoding] = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.LATEST)
        store = stores[message.encoding]
        content = (store.deserialize_ros1 if ros1 else store.deserialize_cdr)(
            message.data, message.type
        )
        stamp = content.header.stamp.sec + content.header.stamp.nanosec / 1e9
        for name, unit, value in _values(message.type, content):
            series[message.topic, name, unit].extend((stamp, message.logged / 1e9, value))
    source = Source(form, [])
    for (topic, name, unit), samples in series.items():
        stamps, logged, values = np.frombuffer(samples).reshape(-1, 3).T
        if not stamps[1:].all() or (len(stamps) > 1 and not np.ptp(stamps)):
            source.notes.append(f"{topic} has no stamps, so the times of logging are used")
            stamps = logged
        order = np.argsort(stamps, kind="stable") if (np.diff(logged) < 0).any() else slice(None)
        label = f"{topic} {name}"
        kind, _, rest = name.partition(".")
        if sum(other == name for _, other, _ in series) > 1:
            name = f"{kind}.{slug(topic)}_{rest}"
        signal = Signal(label, unit, values[order].copy(), name=name)
        source.groups.append(Group([signal], stamps[order].copy(), stream=slug(topic)[:60]))
        if kind == "position":
            source.notes.append(
                "JointState does not say which joints slide, so all are read in rad, rad/s and "
                "N m; correct one with --unit position.JOINT=m, and so on"
            )
    return source


def _values(message_type: str, content: Any) -> Iterator[tuple[str, str, float]]:
    """Yield the channel name, the unit and the value of each number in a message."""
    if message_type == WRENCH:
        for axis in "xyz":
            yield f"force.{axis}", "N", getattr(content.wrench.force, axis)
        for axis in "xyz":
            yield f"moment.{axis}", "N m", getattr(content.wrench.torque, axis)
        return
    for kind, unit in JOINT_UNITS.items():
        for index, value in enumerate(getattr(content, kind).tolist()):
            joint = content.name[index] if index < len(content.name) else f"j{index + 1}"
            yield f"{kind}.{joint.replace(' ', '_')}", unit, value
