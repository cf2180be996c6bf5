"""MCAP export with ROS 2 messages, as Foxglove, PlotJuggler and `ros2 bag` read them."""

import heapq
import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from robots.errors import import_extra
from twin.formats.naming import unused
from twin.formats.readers import ros
from twin.recording.stream import TIME, Stream

Messages = Iterator[tuple[float, int, bytes]]
"""Each message's time in s, its topic's number in the file, and its bytes."""


def write(streams: Sequence[Stream], path: Path) -> list[str]:
    """Write a topic for each stream, and its joints and wrenches also as standard messages."""
    mcap = import_extra("mcap.writer", "formats")
    typesys = import_extra("rosbags.typesys", "formats")
    store = typesys.get_typestore(typesys.Stores.LATEST)
    # ROS has no negative times.
    origin = min(0.0, *(float(block.min()) for s in streams for block in s.blocks(TIME)))
    with path.open("xb") as file:
        writer = mcap.Writer(file)
        writer.start(profile="ros2", library="rehab-twin")
        topics = _Topics(writer, store, origin)
        sources = [topics.whole(stream) for stream in streams]
        for stream in streams:
            sources += topics.standard(stream)
        for time, topic, data in heapq.merge(*sources, key=lambda message: message[0]):
            logged = round((time - origin) * 1e9)
            writer.add_message(topic, log_time=logged, data=data, publish_time=logged)
        writer.finish()
    return [f"the stamps are {-origin:g} s later than the run's times"] if origin else []


def _identifier(name: str, taken: list[str]) -> str:
    """Return a name that ROS allows for a field or a topic, and add it to those taken."""
    plain = re.sub(r"[^a-z0-9]+", "_", name.casefold()).strip("_")
    taken.append(unused(plain if plain[:1].isalpha() else f"x_{plain}".strip("_"), taken))
    return taken[-1]


class _Topics:
    """Announces topics in a file, and makes their messages."""

    def __init__(self, writer: Any, store: Any, origin: float) -> None:
        self._writer = writer
        self._store = store
        self._origin = origin
        self._taken: list[str] = []

    def _add(self, name: str, message_type: str, definition: str, metadata: dict[str, str]) -> int:
        schema = self._writer.register_schema(message_type, "ros2msg", definition.encode())
        topic = "/" + _identifier(name, self._taken)
        return self._writer.register_channel(topic, "cdr", schema, metadata)

    def whole(self, stream: Stream) -> Messages:
        """Return messages that hold a stream's time and all its channels, in SI units."""
        fields: list[str] = []
        definition = "".join(
            f"float64 {_identifier(name, fields)}  # {' '.join(unit.split())}\n"
            for name, unit in {TIME: "s", **stream.units}.items()
        )
        metadata = {ros.UNITS_KEY: json.dumps(stream.units), ros.RATE_KEY: repr(stream.rate)}
        message_type = "rehab_twin/msg/" + _identifier(stream.name, []).title().replace("_", "")
        topic = self._add(stream.name, message_type, definition, metadata)
        return (
            (row[0], topic, ros.CDR_HEADER + row.tobytes())
            for block in stream.blocks(TIME, *stream.units)
            for row in block.astype("<f8")
        )

    def standard(self, stream: Stream) -> list[Messages]:
        """Return a stream's joints as JointState, and each force sensor as WrenchStamped."""
        if stream.name == "truth":
            return []  # no tool should take it for what the robot measures
        found = []
        joints = [n.partition(".")[2] for n in stream.units if n.startswith("position.")]
        if joints:
            found.append(self._joint_states(stream, joints))
        for name in stream.units:
            if match := re.fullmatch(r"force\.(.*_|)x", name):
                names = [f"{kind}.{match[1]}{a}" for kind in ("force", "moment") for a in "xyz"]
                if set(names) <= stream.units.keys():
                    found.append(self._wrenches(stream, f"wrench_{match[1]}".strip("_"), names))
        return found

    def _add_standard(self, name: str, message_type: str, stream: Stream) -> int:
        definition = self._store.generate_msgdef(message_type, ros_version=2)[0]
        return self._add(name, message_type, definition, {ros.COPY_KEY: stream.name})

    def _serialised(self, message_type: str, time: float, frame: str, **fields: Any) -> bytes:
        types = self._store.types
        stamp = types["builtin_interfaces/msg/Time"](
            *divmod(round((time - self._origin) * 1e9), 10**9)
        )
        message = types[message_type](header=types["std_msgs/msg/Header"](stamp, frame), **fields)
        return bytes(self._store.serialize_cdr(message, message_type))

    def _joint_states(self, stream: Stream, joints: list[str]) -> Messages:
        topic = self._add_standard("joint_states", ros.JOINT_STATE, stream)
        names = [TIME]
        spans = dict.fromkeys(ros.JOINT_UNITS, slice(0))  # an empty array: not measured
        for kind in spans:
            if all(f"{kind}.{joint}" in stream.units for joint in joints):
                spans[kind] = slice(len(names), len(names) + len(joints))
                names += [f"{kind}.{joint}" for joint in joints]
        for block in stream.blocks(*names):
            for row in block:
                fields = {kind: row[span] for kind, span in spans.items()}
                yield (
                    row[0],
                    topic,
                    self._serialised(ros.JOINT_STATE, row[0], "", name=joints, **fields),
                )

    def _wrenches(self, stream: Stream, sensor: str, names: list[str]) -> Messages:
        topic = self._add_standard(sensor, ros.WRENCH, stream)
        vector = self._store.types["geometry_msgs/msg/Vector3"]
        for block in stream.blocks(TIME, *names):
            for time, *values in block.tolist():
                wrench = self._store.types["geometry_msgs/msg/Wrench"](
                    force=vector(*values[:3]), torque=vector(*values[3:])
                )
                yield time, topic, self._serialised(ros.WRENCH, time, sensor, wrench=wrench)
