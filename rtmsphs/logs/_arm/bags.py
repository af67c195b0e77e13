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
from rtmsphs._types import Array, Indices

from .._formats.opening import BAGS
from .._log import Log
from .._reading import WARNING
from .._table.cells import listed

_JOINT_STATE, _USUAL_TOPIC = "sensor_msgs/msg/JointState", "/joint_states"
_METADATA = "metadata.yaml"
_RESTART = 10**9  # Nanoseconds. A stamp that goes back by less is a late message, and by more a clock that was reset.
_REPAIRS = {".bag": "rosbag reindex", ".mcap": "mcap recover", ".db3": "sqlite3's .recover", "": "ros2 bag reindex"}


class _Topic:
    """The messages that name all the joints. `names` are those of any message."""

    def __init__(self, joints: Sequence[str]) -> None:
        self.joints, self.names = [joint.lstrip("/") for joint in joints], dict[str, None]()
        self.stamps, self.received, self._values = array("q"), array("q"), array("d")

    def add(self, message: Any, received: int) -> None:
        places = {name.lstrip("/"): k for k, name in enumerate(message.name)}
        self.names |= dict.fromkeys(places)
        if not all(joint in places for joint in self.joints):
            return
        order = [places[joint] for joint in self.joints]
        self.stamps.append(message.header.stamp.sec * 10**9 + message.header.stamp.nanosec)
        self.received.append(received)
        for values in message.position.tolist(), message.effort.tolist():
            self._values.extend([values[k] if k < len(values) else np.nan for k in order])

    @property
    def values(self) -> Array:
        """For each message, the positions and the efforts (N, 2, d). Those that it lacks are NaN."""
        return np.frombuffer(self._values).reshape(-1, 2, len(self.joints))

    @property
    def has_efforts(self) -> bool:
        """A driver that measures none may send NaN or 0."""
        return bool(np.nan_to_num(self.values[:, 1]).any())


def is_bag(path: Path) -> bool:
    """By its content. A ROS 2 bag may also be given as its folder, or as the metadata in that."""
    return path.is_dir() or (path.is_file() and (path.name == _METADATA or bool(_suffix(path))))


def is_bag_folder(path: Path) -> bool:
    """Whether it is a ROS 2 bag's folder, with its metadata."""
    return (path / _METADATA).is_file()


def read_bag(path: Path, joints: Sequence[str], topic: str | None) -> Log:
    """The positions and efforts in the order of their stamps, with the time counted from the first."""
    topics = _topics(path.parent if path.name == _METADATA else path, joints)
    name = _chosen(topics, joints, topic)
    values, stamps = topics[name].values, np.array(topics[name].stamps)
    notes = [f"Topic: {name}, with the joints {listed(joints)}."]
    complete = _complete(values, joints, name)
    if np.ptp(stamps[complete]) == 0:
        stamps = np.array(topics[name].received)
        notes.append(f"{WARNING}The messages have no stamps, so the less exact times of their recording are used.")
    else:
        complete &= stamps != 0
    order, t, episode = _in_order(stamps[complete])
    q, u = values[complete][order].swapaxes(0, 1)
    if left_out := len(values) - len(t):
        notes.append(f"{left_out:,} message(s) lack a position, an effort or a stamp of their own, and are left out.")
    if episode[-1]:
        notes.append(f"The clock was reset {episode[-1]:,} time(s). A new run starts there.")
    states = *joints, *(f"rate of {joint}" for joint in joints)
    X = np.hstack([q, np.full_like(q, np.nan)])
    return Log(X, t, u.copy(), episode, states, tuple(joints), ("",) * len(states), tuple(notes), positions_only=True)


def _complete(values: Array, joints: Sequence[str], topic: str) -> np.ndarray:
    """Which messages have every joint's position and effort."""
    known = np.isfinite(values)
    complete = np.asarray(known.all(axis=(1, 2)))
    if complete.any():
        return complete
    quantity, seen = ("position", known[:, 0]) if not known[:, 0].all(axis=1).any() else ("effort", known[:, 1])
    lacking = [joint for joint, own in zip(joints, seen.T, strict=True) if not own.all()]
    raise ValueError(
        f"the messages on {topic} lack the {quantity} of {listed(lacking or joints)}. Record a topic on which the "
        "driver gives positions and torques, or choose other joints with --joints."
    )


