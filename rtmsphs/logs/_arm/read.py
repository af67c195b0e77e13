"""Reads an arm's log, of any format."""

import os
from pathlib import Path

from rtmsphs import Structure

from .._log import Log
from .._reading import Reading
from .._stream import Source
from .bags import is_bag, read_bag
from .tables import read_table


def read_joints(source: Source, structure: Structure, *, topic: str | None = None) -> Log:
    """An arm's positions and torques in the order of `structure.joints`, matched by their names.

    `source` is a ROS 1 or ROS 2 bag of `JointState`, of which `topic` chooses among several, or any table that
    `read_log` reads. Columns such as "elbow/position" and "tau_elbow" are matched by name, and q1, q2, … by number.
    """
    if not (isinstance(structure, Structure) and structure.joints):
        raise ValueError(f"structure = {structure!r} has no named joints. Give one from Structure.from_urdf.")
    return read(source, structure, Reading(), topic)


def read(source: Source, structure: Structure, reading: Reading, topic: str | None) -> Log:
    """The same, with the options of a table."""
    path = Path(source) if isinstance(source, str | os.PathLike) and source != "-" else None
    if path is None or not (path.is_dir() or path.is_file()) or not is_bag(path):
        if topic is not None:
            raise ValueError(f"{source} is no bag, so it has no topics. Leave the topic out.")
        return read_table(source, reading, structure.joints)
    try:
        if reading != Reading():
            raise ValueError(
                "a bag names its joints and its times itself. Leave out the options for columns and files."
            )
        return read_bag(path, structure.joints, topic)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
