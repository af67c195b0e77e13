"""Reads an arm's logs, of any format."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtmsphs import Structure
from rtmsphs._plants.kinds.arm import Arm

from .._internals import arm_of
from .._log import Log
from .._reading import WARNING, Reading
from .._stream import Source
from .._table.cells import listed
from .bags import is_bag, read_bag
from .tables import read_table


def read_joints(
    source: Source, structure: Structure, *, topic: str | None = None, degrees: bool = False, **options: Any
) -> Log:
    """An arm's positions and torques in SI units and in the order of `structure.joints`, matched by their names.

    `source` is a ROS 1 or ROS 2 bag of `JointState`, of which `topic` chooses among several, or any table that
    `read_log` reads, with its `options`. Columns such as "elbow/position" and "tau_elbow" are matched by name, and
    q1, q2, … by number. With `degrees`, angles that state no unit are in degrees.
    """
    if not (isinstance(structure, Structure) and structure.joints):
        raise ValueError(f"structure = {structure!r} has no named joints. Give one from Structure.from_urdf.")
    return read([source], structure, Reading(**options), topic, degrees)[0]


def read(
    sources: Sequence[Source], structure: Structure, reading: Reading, topic: str | None, degrees: bool
) -> list[Log]:
    """A log for each source. `reading` is for the tables among them, and `topic` for the bags."""
    arm, bags = arm_of(structure), list(map(_as_bag, sources))
    if all(bags) and reading != Reading():
        raise ValueError("A bag names its joints and its times itself. Leave out the options for columns and files.")
    units = ["deg" if degrees and not body.slides else "" for body in arm.tree.bodies]
    logs = []
    for source, bag in zip(sources, bags, strict=True):
        if bag:
            with _named(source):
                log = read_bag(bag, structure.joints, topic)
            log = log.select(range(arm.states), radians=[j for j, unit in enumerate(units) if unit])
        else:
            log = read_table(source, reading, structure.joints, units)
        with _named(source):
            _check_angles(log, arm)
            logs.append(_with_torques_checked(log, structure.joints))
    if topic is not None and not any(bags):
        raise ValueError("Only a ROS bag has topics, and this is a table. Leave --topic out.")
    return logs


def _as_bag(source: Source) -> Path | None:
    if isinstance(source, str | os.PathLike) and source != "-" and is_bag(Path(source)):
        return Path(source)
    return None


@contextmanager
def _named(source: Source) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", "log")
        raise ValueError(f"{name}: {error}") from error


def _check_angles(log: Log, arm: Arm) -> None:
    """Raise ValueError if a joint spends a tenth of the log more than a turn beyond its limits."""
    for body, q in zip(arm.tree.bodies, log.X.T, strict=False):
        joint = body.joint
        beyond = (q < joint.lower - math.tau) | (q > joint.upper + math.tau)
        if not body.slides and beyond.sum() > 0.1 * np.isfinite(q).sum():
            raise ValueError(
                f"{joint.name} reaches {max(q[beyond], key=abs):.4g}, but the URDF limits it to {joint.lower:.3g} to "
                f"{joint.upper:.3g} rad. If the angles are in degrees, give --degrees. Otherwise convert them to "
                "radians, or correct the limits."
            )


def _with_torques_checked(log: Log, joints: Sequence[str]) -> Log:
    idle = [joint for joint, u in zip(joints, log.U.T, strict=True) if not u.any()]
    if len(idle) == len(joints):
        raise ValueError("every torque is 0. Log the torques that the drives measure or apply.")
    if not idle:
        return log
    note = f"{WARNING}The torque of {listed(idle)} is always 0. If it is not measured, choose others with --joints."
    return replace(log, notes=(*log.notes, note))