def _in_order(stamps: Indices) -> tuple[Indices, Array, Indices]:
    """The messages without those that repeat a stamp, their seconds since the start of their run, and their runs."""
    runs = np.cumsum(np.diff(stamps, prepend=stamps[0]) < -_RESTART)
    distinct, order = np.unique(np.column_stack([runs, stamps]), axis=0, return_index=True)
    runs, stamps = distinct.T
    starts = stamps[np.searchsorted(runs, runs)]
    return order, (stamps - starts) / 1e9, runs


def _topics(path: Path, joints: Sequence[str]) -> dict[str, _Topic]:
    if path.is_dir() and not is_bag_folder(path):
        raise ValueError(
            f"this folder has no {_METADATA}, so it is no ROS 2 bag. Give the log's own file, or run ros2 bag reindex "
            "if the recording was cut off."
        )
    highlevel, types = require("rosbags.highlevel", "ros"), require("rosbags.typesys", "ros")
    store = types.get_typestore(types.Stores.LATEST)  # Older ROS 2 bags hold no definitions of their messages.
    suffix = _suffix(path)
    try:
        with _named(path, suffix) as named, highlevel.AnyReader([named], default_typestore=store) as reader:
            connections = [connection for connection in reader.connections if connection.msgtype == _JOINT_STATE]
            topics = {connection.topic: _Topic(joints) for connection in connections}
            for connection, received, data in reader.messages(connections) if connections else ():
                topics[connection.topic].add(reader.deserialize(data, connection.msgtype), received)
    except Exception as error:  # Each storage, compression and serialisation has its own ways to reject bad bytes.
        raise ValueError(
            f"it cannot be read as a bag ({error}). If it was cut off, copy it again or repair it with "
            f"{_REPAIRS[suffix]}."
        ) from error
    return topics


def _suffix(path: Path) -> str:
    """That of the bag's format. A folder, or a file that is no bag, has none."""
    if path.is_dir():
        return ""
    with open(path, "rb") as file:
        start = file.read(16)
    return next((suffix for magic, suffix in BAGS.items() if start.startswith(magic)), "")


@contextmanager
def _named(path: Path, suffix: str) -> Iterator[Path]:
    """The bag under a name that tells its format, since that is what the reader goes by."""
    if path.suffix == suffix or (path.is_dir() and path.suffix != ".bag"):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        alias = Path(folder, "bag" + suffix)
        try:
            alias.symlink_to(path.resolve(), path.is_dir())
        except OSError:  # Windows keeps links for administrators.
            (shutil.copytree if path.is_dir() else shutil.copy)(path, alias)
        yield alias


def _chosen(topics: dict[str, _Topic], joints: Sequence[str], wanted: str | None) -> str:
    if not any(topic.names for topic in topics.values()):
        raise ValueError(f"it holds no sensor_msgs/JointState that names a joint. Record {_USUAL_TOPIC}.")
    if wanted is not None:
        if not (named := {name: topic for name, topic in topics.items() if name.lstrip("/") == wanted.lstrip("/")}):
            raise ValueError(f"it has no JointState on {wanted}. Choose among {listed(list(topics))}.")
        topics = named
    if not (whole := [name for name, topic in topics.items() if topic.stamps]):
        raise ValueError(_mismatch(topics, joints))
    if not (driven := [name for name in whole if topics[name].has_efforts]):
        raise ValueError(
            f"the efforts on {listed(whole)} are missing or 0. Record a topic on which the driver gives the torques."
        )
    if _USUAL_TOPIC in driven:
        return _USUAL_TOPIC
    if len(driven) > 1:
        raise ValueError(f"any of {listed(driven)} may be the arm's. Choose with --topic.")
    return driven[0]


def _mismatch(topics: dict[str, _Topic], joints: Sequence[str]) -> str:
    """Why no message has all the joints, told of the topic that comes nearest."""
    name = max(topics, key=lambda name: (len(topics[name].names.keys() & set(joints)), len(topics[name].names)))
    logged = list(topics[name].names)
    found = [joint for joint in joints if joint.lstrip("/") in logged]
    if not found:
        return f"{name} names {listed(logged) or 'no joint'}, and the URDF {listed(joints)}. Give the URDF that fits."
    if missing := [joint for joint in joints if joint not in found]:
        return f"{name} has no joint {listed(missing)}. To learn the others, give --joints {','.join(found)}."
    return f"no message on {name} has all of {listed(joints)}. Choose the joints of one message with --joints."
