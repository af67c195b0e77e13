"""Tables with several time columns: signals that each have their own, and whole runs side by side."""

import pickle
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from tempfile import TemporaryFile

from .._reading import Note, Reading
from .._table.cells import listed, quoted
from .._table.names import role, split_run, split_unit, words
from .._table.table import Block, Table
from .._time.columns import is_dated
from .lookup import find, items
from .process import column_kinds

Run = dict[int, int]  # From the columns of the stacked table to those of the file.


def arranged(table: Table, reading: Reading, note: Note) -> Table:
    """`table` with each signal tied to its time column.

    Runs side by side come one below another, as episodes, unless the user picks out the columns of one.
    """
    labels, stems = _labels(table)
    names = [stem if label else name for name, stem, label in zip(table.names, stems, labels, strict=True)]
    table = replace(table, stems=[n if label else s for n, s, label in zip(names, table.stems, labels, strict=True)])
    if not table.rows:
        table.clocks = _clocks(table)
    labels = labels if any(labels) else _repetitions(table)
    titles = list(dict.fromkeys(filter(None, labels)))
    counts = Counter(name for name, label in zip(names, labels, strict=True) if label and role(name) != "time")
    unique = len({pair for pair in zip(names, labels, strict=True) if pair[0]}) == sum(map(bool, names))
    if len(titles) < 2 or max(counts.values(), default=0) < 2 or not unique or reading.episode is not None:
        return table
    stacked = _stacked(table, names, labels, titles, note)
    if not _all_named(stacked, reading):
        return table
    note(f"The runs {listed(titles)} stand side by side, and are read as episodes. For one alone, give its columns.")
    return stacked


def _labels(table: Table) -> tuple[list[str], list[str]]:
    """Each column's run, and its name without it. Free text is a run's label only if a time column has it too."""
    strict, free = ([split_run(name, any_label) for name in table.names] for any_label in (False, True))
    timed = {label for stem, label in free if role(stem) == "time"}
    pairs = [loose if loose[1] in timed else sure for sure, loose in zip(strict, free, strict=True)]
    return [label for _, label in pairs], [stem for stem, _ in pairs]


def _clocks(table: Table) -> dict[int, int]:
    """Where one name for time comes several times, the time column that opens each signal's group, or closes it."""
    kinds = {k: tuple(w for w in words(split_unit(s)[0]) if not w.isdigit()) for k, s in enumerate(table.stems)}
    times = [k for k, kind in enumerate(column_kinds(table)) if kind == "time"]
    repeated = [k for k in times if sum(kinds[j] == kinds[k] for j in times) > 1]
    repeated = [k for k in repeated if not is_dated(table, k)] or repeated
    repeated = [k for k in repeated if kinds[k] == kinds[repeated[0]]]
    signals = [k for k, stem in enumerate(table.stems) if stem and k not in times]
    if not repeated or not signals or not any(repeated[0] < k < repeated[-1] for k in signals):
        return {}
    if signals[-1] < repeated[-1]:
        return {k: min(j for j in repeated if j > k) for k in signals}
    return {k: max(j for j in repeated if j < k) for k in signals if k > repeated[0]}


def _repetitions(table: Table) -> list[str]:
    """Labels for groups of columns that have the very same names, each with its time."""
    times = sorted(set(table.clocks.values()))
    groups = [table.clocks.get(k, k) for k in range(len(table.names))]
    names = {tuple(name for name, group in zip(table.names, groups, strict=True) if group == k) for k in times}
    return [f"run {times.index(k) + 1}" if len(names) == 1 and k in times else "" for k in groups]


def _all_named(stacked: Table, reading: Reading) -> bool:
    """Whether every column that the user gives is one that all runs may have."""
    try:
        return not any(
            item.isdecimal() or not find(stacked.names, item)
            for given in reading.columns.values()
            for item in items(stacked.names, given)
        )
    except ValueError:
        return False


def _stacked(table: Table, names: list[str], labels: list[str], titles: list[str], note: Note) -> Table:
    """The table with one column for each name, and a last one for the run. Unlabelled columns serve every run."""
    kept = list(dict.fromkeys(filter(None, names)))
    runs = {
        title: {kept.index(name): k for k, name in enumerate(names) if name and labels[k] in ("", title)}
        for title in titles
    }
    first = [names.index(name) for name in kept]
    for title, run in runs.items():
        if odd := [k for i, k in run.items() if table.unit(k) != table.unit(first[i])]:
            note(f"{quoted(title)} has {table.labels(odd)} in another unit than the first run, and is left out.")
            run.clear()
    return Table(
        [*kept, "run"],
        [*(table.units[k] for k in first), ""],
        [*(table.head[k] for k in first), titles[:1]],
        partial(_blocks, table, runs, len(kept), note),
        table.place,
        table.rows * len(runs),
        pace=table.pace,
    )


def _blocks(
    table: Table, runs: dict[str, Run], last: int, note: Note, time: list[int], others: list[int]
) -> Iterator[Block]:
    others = [k for k in others if k != last]
    whole = {title: run for title, run in runs.items() if run.keys() >= {*time, *others}}
    if not whole:
        raise ValueError("no run has all the columns that are needed. Name those of one run.")
    if lacking := [title for title, run in runs.items() if run and title not in whole]:
        note(f"Left out for lack of some of the columns: {listed(lacking)}.")

    def renamed(block: Block, title: str) -> Block:
        cells = {k: block.column(whole[title][k]) for k in time + others}
        return Block(block.lines, (cells | {last: [title] * len(block.lines)}).__getitem__)

    if table.rows:
        for title, run in whole.items():
            yield from (
                renamed(block, title) for block in table.blocks([run[k] for k in time], [run[k] for k in others])
            )
        return
    # A stream passes once, so the later runs wait on disk.
    first, *later = whole
    with ExitStack() as closing:
        files = {title: closing.enter_context(TemporaryFile()) for title in later}
        count = 0
        for block in table.blocks(time, others):
            count += 1
            for title, file in files.items():
                pickle.dump(renamed(block, title), file)
            yield renamed(block, first)
        for file in files.values():
            file.seek(0)
            yield from (pickle.load(file) for _ in range(count))
