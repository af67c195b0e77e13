"""The log that a model is tested on."""

import os
from dataclasses import replace

from rtmsphs._plants.structure import Structure

from ._blocks import Recorded, Stream
from ._columns.lookup import find, items
from ._columns.twins import held_out_twins, matched
from ._read import open_log
from ._reading import Reading
from ._stream import LogStream


def read_test(
    learned: Stream, files: list[str], test: str | None, reading: Reading, structure: Structure | None
) -> Recorded | None:
    """Other files, or other columns of the `learned` log's `files`, which their names may make evident."""
    if not isinstance(learned, LogStream):
        return _read(files_named(test) or [test], test, reading, structure) if test else None
    if test and (sources := files_named(test)):
        found = _read(sources, test, reading)
    else:
        columns = _named(learned, test) if test else held_out_twins(learned.table)
        if not test and (files == ["-"] or not columns.keys() >= set(learned.roles.signals)):
            return None
        if files == ["-"]:
            raise ValueError("Standard input cannot be read twice. To test on other columns of a log, give its path.")
        found = _read(files, test, _with_columns(learned, reading, columns))
    roles, log = learned.roles, found.log
    widths = len(roles.state) + 2 * len(roles.position), bool(roles.position), len(roles.input)
    if (len(log.states), log.positions_only, len(log.inputs)) != widths:
        raise ValueError(f"{found.name} has other columns than {learned.name}. {log.notes[0]} Name them.")
    return found


def _read(sources: list[str], name: str | None, reading: Reading, structure: Structure | None = None) -> Recorded:
    with open_log(sources, reading, structure) as stream:
        return Recorded(name or stream.name, stream.whole())


def files_named(test: str) -> list[str]:
    """The files that --test names, or none."""
    if test == "-" or os.path.exists(test):
        return [test]
    return parts if all(map(os.path.exists, parts := test.split(","))) else []


def _named(learned: LogStream, test: str) -> dict[int, int]:
    """For each column that is learned from, the one that --test gives in its place."""
    table, roles = learned.table, learned.roles
    try:
        columns = find(table.names, test, table=table)
    except ValueError as error:
        if len(items(table.names, test)) == 1 and (os.path.splitext(test)[1] or os.sep in test):
            raise FileNotFoundError(2, "No such file or directory", test) from None
        raise ValueError(f"--test {test} is no file, and {error}") from error
    own = roles.signals if len(columns) == len(roles.signals) else roles.time + roles.signals
    if len(own) != len(columns):
        raise ValueError(f"--test names {len(columns)} column(s). Give one for each of {table.labels(roles.signals)}.")
    return matched(table, own, columns)


def _with_columns(learned: LogStream, reading: Reading, others: dict[int, int]) -> Reading:
    numbers = {role: [others.get(k, k) + 1 for k in columns] or None for role, columns in vars(learned.roles).items()}
    if learned.table.clocks and not others.keys() & set(learned.roles.time):
        numbers["time"] = None  # The test's signals have times of their own.
    return replace(reading, **numbers)  # type: ignore[arg-type]
