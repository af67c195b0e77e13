"""Finds the columns that a user names or numbers."""

import re
from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from numbers import Integral

from .._reading import Columns
from .._table.cells import listed, quoted
from .._table.names import split_run, split_unit, words
from .._table.table import Table
from .._table.units import fold

_COMMA = re.compile(r",(?![^(\[]*[)\]])")  # One that is not inside brackets.
_ELEMENT = re.compile(r"(.*)\[\d+\]")

# From strict to lenient. The first that finds a column decides.
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    str.strip,
    fold,
    lambda name: "".join(words(name)),
    lambda name: "".join(words(split_run(name)[0])),
    lambda name: "".join(words(split_unit(name)[0] + split_run(name)[1])),
    lambda name: "".join(words(split_unit(name)[0])),
    lambda name: "".join(words(split_unit(name)[0].replace("/", ".").rpartition(".")[2])),
)


class Ambiguous(ValueError):
    """A name fits all of `columns`."""

    def __init__(self, item: str, columns: list[int], names: Sequence[str]) -> None:
        rivals = " and ".join(f"{k + 1} ({quoted(names[k])})" for k in columns[:4])
        super().__init__(f"{quoted(item)} fits the columns {rivals}. Give the full name or the number.")
        self.columns = columns


def find(names: Sequence[str], given: Columns, first: int = 1, table: Table | None = None) -> list[int]:
    """The indices of the columns `given` by name, or by number counting from `first`. A `table` knows further names."""
    aliases = table.aliases if table else {}
    stems = table.stems if table else names
    return [k for item in items([*names, *aliases], given) for k in _find_one(names, stems, aliases, item, first)]


def items(names: Sequence[str], given: Columns) -> list[str]:
    """The names and numbers in `given`, which is split at commas unless they are part of one of `names`."""
    several = [] if given is None else [given] if isinstance(given, str | int | Integral) else given
    whole = {fold(name) for name in names}
    parts = [[text] if fold(text) in whole else _COMMA.split(text) for text in map(str, several)]
    return [item.strip() for part in parts for item in part if item.strip()]


def _find_one(
    names: Sequence[str], stems: Sequence[str], aliases: Mapping[str, list[int]], item: str, first: int
) -> list[int]:
    if item not in names and item.isdecimal():
        if not first <= int(item) < len(names) + first:
            raise ValueError(f"there is no column {item}. The columns are numbered 1 to {len(names)}.")
        return [int(item) - first]
    arrays = [match[1] if (match := _ELEMENT.fullmatch(name)) else "" for name in names]
    for level, spell in enumerate(_SPELLINGS):
        # The unit is dropped from the file's names only: "angle (deg)" must not find "angle (rad)".
        if not (wanted := _SPELLINGS[min(level, 2)](item)):
            continue
        found = [k for k, name in enumerate(names) if spell(name) == wanted]
        found = found or [k for k, stem in enumerate(stems) if level > 2 and spell(stem) == wanted]
        if len(found) > 1:
            raise Ambiguous(item, found, names)
        found = found or [k for k, name in enumerate(arrays) if spell(name) == wanted]
        if found := found or next(
            (list(ks) for name, ks in aliases.items() if level < 3 and spell(name) == wanted), []
        ):
            return found
    if not any(names):
        raise ValueError(f"there is no header, so no column {quoted(item)}. Give a number from 1 to {len(names)}.")
    bare = {fold(split_unit(name)[0]): name for name in names}
    close = [bare[stem] for stem in get_close_matches(fold(item), bare, 1)]
    hint = f" Did you mean {quoted(close[0])}?" if close else ""
    raise ValueError(f"there is no column {quoted(item)}. The columns are {listed(names)}.{hint}")
