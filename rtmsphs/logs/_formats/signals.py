"""Finds the signals in nested variables, with their names, units and time vectors."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._table.names import role, split_unit, words

# The fields of a record that holds one signal, as Simulink, dSPACE and hand-written scripts name them.
_VALUES = "values", "data", "value"
_TITLES = "name", "label", "title", "signalname"
_UNITS = "unit", "units"
_PORT = re.compile(r"(?:In|Out)\d*|Value")  # dSPACE names a signal by its block's port. The block says what it is.


class Unread(NamedTuple):
    """Stands for a value that cannot be read as numbers."""

    what: str


@dataclass(eq=False)
class Signal:
    """A vector or matrix at `path` in the variables. `stem` is the part of `name` that tells the quantity."""

    name: str
    stem: str
    path: str
    values: np.ndarray
    unit: str = ""
    clock: "Signal | None" = None
    aliases: list[str] = field(default_factory=list)


class Contents:
    """What a file's variables hold: `signals`, single numbers and texts as `settings`, and the `unread` rest."""

    def __init__(self, variables: Mapping[str, Any]) -> None:
        self.signals: list[Signal] = []
        self.settings: dict[str, Any] = {}
        self.unread: dict[str, str] = {}
        self._struct("", variables, None)
        taken = Counter(signal.name for signal in self.signals)
        for signal in self.signals:
            if taken[signal.name] > 1 and signal.aliases:
                signal.name = f"{signal.aliases[0]}.{signal.name}"

    def _visit(self, path: str, value: Any, clock: Signal | None) -> None:
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {name: value[name] for name in value.dtype.names}
        if isinstance(value, Mapping):
            self._struct(path, value, clock)
        elif isinstance(value, list):
            self._list(path, value, clock)
        elif isinstance(value, Unread):
            self.unread[path] = value.what
        elif np.size(value) == 1:
            self.settings[path] = np.asarray(value).item()
        elif _is_samples(value):
            # In run_at_speed.angle the field tells the quantity, but in angle.raw the struct does.
            leaf = path.rpartition(".")[2]
            self.signals.append(Signal(path, leaf if role(leaf) else path, path, np.squeeze(value), "", clock))
        elif np.size(value):
            self.unread[path] = "no vector or matrix of real numbers"

    def _struct(self, path: str, fields: Mapping[str, Any], clock: Signal | None) -> None:
        paths = {name: f"{path}.{name}" if path else name for name in fields}
        if all(_records(fields.get(axis)) for axis in "XY"):
            self._axes(path, fields)
            fields = {name: value for name, value in fields.items() if name not in ("X", "Y")}
        own = _time_field(fields)
        if own:
            clock = Signal(paths[own], own, paths[own], np.squeeze(fields[own]))
        # A struct that is all about one signal, unless the variables themselves are just `t` and `data`.
        held = [name for name, value in fields.items() if name != own and _is_samples(value)]
        single = bool(path) and held == [_key(fields, _VALUES)] and bool(own or _text(fields, _TITLES))
        simulink = _records(fields.get("signals"))
        for name, value in fields.items():
            if name == own and clock:
                self.signals.append(clock)
            elif single and name in held:
                self._add(path, path, [fields], [clock])
            elif simulink and name == "signals":
                self._add(path or name, paths[name], simulink, [clock] * len(simulink))
            elif not ((single or simulink) and np.size(value if isinstance(value, str | np.ndarray) else [0, 0]) < 2):
                self._visit(paths[name], value, clock)

    def _list(self, path: str, items: list[Any], clock: Signal | None) -> None:
        if items and all(isinstance(item, Mapping) and item.keys() == items[0].keys() for item in items):
            numbers = [name for name in items[0] if all(_is_number(item[name]) for item in items)]
            if numbers and not any(_is_samples(v) or isinstance(v, Mapping | list) for v in items[0].values()):
                # One element for each sample.
                self._struct(path, {name: np.ravel([item[name] for item in items]) for name in numbers}, clock)
                self.settings |= {f"{path}.{name}": "" for name in items[0] if name not in numbers}
                return
        if _records(items) and not any(map(_time_field, items)):
            self._add(path, path, items, [clock] * len(items))
        elif all(isinstance(item, str) for item in items):
            self.settings[path] = ""
        else:
            for k, item in enumerate(items, 1):
                self._visit(f"{path}({k})", item, clock)

    def _axes(self, path: str, fields: Mapping[str, Any]) -> None:
        """dSPACE keeps time vectors in X, and signals in Y, each with the number of its X."""
        clocks, records = [], _records(fields["X"])
        for k, record in enumerate(records, 1):
            number, key = f"({k})" * (len(records) > 1), _key(record, _VALUES)
            times = np.squeeze(record[key])
            clocks.append(
                Signal(f"{path}.time{number}", "time", f"{path}.X{number}.{key}", times, _text(record, _UNITS))
            )
            clocks[-1].aliases = [f"{path}.X{number}", f"X{number}"]
        self.signals += clocks
        records = _records(fields["Y"])
        indices = [int(np.ravel(r["XIndex"])[0]) if _is_number(r.get("XIndex")) else 1 for r in records]
        self._add(path, f"{path}.Y", records, [clocks[k - 1 if 0 < k <= len(clocks) else 0] for k in indices])

    def _add(self, owner: str, path: str, records: list[Mapping[str, Any]], clocks: list[Signal | None]) -> None:
        """The signals of records. One without a name of its own is called after `owner`."""
        for k, (record, clock) in enumerate(zip(records, clocks, strict=True), 1):
            number, key = f"({k})" * (len(records) > 1), _key(record, _VALUES)
            written = "/".join(filter(None, [_text(record, ("path",)), _text(record, _TITLES)]))
            title = _short(written) if _text(record, ("path",)) or '"/"' in written else written.strip("<>")
            name = title or owner + number
            stem = name if role(name) or not role(owner) or len(records) > 1 else owner
            signal = Signal(name, stem, f"{path}{number}.{key}", np.squeeze(record[key]), _text(record, _UNITS), clock)
            signal.aliases = [owner, *filter(None, [title and f"{owner}.{title}", written, _text(record, _TITLES)])]
            if _is_samples(record[key]):
                self.signals.append(signal)
            else:
                self.unread[name] = "no vector or matrix of real numbers"


