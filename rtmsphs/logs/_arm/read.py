"""An arm's log, from tables and bags, checked against its description."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np

from rtmsphs._findings import Finding
from rtmsphs._plants.kinds.arm import Arm

from .._blocks import Recorded, Stream, blaming
from .._evidence import HEAD
from .._log import Log
from .._reading import Reading
from .._stream import Source
from .bags import is_bag, read_bag
from .tables import JoinedJoints, JointTable

_BEYOND = 0.1  # The share of its readings that a joint may spend more than a turn beyond its limits.


def check_options(sources: Sequence[Source], reading: Reading) -> None:
    """Refuse options that none of an arm's files has a use for."""
    bags = list(map(_as_bag, sources))
    if all(bags) and reading.given.keys() - {"topic", "degrees"}:
        raise ValueError("A bag names its joints and its times itself. Leave out the options for columns and files.")
    if reading.topic is not None and not any(bags) and all(map(_exists, sources)):
        raise ValueError("Only a ROS bag has topics, and this is a table. Leave --topic out.")


class ArmStream(Stream):
    """Positions and torques in SI units. Each file is a run, unless the first has too few columns to be one."""

    def __init__(self, sources: Sequence[Source], reading: Reading, arm: Arm) -> None:
        super().__init__("")
        self._sources, self._reading, self._arm = list(sources), reading, arm

    def __enter__(self) -> Self:
        with ExitStack() as closing:
            self._runs = self._open(closing)
            self._closing = closing.pop_all()
        self.name, self.size = " + ".join(run.name for run in self._runs), sum(run.size for run in self._runs)
        for run in self._runs:
            self.recipe |= run.recipe
        self._current = 0
        return self

    def __exit__(self, *error: object) -> None:
        self._closing.close()

    def __iter__(self) -> Iterator[Log]:
        first_episode = 0
        for number, run in enumerate(self._runs):
            self._current = number
            tally = _Tally(self._arm)
            with blaming(run.name):
                for block in run:
                    tally.add(block)
                    self.note_all([*run.notes, *run.findings])
                    yield replace(block, episode=block.episode + first_episode)
                self.note_all([*run.notes, *run.findings, *tally.findings()])
            first_episode += int(block.episode[-1]) + 1

    @property
    def done(self) -> float:
        return (self._current + self._runs[self._current].done) / len(self._runs)

    def _open(self, closing: ExitStack) -> list[Stream]:
        first, *others = self._sources
        try:
            runs = [closing.enter_context(self._run(first))]
        except ValueError:
            if not others or any(map(_as_bag, self._sources)):
                raise
            return [closing.enter_context(JoinedJoints(self._sources, self._reading, self._arm))]
        return runs + [closing.enter_context(self._run(source)) for source in others]

    def _run(self, source: Source) -> Stream:
        if not (bag := _as_bag(source)):
            return JointTable(source, self._reading, self._arm)
        with blaming(str(source)):
            log = read_bag(bag, self._arm.tree.names, self._reading.topic)
        if self._reading.degrees:
            log = log.select(range(self._arm.states), radians=np.flatnonzero(self._arm.rotary).tolist())
        return Recorded(str(source), log)


class _Tally:
    """For each joint, the readings that no arm of this description gives, and whether it has had a torque."""

    def __init__(self, arm: Arm) -> None:
        self._arm, self._joints = arm, [body.joint for body in arm.tree.bodies]
        self._read, self._beyond, self._farthest = np.zeros((3, arm.dof))
        self._driven = np.zeros(arm.dof, dtype=bool)

    def add(self, log: Log) -> None:
        self._driven |= log.U.any(axis=0)
        for j in np.flatnonzero(self._arm.rotary):
            q, joint = log.X[:, j], self._joints[j]
            beyond = q[(q < joint.lower - math.tau) | (q > joint.upper + math.tau)]
            self._read[j] += np.isfinite(q).sum()
            self._beyond[j] += len(beyond)
            self._farthest[j] = max([self._farthest[j], *beyond], key=abs)
        if self._read.max() >= HEAD:  # Before much is learned from degrees.
            self._check_angles()

    def findings(self) -> list[Finding]:
        """Of the whole run. Raise ValueError if that is of no use."""
        self._check_angles()
        if not self._driven.any():
            raise ValueError("every torque is 0. Log the torques that the drives measure or apply.")
        idle = tuple(joint.name for joint, driven in zip(self._joints, self._driven, strict=True) if not driven)
        return [Finding("no torque", idle)] if idle else []

    def _check_angles(self) -> None:
        for j in np.flatnonzero(self._beyond > _BEYOND * self._read):
            joint = self._joints[j]
            raise ValueError(
                f"{joint.name} reaches {self._farthest[j]:.4g}, but the URDF limits it to {joint.lower:.3g} to "
                f"{joint.upper:.3g} rad. If the angles are in degrees, give --degrees. Otherwise convert them to "
                "radians, or correct the limits."
            )


def _as_bag(source: Source) -> Path | None:
    if isinstance(source, str | os.PathLike) and source != "-" and is_bag(Path(source)):
        return Path(source)
    return None


def _exists(source: Source) -> bool:
    return not isinstance(source, str | os.PathLike) or source == "-" or os.path.exists(source)
