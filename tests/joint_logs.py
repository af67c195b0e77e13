"""Writes an arm's samples as tables and as ROS bags."""

from typing import NamedTuple

import numpy as np

JOINT_STATE = "sensor_msgs/msg/JointState"
EPOCH = 1_700_000_000 * 10**9


class Message(NamedTuple):
    """A `JointState`. `stamp` is its header's time and `received` the recorder's, in nanoseconds."""

    topic: str
    received: int
    stamp: int
    name: list
    position: np.ndarray
    effort: np.ndarray


def write_table(path, columns):
    rows = np.column_stack(list(columns.values()))
    np.savetxt(path, rows, "%s", ",", header=",".join(columns), comments="", encoding="utf-8")
    return path


def messages(names, t, q, u, topic="/joint_states", epoch=EPOCH):
    """Each reaches the recorder up to 3 ms late."""
    stamps = epoch + np.round(1e9 * t).astype(np.int64)
    received = EPOCH + stamps - epoch + np.random.default_rng(0).integers(3_000_000, size=len(t))
    rows = zip(received.tolist(), stamps.tolist(), q, u, strict=True)
    return [Message(topic, late, stamp, list(names), position, effort) for late, stamp, position, effort in rows]


def write_bag(path, storage, recorded, compression=None, sort=True):
    """`storage` is "ros1" for a file, or "sqlite3" or "mcap" for a ROS 2 folder. `compression` is a mode of ROS 2."""
    from rosbags import rosbag1, rosbag2, typesys

    if storage == "ros1":
        store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC)
        writer, serialize, sequence = rosbag1.Writer(path), store.serialize_ros1, [0]
    else:
        store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
        serialize, sequence = store.serialize_cdr, []
        if compression:
            writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        topics = dict.fromkeys(message.topic for message in recorded)
        connections = {topic: writer.add_connection(topic, JOINT_STATE, typestore=store) for topic in topics}
        for message in sorted(recorded, key=lambda message: message.received) if sort else recorded:
            stamp = store.types["builtin_interfaces/msg/Time"](*divmod(message.stamp, 10**9))
            header = store.types["std_msgs/msg/Header"](*sequence, stamp, "")
            position, effort = np.array(message.position, float), np.array(message.effort, float)
            state = store.types[JOINT_STATE](header, message.name, position, np.zeros(0), effort)
            writer.write(connections[message.topic], message.received, serialize(state, JOINT_STATE))
    return path
