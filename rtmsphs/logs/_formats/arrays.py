"""The variables of a NumPy or MATLAB file as a table."""

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from .._reading import Note
from .._table.cells import listed, quoted
from .._table.table import BLOCK, HEAD, MAX_COLUMNS, Block, Table
from .._table.units import unit_of_time
from .._time.pace import find_pace
from .signals import Contents, Signal


def read_arrays(variables: Mapping[str, Any], note: Note) -> Table:
    """A column for each vector, and for each signal in a matrix."""
    contents = Contents(variables)
    unread = [f"{quoted(name)} is {what}" for name, what in contents.unread.items()]
    if not contents.signals:
        found = f" ({'; '.join(unread[:5])})" if unread else ""
        raise ValueError(f"it holds no vector or matrix of real numbers{found}. Save each signal as one.")
    for text in unread:
        note(f"{text}, and is left out.")
    if contents.settings:
        note(f"Single numbers and texts are no signals: {listed(list(contents.settings), 8)}.")

    table, data = Table([], [], [], lambda time, others: iter(()), "row"), list[np.ndarray]()
    lengths, places = _lengths(contents.signals, note), dict[Signal, range]()
    for signal, length in lengths.items():
        values = signal.values
        if values.size > MAX_COLUMNS * length:
            raise ValueError(f"{quoted(signal.name)} is over the limit of {MAX_COLUMNS:,} columns. Save fewer signals.")
        columns = [values] if values.ndim == 1 else list(values.T if len(values) == length else values)
        places[signal] = place = range(len(data), len(data) + len(columns))
        ends = [f"[{k}]" * (values.ndim > 1) for k in range(1, len(columns) + 1)]
        data += columns
        table.names += [signal.name + end for end in ends]
        table.stems += [signal.stem + end for end in ends]
        table.units += ["ns" if values.dtype.kind == "m" else signal.unit] * len(columns)
        for alias in {signal.path, *signal.aliases}:
            table.aliases.setdefault(alias, []).extend(place)
        table.aliases |= {signal.path + end: [k] for end, k in zip(ends, place, strict=True) if end}
    for signal, place in places.items():
        if signal.clock in places and lengths[signal.clock] == lengths[signal]:
            table.clocks |= dict.fromkeys(place, places[signal.clock][0])
    table.head = [_cells(column[:HEAD]) for column in data]
    table.empty = {k for k, column in enumerate(data) if column.dtype.kind == "f" and np.isnan(column).all()}
    table.rows, table.blocks = max(map(len, data)), partial(_blocks, table, data, note)
    table.pace = find_pace([[f"{name.rpartition('.')[2]}={value}"] for name, value in contents.settings.items()])
    return table


def _lengths(signals: list[Signal], note: Note) -> dict[Signal, int]:
    """The samples in each signal that is kept: as many as its struct has times, or else as most long signals have."""
    sizes = [max(signal.values.shape) for signal in signals]
    usual = Counter(size for size in sizes if 2 * size > max(sizes)).most_common(1)[0][0]
    timed: dict[Signal, int] = {}
    for signal in signals:
        if signal.clock and "." in signal.clock.path and len(signal.clock.values) in signal.values.shape:
            timed[signal] = timed[signal.clock] = len(signal.clock.values)
    lengths = {}
    for signal in signals:
        if signal in timed or usual in signal.values.shape:
            lengths[signal] = timed.get(signal, usual)
        else:
            note(f"{quoted(signal.name)} has shape {signal.values.shape}, not {usual} samples, and is left out.")
    return lengths


def _blocks(table: Table, data: list[np.ndarray], note: Note, time: list[int], others: list[int]) -> Iterator[Block]:
    clocks = sorted({table.clocks[k] for k in others if k in table.clocks})
    if len(time) == 1 and time[0] in clocks and not all(np.array_equal(data[k], data[time[0]]) for k in clocks):
        data = _merged(table, data, time[0], others)
        note(f"{table.labels(clocks)} differ. Each signal keeps its own times, and is empty at those of the others.")
    length = len(data[others[0]])
    if odd := [k for k in time + others if len(data[k]) != length]:
        raise ValueError(
            f"{table.labels(others[:1])} has {length} samples but {table.labels(odd[:1])} has {len(data[odd[0]])}. "
            "Choose columns of one recording."
        )
    for start in range(0, length, BLOCK):
        rows = slice(start, min(start + BLOCK, length))
        yield Block(range(rows.start + 1, rows.stop + 1), partial(_part, data, rows))


def _merged(table: Table, data: list[np.ndarray], time: int, others: list[int]) -> list[np.ndarray]:
    """`data` with the `others` laid out over all their times together."""
    own = {k: table.clocks.get(k, time) for k in others}
    units = {unit_of_time(table.unit(k) or "s") or table.unit(k) for k in own.values()}
    if len(units) > 1 or any(len(data[k]) != len(data[own[k]]) for k in own):
        raise ValueError(f"{table.labels(others)} do not share their times. Choose columns of one recording.")
    # Sums of different steps reach the same instant with different rounding errors.
    stamps = {k: np.round(data[k], 9) for k in own.values()}
    # Sorting across a step back would shuffle two runs together, so each is merged alone.
    runs = {k: np.split(t, np.flatnonzero(t[1:] < t[:-1]) + 1) for k, t in stamps.items()}
    if len(set(map(len, runs.values()))) > 1:
        clock = max(runs, key=lambda k: len(runs[k]))
        raise ValueError(
            f"{table.labels([clock])} runs backwards, first at its row {len(runs[clock][0]) + 1}, and the other "
            "signals' times do not do so as often. Save each run in a file of its own."
        )
    times = [np.unique(np.concatenate(parts)) for parts in zip(*runs.values(), strict=True)]
    starts, merged = np.cumsum([0, *map(len, times)]), list(data)
    for k, clock in own.items():
        rows = [starts[run] + np.searchsorted(times[run], t) for run, t in enumerate(runs[clock])]
        merged[clock], merged[k] = np.concatenate(times), np.full(starts[-1], np.nan)
        merged[k][np.concatenate(rows)] = data[k]
    return merged


def _part(data: list[np.ndarray], rows: slice, column: int) -> list[str]:
    return _cells(data[column][rows])


def _cells(values: np.ndarray) -> list[str]:
    """As text, which loses no digit and lets every format share one way to numbers and times."""
    if values.dtype.kind in "bm":
        values = (values.astype("m8[ns]") if values.dtype.kind == "m" else values).astype(np.int64)
    return list(map(str, values if values.dtype.kind == "M" else values.tolist()))
