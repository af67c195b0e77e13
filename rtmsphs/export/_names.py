"""The names of states and inputs. They come from users' files, so none is written out as it was given."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from rtmsphs._plants.structure import Structure

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
# LaTeX has no command for a capital that looks like a Latin one.
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True))
_CAPITALS = frozenset("ΓΔΘΛΞΠΣΥΦΨΩ")  # Those that have one


class Name(NamedTuple):
    """Something written in both ways."""

    text: str
    latex: str


def labels(what: str, given: Iterable[str] | None, count: int) -> list[str]:
    """One text for each of `count` things, or empty ones if none are given."""
    if given is None:
        return [""] * count
    texts = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if len(texts) != count or not all(isinstance(text, str) for text in texts):
        raise ValueError(f"{what} = {given!r} is not usable. Give a list of {count} string(s).")
    return texts


def numbered(stem: str, count: int) -> list[Name]:
    """q, or q0, q1 and so on."""
    return [Name(stem, stem)] if count == 1 else [Name(f"{stem}{i}", f"{stem}_{{{i}}}") for i in range(count)]


def state_names(structure: Structure, given: Iterable[str] | None = None) -> list[Name]:
    """Distinct names that can stand in a formula. One that cannot be made so is replaced by the state's letter."""
    d = structure.dof
    usual = numbered("q", d) + numbered("v", d) if d else numbered("x", structure.states)
    names = [named(text) or letter for text, letter in zip(labels("states", given, len(usual)), usual, strict=True)]
    return names if len({name.text for name in names}) == len(names) else usual


def named(text: str) -> Name | None:
    """The text as one word of a formula, if it has any letters or digits."""
    if not (word := "_".join(re.findall(r"[^\W_]+", text))):
        return None
    word = "_" * word[0].isdigit() + word  # A leading digit would read as a factor.
    spelled = "".join(map(_spelled, word))
    letter = _unaccented(word) if len(word) == 1 else ""
    if letter in _LIKE_LATIN:
        return Name(word, r"\mathrm{" + _LIKE_LATIN[letter] + "}")
    if letter in _CAPITALS or spelled in _GREEK.split():
        return Name(word, "\\" + spelled)
    return Name(word, spelled if len(spelled) == 1 else r"\mathrm{" + spelled.replace("_", r"\_") + "}")


def identifier(text: str) -> str:
    """A C identifier that is not reserved, given a suffix."""
    spelled = "".join(_spelled(character, capitals=False) for character in text)
    word = "_".join(re.findall(r"[A-Za-z0-9]+", spelled))
    return word if word[:1].isalpha() and not word.lower().startswith("casadi") else f"model_{word}".rstrip("_")


def comment(text: str) -> str:
    """The text in plain ASCII, unable to open or close a C comment, to continue a line or to form a trigraph."""
    spelled = "".join(c if c.isascii() else {"°": "deg", "²": "^2"}.get(c) or _spelled(c) for c in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", re.sub(r"[^ -~]|\\", " ", spelled))


def _spelled(character: str, capitals: bool = True) -> str:
    """One character in ASCII: a Greek letter by its name, another without its accent, or else by its code.

    With `capitals`, the name of a Greek capital begins with one.
    """
    if character.isascii():
        return character
    base = _unaccented(character)
    if (description := unicodedata.name(base, "")).startswith("GREEK") and base.isalpha():
        name = description.split()[-1].lower().replace("lamda", "lambda")
        return name.capitalize() if capitals and base.isupper() else name
    return base if base.isascii() and base.isalnum() else f"u{ord(character):04x}"


def _unaccented(character: str) -> str:
    return unicodedata.normalize("NFKD", character)[0]
