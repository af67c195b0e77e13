"""One finding, and the terms in which it is put to a user."""

import math
from dataclasses import dataclass, field
from string import Formatter
from typing import Any

from .sentences import SENTENCES


class Dialect:
    """How a sentence names a state and an option. This is Python's way, and the commands have their own."""

    def state(self, index: int) -> str:
        return f"x[{index}]"

    def option(self, name: str) -> str:
        return f"`{name}`"

    def setting(self, name: str, value: str) -> str | None:
        """An option with its value, or None if the user has no way to give it."""
        return f'new_episode(zeros="{value}")' if name == "zeros" else f'{name}="{value}"'


PYTHON = Dialect()


@dataclass(frozen=True)
class Finding:
    """Something that `health()` reports. `str(finding)` says it in words.

    `kind` names it. `subject` holds what it is about: states by their index, or parameters and joints by their name.
    `remedy` is an option with the value that would help. An `urgent` one is a warning, and any other a note.
    `causes` are further findings that explain it.
    """

    kind: str
    subject: tuple[int | str, ...] = ()
    figures: dict[str, Any] = field(default_factory=dict, hash=False)
    remedy: tuple[str, str] | None = None
    urgent: bool = True
    causes: tuple["Finding", ...] = ()

    def words(self, dialect: Dialect = PYTHON) -> str:
        """Each sentence of its kind for which it has all the fields, and then those of its causes."""
        names = [name if isinstance(name, str) else dialect.state(name) for name in self.subject]
        separator = ", " if names == list(self.subject) else " and "
        fields = {"subject": separator.join(names), **self.figures}
        if remedy := self.remedy and dialect.setting(*self.remedy):
            fields["remedy"] = remedy
        writer = _Writer(dialect)
        own = [writer.format(text, **fields) for text in SENTENCES[self.kind] if writer.needs(text) <= fields.keys()]
        return " ".join(dict.fromkeys([*own, *(cause.words(dialect) for cause in self.causes)]))

    def __str__(self) -> str:
        return self.words()


def percent(share: float) -> str:
    """To as many digits as such an estimate deserves."""
    return "under 0.1%" if share < 0.001 else f"{share:.1%}" if share < 0.1 else f"{share:.0%}"


class _Writer(Formatter):
    """Adds the formats "percent", "until" for an end that may be NaN, "state" for an index and "option" for a name.

    A tuple's entries are listed.
    """

    def __init__(self, dialect: Dialect) -> None:
        self._formats: dict[str, Any] = {"percent": percent, "state": dialect.state, "option": dialect.option}
        self._formats["until"] = lambda end: "on" if math.isnan(end) else f"to {end:.6g}"

    def needs(self, text: str) -> set[str]:
        return {name for _, name, _, _ in self.parse(text) if name}

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, tuple):
            return " and ".join(self.format_field(entry, format_spec) for entry in value)
        return self._formats[format_spec](value) if format_spec in self._formats else format(value, format_spec)
