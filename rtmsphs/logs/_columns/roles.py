"""Gives a table's columns their roles: as the user names them, or else as their names make evident."""

import re
from dataclasses import dataclass

from .._reading import Note, Reading
from .._table.cells import is_number, is_text
from .._table.names import role, split_unit, words
from .._table.table import Table
from .._table.units import fold
from .._time.columns import completed, evident_time, is_dated, numbers_rows, rests
from .lookup import Ambiguous, find, items
from .process import OUTPUTS, are_apart, column_kinds, is_capital_t, settled
from .twins import held_out_twins, unlabelled


@dataclass
class Roles:
    """Indices of columns. `time` is empty, one column, a date and a time of day, or seconds and their rest."""

    time: list[int]
    state: list[int]
    position: list[int]
    input: list[int]
    episode: list[int]

    @property
    def signals(self) -> list[int]:
        return self.state + self.position + self.input


def assign(table: Table, reading: Reading, note: Note) -> Roles:
    """The roles of the columns."""
    roles = _given(table, reading, note)
    taken = [index for indices in vars(roles).values() for index in indices]
    if twice := [index for index in taken if taken.count(index) > 1]:
        raise ValueError(f"{table.labels(twice[:1])} is chosen twice. Give each column one role.")
    twins = held_out_twins(table)
    kinds = column_kinds(table, bool(roles.time or reading.step))
    free = {k: kinds[k] for k, stem in enumerate(table.stems) if k not in taken and (stem or any(table.head[k]))}
    free = {k: role(unlabelled(table.stems[k])) if k in twins else kind for k, kind in free.items()}
    free = {k: kind for k, kind in free.items() if k not in twins.values()}
    free |= {k: "time" for k in [*table.clocks.values(), *rests(table).values()] if k in free}
    # Where signals have time columns of their own, the choice of signals decides the time.
    if reading.step is None and (roles.time or not table.clocks):
        roles.time = completed(table, roles.time or evident_time(table, free), free)
    if reading.episode is None:
        roles.episode = [k for k, kind in free.items() if kind == "episode" and len(set(table.head[k])) <= 8][:1]
    signals = {
        k: kind
        for k, kind in free.items()
        if k not in roles.time + roles.episode and kind not in ("time", "episode") and _is_signal(table, k, kind)
    }
    signals = settled(table, signals, roles.input)
    named = [k for k, kind in signals.items() if kind == "input"]
    signals = _without_doubles(table, signals, [*roles.state, *roles.position])
    inputs = [k for k, kind in signals.items() if kind == "input"]
    if not (roles.state or roles.position):
        if reading.input is None:
            # The only input may have its first value late. If it has none, the end of the log will tell.
            roles.input = _evident_inputs(table, inputs or named * (len(named) == 1))
            capitals = [k for k, kind in signals.items() if kind == "other" != kinds[k] and is_capital_t(table, k)]
            if capitals and not roles.input:
                raise ValueError(
                    f"{table.labels(capitals)} may be a torque or a temperature. Name the columns with --state or "
                    "--position, and any input with --input."
                )
        _evident_states(table, roles, {k: kind for k, kind in signals.items() if kind != "input"})
        if unused := [k for k in signals if k not in roles.signals]:
            note(f"Not used: {table.labels(unused)}.")
    elif inputs and reading.input is None:
        note(f"No input is used. If {table.labels(inputs)} drove the plant, give --input.")
    if reading.step is None and table.clocks and not roles.time:
        own = [table.clocks[k] for k in roles.signals if table.clocks.get(k) in free]
        roles.time = completed(table, own[:1] or evident_time(table, free), free)
    return roles


def every_signal(table: Table, reading: Reading, note: Note) -> Roles:
    """The roles for one of several files: its time, and every column of numbers as a state."""
    kinds = dict(enumerate(column_kinds(table, bool(reading.time or reading.step))))
    time = _given(table, Reading(reading.time), note).time
    if reading.step is None:
        # A matrix of times and values may be named for the values.
        free = {k: kind if kind in ("time", "index") else "" for k, kind in kinds.items()}
        time = completed(table, time or list(table.clocks.values())[:1] or evident_time(table, free), free)
    others = [k for k, kind in kinds.items() if k not in time and kind != "time" and _is_signal(table, k, kind)]
    if not (signals := [k for k in others if k not in table.empty and any(table.head[k])]):
        raise ValueError("it holds no signal beside its time. Leave it out.")
    return Roles(time, signals, [], [], [])


