"""Reads each joint's position and torque from a table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtmsphs._findings import Finding
from rtmsphs._kernels.joints import LONGEST_GAP
from rtmsphs._plants.kinds.arm import Arm

from .._columns.roles import Roles, assign
from .._joined import Joined
from .._log import Log
from .._reading import Reading
from .._stream import LogStream
from .._table.cells import listed, quoted
from .._table.table import Block
from .._table.units import si_factor
from .columns import Column, described, name_columns

_OPTIONS = {"position": "--position", "torque": "--input"}
_STAMP = re.compile(r"(.*)header[\W_]stamp(?:[\W_]secs?)?")


class JointTable(LogStream):
    """In SI units. Columns that the user does not name are matched by the joints' names, or else by their numbers."""

    def __init__(self, source: Any, reading: Reading, arm: Arm) -> None:
        super().__init__(source, reading)
        self._arm, self._joints = arm, arm.tree.names

    def _prepare(self) -> None:
        super()._prepare()
        self._state_scales = np.ones(self._arm.states)
        for i, k in enumerate(self.roles.state or self.roles.position):
            in_degrees = self.reading.degrees and self._arm.rotary[i % self._arm.dof]
            self._state_scales[i] = self._scale(self.described[k].unit or "deg" * bool(in_degrees), "position")
        self._input_scales = [self._scale(self.described[k].unit, "torque") for k in self.roles.input]

    def _convert(self, block: Block) -> Log:
        log = super()._convert(block)
        return replace(log, X=log.X * self._state_scales, U=log.U * self._input_scales, units=("",) * len(log.states))

    def _scale(self, unit: str, quantity: str) -> float:
        """The factor to SI units."""
        scale = si_factor(unit, quantity) if unit else 1.0
        if scale is None:
            self.note(Finding("unknown unit", figures={"unit": quoted(unit), "quantity": quantity}))
        elif scale != 1:
            self.note(f"Values in {quoted(unit)} are converted to SI units.")
        return scale or 1.0

    def _assign(self) -> Roles:
        given, d = self.reading, len(self._joints)
        self.table.longest_step = LONGEST_GAP
        self.described = described(self.table, self._joints)
        if given.state is None and given.position is None:
            positions = self._matched("position")
            given = replace(given, position=[column.place + 1 for column in positions])
            if given.time is None and given.step is None:
                given = replace(given, time=self._stamp(positions[0]))
        if given.input is None:
            given = replace(given, input=[column.place + 1 for column in self._matched("torque")])
        roles = assign(self.table, given, self.note)
        if len(roles.input) != d or (len(roles.position), len(roles.state)) not in ((d, 0), (0, 2 * d)):
            raise ValueError(
                f"the arm has {d} joints. Give --position and --input one column for each of {listed(self._joints)}, "
                "in that order, or choose joints with --joints."
            )
        self._leave_out_other_messages()
        return roles

    def _matched(self, quantity: str) -> list[Column]:
        """A column for each joint."""
        columns = [column for column in self.described if column.quantity == quantity]
        named = {column.joint for column in columns if column.joint}
        numbered = [column for column in columns if column.number is not None and not column.joint]
        # A stray column may bear a joint's name, as a UR's elbow_position_0 does, which is a point in space.
        if named and (2 * len(named) > len(self._joints) or len(numbered) < len(self._joints)):
            found = [self._by_name(columns, joint, quantity) for joint in self._joints]
        else:
            found = self._by_number(numbered, quantity)
        if commanded := [column for column in found if column.commanded]:
            self.note(Finding("commanded torques", figures={"columns": self._labels(commanded)}))
        return found

    def _by_name(self, columns: list[Column], joint: str, quantity: str) -> Column:
        found = _preferred([column for column in columns if column.joint == joint])
        if len(found) > 1:
            raise ValueError(
                f"any of {self._labels(found)} may be the {quantity} of {joint}. To choose, {self._fix(quantity)}"
            )
        if not found:
            logged = list(dict.fromkeys(column.joint for column in columns if column.joint))
            raise ValueError(
                f"it has no {quantity} of {joint}, only of {listed(logged)}. Choose the joints that were logged with "
                f"--joints, or {self._fix(quantity)}"
            )
        return found[0]

    def _by_number(self, columns: list[Column], quantity: str) -> list[Column]:
        found = _preferred(columns)
        currents = [column for column in self.described if column.quantity == "current"]
        if not found and quantity == "torque" and len(currents) >= len(self._joints):
            raise ValueError(
                f"none of its columns is evidently a joint's torque, and {self._labels(currents)} are currents. Log "
                "torques, or multiply the currents by the torque constants and the gear ratios. Then "
                f"{self._fix(quantity)}"
            )
        if not found:
            known = listed(self.table.names, 8) if any(self.table.names) else "its columns, which have no header,"
            raise ValueError(f"none of {known} is evidently a joint's {quantity}. To choose, {self._fix(quantity)}")
        if len(firsts := {column.series: column for column in found[::-1]}) > 1:
            rivals = self._labels(sorted(firsts.values()))
            raise ValueError(f"the {quantity}s may start at any of {rivals}. To choose, {self._fix(quantity)}")
        if len(found) != len(self._joints):
            raise ValueError(
                f"{self._labels(found)} are {len(found)} {quantity}s, but the arm has {len(self._joints)} joints. "
                f"Choose the joints that were logged with --joints, or {self._fix(quantity)}"
            )
        self.note(f"Numbered columns are taken in the order {listed(self._joints)}.")
        return sorted(found, key=lambda column: column.number or 0)

    def _stamp(self, position: Column) -> int | None:
        """The number of the column with the messages' own stamps, which lack the jitter of the recorder's clock."""
        for k, name in enumerate(self.table.names):
            stamp = _STAMP.fullmatch(name.strip())
            is_set = re.search("[1-9]", "".join(self.table.head[k]))
            if stamp and is_set and self.table.names[position.place].startswith(stamp[1]):
                return k + 1
        return None

    def _leave_out_other_messages(self) -> None:
        """A gripper may publish on the arm's topic. In rostopic's table, its values then stand in the arm's columns."""
        names = {k: name for k, name in name_columns(self.table, self._joints).items() if name in self._joints}
        every_block = self.table.blocks

        def blocks(time: list[int], others: list[int]) -> Iterator[Block]:
            for block in every_block(time, [*others, *names]):
                own = np.all([np.char.strip(block.column(k)) == name for k, name in names.items()], axis=0)
                if not own.all():
                    self.note("Rows that name other joints, or the same in another order, are left out.")
                if own.any():
                    yield block.only(np.flatnonzero(own).tolist())

        if names:
            self.table.blocks = blocks

    def _labels(self, columns: Sequence[Column]) -> str:
        return self.table.labels([column.place for column in columns])

    def _fix(self, quantity: str) -> str:
        return f"name a column for each joint with {_OPTIONS[quantity]}, in the order {listed(self._joints)}."


class JoinedJoints(JointTable, Joined):
    """The same for the signals of one run in several tables."""


def _preferred(columns: list[Column]) -> list[Column]:
    best = min((column.rank for column in columns), default=None)
    return [column for column in columns if column.rank == best]
