"""Lines that name each value, such as `time:1000,angle:0.4`, `t=12 ms  angle=3 deg` or flat JSON."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from .._reading import Note
from .._table.cells import is_missing, is_number, is_value, listed
from .._table.stamps import CLOCK, DAY
from .._table.table import HEAD, Batch, Row, Table, streamed
from .._table.units import is_unit
from .capture import CLOCK_NAME, Capture
from .lines import Lines
from .rows import Skipped

_LONGEST = 4096  # Characters in a line that is searched for fields.
_STAMP = rf"(?:{DAY}[ T])?(?=\d+:\d+:){CLOCK}Z?"
_FIELD = {
    # A value follows a colon or an equals sign, unless it is a name itself. Further ones follow a separator.
    mark: re.compile(
        rf"[:=][\s\[(]*({_STAMP}|{value}(?![^\s,;|\])}}])(?!\s*[:=]))"
        rf"|(?:^|(?<=[\s,;|]))((?:{_STAMP}|[-+]?\.?\d[\d.eE+-]*)(?=\s*(?:[,;|\t\])}}]|$)| +[-+]?\d)|^[\d.]+(?= ))"
    )
    for mark, value in ((".", r"[^\s,;|:=\[\](){}]+"), (",", r"[^\s,;|:=\[\](){}]+(?:,\d+)?"))
}
_WITH_UNIT = re.compile(r"([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)(\D.*)")


class Field(NamedTuple):
    name: str
    value: str
    unit: str


class Labelled:
    """Reads the fields of lines that are wrapped as `capture` says."""

    def __init__(self, capture: Capture, decimal: str | None, head: list[str]) -> None:
        self._capture, self._pattern = capture, _FIELD[decimal or "."]
        found = [self._fields(line) for line in head]
        lines = [fields for fields in found if any(f.name and is_value(f.value) for f in fields)]
        counts = Counter(field.name for fields in lines for field in fields)
        # What is printed once is a setting or a message. A first line that no other resembles was joined midway.
        known = [[field for field in fields if counts[field.name] > 1] for fields in lines]
        shapes = [[field.name for field in fields] for fields in lines]
        known = [fields for fields in known[len(known) > 2 and shapes[0] not in shapes[1:] :] if fields]
        self._units = {field.name: field.unit for fields in known for field in fields}
        self._start = next((k for k, fields in enumerate(found, 1) if known and known[0][0] in fields), 0)
        # A preamble has labels too, but the last lines are then without.
        recent = [fields for line, fields in zip(head, found, strict=True) if re.search(r"\d", line)][-HEAD:]
        labelled = sum(any(field.name in self._units for field in fields) for fields in recent)
        # A label starts with a letter, unlike the hour in 10:30, and only a time may stand before the first.
        worded = all(re.match(r"[\W_]*[^\W\d]", name) for name in self._units) and "column 2" not in self._units
        self.fits = worded and 2 * labelled > len(recent)
        self.settled = max(counts.values(), default=0) >= HEAD
        self.bare = any(name == "column 1" or name.endswith("[2]") for name in self._units)  # Some value has no label.

    def table(self, lines: Lines, note: Note) -> Table:
        names = [CLOCK_NAME] * self._capture.clocked + list(self._units)
        note(f"The values are named in the lines, from line {self._start} on: {listed(list(self._units))}.")
        if any(name.endswith("[2]") for name in names):
            note("Values that follow one name are separate columns. If their commas are decimal, give --decimal ,")
        units = [""] * self._capture.clocked + list(self._units.values())
        table = streamed(names, units, self._batches(lines, note))
        table.serial = True
        return table

    def _batches(self, lines: Lines, note: Note) -> Iterator[Batch]:
        """A row may be spread over several lines. It ends when it has every name, or where the names start over."""
        skipped, held, order = Skipped(note), dict[str, str](), list(self._units)
        rows: list[Row] = []
        first, stamp, stray = 0, "", False

        def close() -> None:
            rows.append(Row(first, [stamp] * self._capture.clocked + [held.get(name, "") for name in self._units]))
            held.clear()

        while batch := lines.batch():
            for number, line in enumerate(batch, lines.count - len(batch) + 1):
                if number < self._start or not line.strip():
                    continue
                fields = self._fields(line)
                values = {field.name: field.value for field in fields if field.name in self._units}
                if not values or (number == lines.cut_short and len(held | values) < len(self._units)):
                    skipped.add(number)
                    continue
                if len(values) < len(fields) and not stray:
                    note(f"Values whose names are not among those, the first at line {number}, are left out.")
                    stray = True
                if held and min(map(order.index, values)) <= max(map(order.index, held)):
                    close()
                if not held:
                    first, stamp = number, self._capture.split(line)[0]
                held |= values
                if len(held) == len(self._units):
                    close()
            yield Batch.of(rows)
            rows.clear()
        if held and (self._capture.clocked or order[0] in held):
            close()
            yield Batch.of(rows)
        elif held:
            skipped.add(first)
        skipped.close()

    def _fields(self, line: str) -> list[Field]:
        row = self._capture.split(line)[1] if len(line) < _LONGEST else ""
        if not re.search(r"[^\W\d][^:=,;]*[:=]", row) or row.lstrip().startswith(("#", "%", "//")):
            return []
        parts = self._pattern.split(row.replace('"', "").replace("'", ""))
        values = [named or bare for named, bare in zip(parts[1::3], parts[2::3], strict=True)]
        titles = _titles(tuple(parts[::3]), tuple(named is not None for named in parts[1::3]))
        return [_field(name, value, unit) for (name, unit), value in zip(titles, values, strict=True)]


def _field(name: str, value: str, unit: str) -> Field:
    if (joined := _WITH_UNIT.fullmatch(value)) and not (is_number(value) or is_missing(value)) and is_unit(joined[2]):
        return Field(name, joined[1], joined[2])
    return Field(name, value, unit)


@lru_cache(maxsize=256)
def _titles(gaps: tuple[str, ...], named: tuple[bool, ...]) -> list[tuple[str, str]]:
    """The name and unit of each value, from the texts before, between and after the values."""
    names, units = [], []
    for k, gap in enumerate(gaps):
        word, *rest = re.split(r"[\s,;|]+", gap.strip(" "), maxsplit=1)
        # In "t: 5 s v: 3" the first word of the gap is a unit, but in "t: 5 v: 3" it is the whole name.
        more = k == len(named) or not named[k] or bool(rest and re.match(r"[^(\[]", rest[0]))
        unit = word if k and more and is_unit(word) else ""
        units.append(unit.strip("()[]"))
        names.append(re.split(r"[,;|\t:={]", gap.strip().removeprefix(unit))[-1].strip(" >$*"))
    groups: list[list[int]] = []
    for k, has_name in enumerate(named):
        if has_name or not groups or not named[groups[-1][0]]:
            groups.append([])
        groups[-1].append(k)
    titles: list[tuple[str, str]] = []
    for group in groups:
        name = names[group[0]] if named[group[0]] else f"column {group[0] + 1}"
        name += f" {len(titles) + 1}" * any(name == taken for taken, _ in titles)
        titles += [(f"{name}[{i}]" if group[1:] else name, units[group[-1] + 1]) for i in range(1, len(group) + 1)]
    return titles
