"""The `JointState` messages of a ROS 1 or ROS 2 bag, with the joints matched by name."""

import shutil
import tempfile
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rtmsphs._errors import require

from .._cells import listed
from .._formats import BAGS
from .._log import Log

_JOINT_STATE = "sensor_msgs/msg/JointState"


class _Topic:
    """`rows` holds [seconds, nanoseconds, positions, efforts] of each message that has them all, one after another."""

    def __init__(self, joints: Sequence[str]) -> None:
        self.joints, self.rows, self.names, self.skipped = joints, array("d"), dict[str, None](), 0

    def add(self, message: Any, received: int) -> None:
        places = {name.lstrip("/"): k for k, name in enumerate(message.name)}
        self.names |= dict.fromkeys(places)
        order = [places[joint] for joint in self.joints if joint in places]
        if len(order) < len(self.joints) or max(order) >= min(len(message.position), len(message.effort)):
            self.skipped += bool(order)
            return
        stamp = message.header.stamp.sec, message.header.stamp.nanosec
        self.rows.extend([*(stamp if any(stamp) else divmod(received, 10**9))])
        self.rows.extend([*message.position[order], *message.effort[order]])


def is_bag(path: Path) -> bool:
    """By its content. A ROS 2 bag may also be a folder."""
    if path.is_dir():
        return True
    with open(path, "rb") as file:
        return file.read(16).startswith(tuple(BAGS))


def read_bag(path: Path, joints: Sequence[str], topic: str | None) -> Log:
    """The positions and efforts in the order of their stamps, with the time counted from the first."""
    topics, d = _topics(path, joints), len(joints)
    name = _chosen(topics, joints, topic)
    rows = np.frombuffer(topics[name].rows).reshape(-1, 2 + 2 * d)
    t, first = np.unique((rows[:, 0] - rows[:, 0].min()) + 1e-9 * rows[:, 1], return_index=True)
    q, u = np.hsplit(rows[first, 2:], 2)
    if not np.nan_to_num(u).any():
        raise ValueError(f"every effort on {name} is 0 or NaN. Record a topic on which the driver gives the torques.")
    notes = [f"Topic: {name}, with the joints {listed(joints)}."]
    if left_out := topics[name].skipped + len(rows) - len(t):
        notes.append(f"{left_out:,} message(s) lack a joint's position or effort, or repeat a stamp, and are left out.")
    states = *joints, *(f"rate of {joint}" for joint in joints)
    X, episode = np.hstack([q, np.full_like(q, np.nan)]), np.zeros(len(t), dtype=np.int64)
    return Log(X, t - t[0], u, episode, states, tuple(joints), ("",) * 2 * d, tuple(notes))


def _topics(path: Path, joints: Sequence[str]) -> dict[str, _Topic]:
    highlevel, types = require("rosbags.highlevel", "ros"), require("rosbags.typesys", "ros")
    store = types.get_typestore(types.Stores.LATEST)  # Older ROS 2 bags hold no definitions of their messages.
    try:
        with _by_content(path) as named, highlevel.AnyReader([named], default_typestore=store) as reader:
            connections = [connection for connection in reader.connections if connection.msgtype == _JOINT_STATE]
            topics = {connection.topic: _Topic(joints) for connection in connections}
            for connection, received, data in reader.messages(connections) if connections else ():
                topics[connection.topic].add(reader.deserialize(data, connection.msgtype), received)
    except Exception as error:  # Each storage, compression and serialisation has its own ways to reject bad bytes.
        raise ValueError(
            f"it cannot be read as a bag ({error}). If the recording was cut off, run rosbag reindex or ros2 bag "
            "reindex. Of a ROS 2 bag, give the folder that holds metadata.yaml."
        ) from error
    return topics


@contextmanager
def _by_content(path: Path) -> Iterator[Path]:
    """The bag under a name that tells its format, since that is what the reader goes by."""
    if path.is_dir():
        yield path
        return
    with open(path, "rb") as file:
        start = file.read(16)
    suffix = next(suffix for magic, suffix in BAGS.items() if start.startswith(magic))
    if path.suffix == suffix:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        yield Path(shutil.copy(path, Path(folder, "bag" + suffix)))


def _chosen(topics: dict[str, _Topic], joints: Sequence[str], wanted: str | None) -> str:
    if not topics:
        raise ValueError("it holds no sensor_msgs/JointState. Record /joint_states.")
    if wanted is not None:
        if not (named := {name: topic for name, topic in topics.items() if name.lstrip("/") == wanted.lstrip("/")}):
            raise ValueError(f"it has no JointState on {wanted}. Choose among {listed(list(topics))}.")
        topics = named
    if len(whole := [name for name, topic in topics.items() if topic.rows]) > 1 and "/joint_states" not in whole:
        raise ValueError(f"any of {listed(whole)} may be the arm's. Choose with --topic.")
    if whole:
        return "/joint_states" if "/joint_states" in whole else whole[0]
    name, nearest = max(topics.items(), key=lambda item: len(item[1].names.keys() & set(joints)))
    if missing := [joint for joint in joints if joint not in nearest.names]:
        raise ValueError(
            f"{name} has no joint {listed(missing)}, only {listed(list(nearest.names)) or 'none'}. Give the URDF that "
            "has those names, or choose the joints that were logged with --joints."
        )
    raise ValueError(
        f"no message on {name} has a position and an effort for every joint. Record a topic on which the driver gives "
        "the torques, or choose the joints of one message with --joints."
    )
