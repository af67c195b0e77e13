"""The `JointState` messages of a ROS 1 or ROS 2 bag, with the joints matched by name."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtmsphs._findings import Finding
from rtmsphs._types import Array

from .._log import Log
from .._table.cells import listed
from .columns import is_measurement
from .order import in_order
from .storage import NO_TOPIC, format_of, messages

_USUAL_TOPIC, _METADATA = "/joint_states", "metadata.yaml"
_AS_FAST = 0.9  # Topics of one rate differ by a few messages, since the recorder subscribes to one after another.


class _Topic:
    """The messages that name all the joints. `names` are those of any message, and `count` counts them all."""

    def __init__(self, joints: Sequence[str]) -> None:
        self.joints, self.names = [joint.lstrip("/") for joint in joints], dict[str, None]()
        self.stamps, self.received, self._values = array("q"), array("q"), array("d")
        self.count, self._listed, self._order = 0, list[str](), list[int]()

    def add(self, message: Any, received: int) -> None:
        self.count += 1
        if message.name != self._listed:
            places = {name.lstrip("/"): k for k, name in enumerate(message.name)}
            self.names |= dict.fromkeys(places)
            self._listed, self._order = message.name, [places[joint] for joint in self.joints if joint in places]
        if len(self._order) < len(self.joints):
            return
        self.stamps.append(message.header.stamp.sec * 10**9 + message.header.stamp.nanosec)
        self.received.append(received)
        for values in message.position.tolist(), message.effort.tolist():
            self._values.extend([values[k] if k < len(values) else np.nan for k in self._order])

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
    return path.is_dir() or (path.is_file() and (path.name == _METADATA or bool(format_of(path))))


def is_bag_folder(path: Path) -> bool:
    """Whether it is a ROS 2 bag's folder, with its metadata."""
    return (path / _METADATA).is_file()


def read_bag(path: Path, joints: Sequence[str], topic: str | None) -> Log:
    """The positions and efforts in the order of their stamps, with the time counted from the first."""
    path = path.parent if path.name == _METADATA else path
    if path.is_dir() and not is_bag_folder(path):
        raise ValueError(
            f"this folder has no {_METADATA}, so it is no ROS 2 bag. Give the log's own file, or run ros2 bag reindex "
            "if the recording was cut off."
        )

    def wanted(name: str) -> bool:
        return topic is None or name.lstrip("/") == topic.lstrip("/")

    topics, indexed = defaultdict[str, _Topic](lambda: _Topic(joints)), Counter[str]()
    for name, received, message in messages(path, indexed, wanted):
        topics[name].add(message, received)
    if (names := [name for name in indexed if name != NO_TOPIC]) and not any(map(wanted, names)):
        raise ValueError(f"it has no JointState on {topic}. Choose among {listed(names)}.")
    losses = {
        name: f"{count - topics[name].count:,} of the {count:,} messages that it lists on {name} cannot be read"
        for name, count in indexed.items()
        if name != NO_TOPIC and wanted(name) and count > topics[name].count
    }
    if indexed[NO_TOPIC]:
        losses[NO_TOPIC] = f"{indexed[NO_TOPIC]:,} of the messages that it lists cannot be read, on whichever topic"
    if any(not topics[name].count for name in losses) and not any(own.stamps for own in topics.values()):
        raise ValueError(f"it is damaged: {', and '.join(losses.values())}. Copy it again.")
    name, notes = _chosen(topics, joints)
    # Damage elsewhere matters only on a topic that would have been the faster, unless it is another device's.
    for other, loss in losses.items():
        rival = indexed[other] > indexed[name] and (topics[other].stamps or not topics[other].names)
        if other in (name, NO_TOPIC) or rival:
            notes.append(Finding("damaged bag", figures={"loss": loss}))
    return _log(topics[name], name, joints, notes)


def _log(topic: _Topic, name: str, joints: Sequence[str], notes: list[str | Finding]) -> Log:
    values, stamps = topic.values, np.array(topic.stamps)
    complete = _complete(values, joints, name)
    if np.ptp(stamps[complete]) == 0:
        stamps = np.array(topic.received)
        notes.append(Finding("no stamps"))
    else:
        complete &= stamps != 0
    order, t, episode = in_order(stamps[complete])
    q, u = values[complete][order].swapaxes(0, 1)
    if left_out := len(values) - len(t):
        notes.append(f"{left_out:,} message(s) lack a position, an effort or a stamp of their own, and are left out.")
    if episode[-1]:
        notes.append(f"The clock stepped back {episode[-1]:,} time(s). A new run starts there.")
    states = *joints, *(f"rate of {joint}" for joint in joints)
    X = np.hstack([q, np.full_like(q, np.nan)])
    log = Log(X, t, u.copy(), episode, states, tuple(joints), ("",) * len(states), tuple(map(str, notes)))
    return replace(log, positions_only=True, findings=tuple(note for note in notes if isinstance(note, Finding)))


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


def _chosen(topics: dict[str, _Topic], joints: Sequence[str]) -> tuple[str, list[str | Finding]]:
    """The topic of measurements with the most whole messages, and the notes on that choice."""
    if not any(topic.names for topic in topics.values()):
        raise ValueError(f"it holds no sensor_msgs/JointState that names a joint. Record {_USUAL_TOPIC}.")
    if not (whole := [name for name, topic in topics.items() if topic.stamps]):
        raise ValueError(_mismatch(topics, joints))
    if not (driven := [name for name in whole if topics[name].has_efforts]):
        raise ValueError(
            f"the efforts on {listed(whole)} are missing or 0. Record a topic on which the driver gives the torques."
        )
    counts = {name: np.isfinite(topics[name].values).all(axis=(1, 2)).sum() for name in driven}
    measured = list(filter(is_measurement, driven)) or driven
    fastest = [name for name in measured if counts[name] >= _AS_FAST * max(map(counts.__getitem__, measured))]
    if len(fastest) > 1 and _USUAL_TOPIC not in fastest:
        raise ValueError(f"any of {listed(fastest)} may be the arm's. Choose with --topic.")
    name = _USUAL_TOPIC if _USUAL_TOPIC in fastest else fastest[0]
    notes: list[str | Finding] = [f"Topic: {name}, with the joints {listed(joints)}."]
    if others := [f"{other} ({counts[other]:,})" for other in driven if other != name]:
        notes.append(f"It has {counts[name]:,} whole messages. For {' or '.join(others)} instead, give --topic.")
    return name, notes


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
