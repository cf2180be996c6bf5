"""Writers of small binary files, through libraries other than the readers' where there are any."""

import struct

import h5py
import numpy as np
from mcap.writer import Writer
from mcap_ros2.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

JOINT_STATE = "sensor_msgs/msg/JointState"
WRENCH = "geometry_msgs/msg/WrenchStamped"
START = 1_700_000_000


def c3d_bytes(points, analog, parameters=(), *, processor="intel", scale=-1.0, frames=None):
    """Lay out a C3D file at 100 Hz by its specification.

    `points` are words (frames, markers, 4), and `analog` words (frames, subframes, channels).
    `parameters` adds or replaces some; a list of floats, integers or strings gives the type.
    """
    order = ">" if processor == "mips" else "<"

    def floats(values):
        values = np.asarray(values, order + "f4").ravel()
        if processor == "dec":  # two more in the exponent, and the words swapped
            return (4 * values).view("<u2").reshape(-1, 2)[:, ::-1].tobytes()
        return values.tobytes()

    def integers(values):
        return (np.asarray(values, int).ravel() % 2**16).astype(order + "u2").tobytes()

    count, markers, _ = points.shape
    _, subframes, channels = analog.shape
    table = {
        "POINT:USED": [markers],
        "POINT:SCALE": [scale],
        "POINT:RATE": [100.0],
        "POINT:UNITS": ["mm"],
        "POINT:LABELS": [f"M{n}" for n in range(markers)] or [" "],
        "ANALOG:USED": [channels],
        "ANALOG:RATE": [100.0 * subframes],
        "ANALOG:GEN_SCALE": [0.5],
        "ANALOG:SCALE": [2.0] * channels,
        "ANALOG:OFFSET": [0] * channels,
        "ANALOG:LABELS": [f"A{n}" for n in range(channels)],
        "ANALOG:UNITS": ["N"] * channels,
    } | dict(parameters)
    groups = list(dict.fromkeys(key.partition(":")[0] for key in table))

    def record(name, number, body):
        link = struct.pack(order + "h", len(body) + 2)
        return struct.pack("bb", len(name), number) + name.encode() + link + body

    block = b"".join(record(name, -n, b"\0") for n, name in enumerate(groups, 1))
    for key, values in table.items():
        group, _, name = key.partition(":")
        if isinstance(values[0], str):
            width = max(map(len, values))
            body = bytes([255, 2, width, len(values)])
            body += "".join(text.ljust(width) for text in values).encode()
        elif isinstance(values[0], float):
            body = bytes([4, 1, len(values)]) + floats(values)
        else:
            body = bytes([2, 1, len(values)]) + integers(values)
        block += record(name, groups.index(group) + 1, body + b"\0")
    code = {"intel": 84, "dec": 85, "mips": 86}[processor]
    header = b"\x02P" + integers([markers, subframes * channels, *(frames or (1, count)), 0])
    header += floats([scale]) + integers([4, subframes]) + floats([100])
    words = np.hstack([points.reshape(count, -1), analog.reshape(count, -1)])
    data = floats(words) if scale < 0 else integers(words)
    whole = header.ljust(512, b"\0") + (bytes([1, 80, 2, code]) + block).ljust(1024, b"\0") + data
    return whole + bytes(-len(whole) % 512)


def write_mat73(path, variables):
    """Lay out numbers, text, cells of text and structures as MATLAB's `save -v7.3` does."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, inner in value.items():
                put(node, key, inner)
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            cells = [[put(store, str(len(store)), text).ref] for text in value]
            node, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            codes = np.array([[ord(c)] for c in value], np.uint16)
            node, kind = group.create_dataset(name, data=codes), "char"
        else:
            numbers = np.atleast_2d(value).T.astype(float)
            node, kind = group.create_dataset(name, data=numbers, compression="gzip"), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\0\2IM")


def robot_messages():
    """Yield topic, type, time in ns and fields: five samples, the joints in changing order."""
    for n in range(5):
        time = START * 10**9 + n * 10**7
        joints = {"name": ["Elbow", "wrist"], "position": [0.1 * n, 1.0], "effort": [2.0, n]}
        joints = {key: values[:: -1 if n % 2 else 1] for key, values in joints.items()}
        yield "/joint_states", JOINT_STATE, time, joints | {"velocity": []}
        wrench = {"force": {"x": 1.0 * n, "y": 0.0, "z": 0.0}}
        wrench["torque"] = {"x": 0.0, "y": 0.0, "z": -1.0 * n}
        yield "/ft", WRENCH, time, {"wrench": wrench}
    yield "/note", "std_msgs/msg/String", time, {"data": "done"}


def write_bag(path, version):
    store = get_typestore(Stores.ROS1_NOETIC if version == 1 else Stores.LATEST)
    make = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
    serialise = store.serialize_ros1 if version == 1 else store.serialize_cdr
    with rosbag1.Writer(path) if version == 1 else rosbag2.Writer(path, version=8) as bag:
        topics = {}
        for topic, name, time, fields in robot_messages():
            if topic not in topics:
                topics[topic] = bag.add_connection(topic, name, typestore=store)
            stamp = store.types["builtin_interfaces/msg/Time"](*divmod(time, 10**9))
            header = make["Header"](*[0] * (version == 1), stamp, "")
            if name == WRENCH:
                parts = {key: make["Vector3"](**axes) for key, axes in fields["wrench"].items()}
                fields = {"header": header, "wrench": make["Wrench"](**parts)}
            elif name == JOINT_STATE:
                arrays = {k: np.array(v, float) for k, v in fields.items() if k != "name"}
                fields = {"header": header, "name": fields["name"], **arrays}
            # Logged late and unevenly, as over a network.
            logged = time + 10**6 * (time // 10**7 % 3)
            bag.write(topics[topic], logged, serialise(store.types[name](**fields), name))


def write_mcap(path):
    store = get_typestore(Stores.LATEST)
    with path.open("wb") as file, McapWriter(file) as writer:
        schemas = {}
        for topic, name, time, fields in robot_messages():
            if name not in schemas:
                definition = store.generate_msgdef(name, ros_version=2)[0]
                schemas[name] = writer.register_msgdef(name, definition)
            stamp = dict(zip(("sec", "nanosec"), divmod(time, 10**9), strict=True))
            writer.write_message(topic, schemas[name], {"header": {"stamp": stamp}, **fields}, time)


def convert_to_mcap(path):
    """Copy the messages of a ROS 1 bag as they are, as `mcap convert` does."""
    with rosbag1.Reader(path) as bag, path.with_suffix(".mcap").open("wb") as file:
        writer = Writer(file)
        writer.start(profile="ros1")
        topics = {}
        for connection in bag.connections:
            schema = writer.register_schema(connection.msgtype.replace("/msg", ""), "ros1msg", b"")
            topics[connection.id] = writer.register_channel(connection.topic, "ros1", schema)
        for connection, time, data in bag.messages():
            writer.add_message(topics[connection.id], time, data, time)
        writer.finish()
    return path.with_suffix(".mcap")
