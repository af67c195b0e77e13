"""Several files as one table: the signals of one run, or runs that have the same columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from rtmsphs._types import Array

from .._reading import Note
from .._table.cells import listed
from .._table.names import split_unit
from .._table.table import Table
from .arrays import read_arrays

# Names that tell nothing of a signal, so that its file's name must.
_VAGUE = re.compile(r"(?i)(?:ans|data|values?|y|signal|out|simout|var|ch(?:annel)?|column)?[ _]?\d*")


class Part(NamedTuple):
    """One file's signals (N, k), at the times `origin` + t. `t` is None if the rows have no time."""

    file: str
    names: list[str]
    units: list[str]
    values: Array
    t: Array | None
    origin: Decimal


def joined(parts: Sequence[Part], note: Note) -> Table:
    """Its time, if it has one, is in seconds."""
    parts = [
        part._replace(names=[re.sub(r"\[\d+\]$", "", part.names[0])]) if len(part.names) == 1 else part
        for part in parts
    ]
    names = parts[0].names
    if all(part.names == names for part in parts) and (len(names) > 1 or not _is_vague(names[0])):
        note(f"The files have the same columns, and are read as {len(parts)} runs.")
        return _runs(parts, note)
    note("The files are read as the signals of one run.")
    return _signals(parts, note)


def _runs(parts: Sequence[Part], note: Note) -> Table:
    variables = {"run": np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])}
    variables |= dict(zip(parts[0].names, np.vstack([part.values for part in parts]).T, strict=True))
    if all(part.t is not None for part in parts):
        variables["time (s)"] = np.concatenate([part.t for part in parts if part.t is not None])
    table = read_arrays(variables, note)
    units = dict(zip(parts[0].names, parts[0].units, strict=True))
    return replace(table, units=[units.get(name, "") for name in table.names])


def _signals(parts: Sequence[Part], note: Note) -> Table:
    counts, origin = Counter(name for part in parts for name in part.names), min(part.origin for part in parts)
    clocks = [None if part.t is None else part.t + float(part.origin - origin) for part in parts]
    timed = [t for t in clocks if t is not None]
    if timed and max(t.min() for t in timed) > min(t.max() for t in timed):
        raise ValueError(f"the times of {listed([part.file for part in parts])} do not overlap. Give one run's files.")
    variables: dict[str, Any] = {}
    for part, t in zip(parts, clocks, strict=True):
        stem = PurePath(part.file).stem.replace(".", "_")
        for name, unit, values in zip(part.names, part.units, part.values.T, strict=True):
            if counts[name] > 1 or _is_vague(name):
                name = stem if len(part.names) == 1 else f"{stem} {name}"
            if name in variables:
                raise ValueError(f"two signals would be called {name!r}. Give their files different names.")
            variables[name] = values if t is None else {"time (s)": t, "values": values, "unit": unit}
    if not timed and len({len(part.values) for part in parts}) > 1:
        raise ValueError(
            "the files have no times and differ in length, so their rows cannot be matched. Cut them alike."
        )
    return read_arrays(variables, note)


def _is_vague(name: str) -> bool:
    return bool(_VAGUE.fullmatch(split_unit(name)[0]))