def _short(path: str) -> str:
    """The telling end of a block's path, such as angle for "Model Root"/"angle"/"Out1"."""
    parts = [part.strip('"') for part in re.findall(r'"[^"]*"|[^/"]+', path)]
    return next((part for part in reversed(parts) if not _PORT.fullmatch(part)), path)


def _time_field(fields: Mapping[str, Any]) -> str | None:
    """The one field that holds the times of the others."""
    found = [name for name, value in fields.items() if role(name) == "time" and _is_clock(value)]
    found = [name for name in found if words(split_unit(name)[0]) in (["time"], ["t"])] or found
    found = [name for name in found if split_unit(name)[0] != "T"] or found  # Beside a time, it is a temperature.
    found = [name for name in found if _never_falls(np.squeeze(fields[name]))] or found
    return found[0] if len(found) == 1 else None


def _is_clock(value: Any) -> bool:
    """Whether it is a vector that rises. A clock may step back, but far less often than noise does."""
    if not _is_samples(value) or value.dtype.kind not in "iuf" or (times := np.squeeze(value)).ndim > 1:
        return False
    return _never_falls(times) or bool(np.mean(times[1:] > times[:-1]) >= 0.75)


def _never_falls(times: np.ndarray) -> bool:
    return bool((times[1:] >= times[:-1]).all())


def _is_samples(value: Any) -> bool:
    if not isinstance(value, np.ndarray):
        return False
    return value.dtype.kind in "biufmMU" and value.size > 1 and np.squeeze(value).ndim <= 2


def _is_number(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "biuf"


def _records(value: Any) -> list[Mapping[str, Any]]:
    """`value` as records that each hold a signal, or no records if it is something else."""
    items = value if isinstance(value, list) else [value]
    holds = [isinstance(item, Mapping) and isinstance(item.get(_key(item, _VALUES)), np.ndarray) for item in items]
    return items if all(holds) else []


def _key(record: Mapping[str, Any], wanted: tuple[str, ...]) -> str:
    return next((name for key in wanted for name in record if name.lower() == key), "")


def _text(record: Mapping[str, Any], wanted: tuple[str, ...]) -> str:
    texts = (record.get(_key(record, (key,))) for key in wanted)
    return next((text for text in texts if isinstance(text, str) and text), "")