def _without_doubles(table: Table, kinds: dict[int, str], chosen: list[int]) -> dict[int, str]:
    """The kinds of the columns that say something new: no raw twin of another, and no empty one but a state.

    Beside positions that are spelled out and have their rates, a lone Q is a motor's or a heater's power.
    """
    names = {k: words(split_unit(table.stems[k])[0]) for k in [*kinds, *chosen]}
    raw = {k for k, own in names.items() if "raw" in own and [word for word in own if word != "raw"] in names.values()}
    kinds = {k: kind for k, kind in kinds.items() if k not in raw and not (k in table.empty and kind in ("", "input"))}
    lone = [k for k in kinds if split_unit(table.stems[k])[0] == "Q"]
    states = [role(table.stems[k]) for k in [*kinds, *chosen] if k not in lone]
    if lone and "input" not in kinds.values() and states.count("position") >= states.count("velocity") > 0:
        return kinds | {lone[0]: "input"}
    return kinds


def _given(table: Table, reading: Reading, note: Note) -> Roles:
    zero = "0" not in table.names and any("0" in items(table.names, given) for given in reading.columns.values())
    if zero:
        note("One column number is 0, so all of them are counted from 0.")
    found = {}
    for name, given in reading.columns.items():
        try:
            found[name] = find(table.names, given, 0 if zero else 1, table)
        except Ambiguous as error:
            if name == "time" and set(error.columns) <= set(table.clocks.values()):
                found[name] = []  # Each signal's own.
            elif name == "time" and (pairs := [pair for pair in rests(table).items() if {*pair} == {*error.columns}]):
                found[name] = list(pairs[0])
            else:
                raise
    return Roles(**found)


def _evident_inputs(table: Table, inputs: list[int]) -> list[int]:
    # u1 and u2 are two inputs, but a command and a measured torque are more likely one input logged twice.
    names = {re.sub(r"\d+", "", fold(split_unit(table.stems[k])[0])) for k in inputs}
    if len(names) > 1 and not are_apart(table, inputs):
        raise ValueError(f"any of {table.labels(inputs)} may be the input. Choose with --input.")
    return inputs


def _evident_states(table: Table, roles: Roles, kinds: dict[int, str]) -> None:
    positions, velocities, momenta, others, unknown = (
        [k for k in kinds if kinds[k] == kind] for kind in ("position", "velocity", "momentum", "state", "")
    )
    outputs = [k for k in kinds if kinds[k] in OUTPUTS]
    rates = velocities or momenta
    # x alone is a position, but x1 and x2 are a state vector.
    vector = len(positions) > 1 and all(words(table.stems[k])[0] == "x" for k in positions)
    # Unless an actuator shows that this is a process, a column of unknown kind may be its input, or the true state.
    doubtful = outputs and (not roles.input or "temperature" in kinds.values())
    rest = sorted(positions + rates + others + outputs + unknown)
    if outputs and (not unknown or are_apart(table, roles.input)):
        roles.state = outputs
    elif positions and len(positions) == len(rates):
        # Each rate goes with the position that it is named for.
        owners = {k: [i for i in positions if set(words(table.stems[i])) < set(words(table.stems[k]))] for k in rates}
        if sorted(i for own in owners.values() for i in own) == positions and all(owners.values()):
            rates = sorted(rates, key=owners.__getitem__)
        roles.state = positions + rates + (others if momenta else [])
    elif positions and not (vector or rates or others or unknown):
        roles.position = positions
    elif rest and (not unknown or len(rest) <= 2) and not doubtful:
        roles.state = rest
    else:
        filled = [k for k in range(len(table.names)) if k not in table.empty]
        raise ValueError(
            f"it is not evident which of {table.labels(filled)} are states. "
            "Name them with --state or --position, and any input with --input."
        )


def _is_signal(table: Table, index: int, kind: str) -> bool:
    cells = table.head[index]
    counter = kind in ("", "index") and numbers_rows(cells)
    return not counter and not is_dated(table, index) and sum(map(is_text, cells)) <= sum(map(is_number, cells))
