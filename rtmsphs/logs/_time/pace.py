"""The time between rows, where a file gives it as a setting in place of a time column."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from .._reading import SECONDS
from .._table.table import Pace
from .._table.units import unit_of_time

_SAMPLING = r"(?:sampl(?:e|ing)|scan|log(?:ging)?|acquisition|data)[ _]?"
_KEYS = {
    "step": rf"{_SAMPLING}(?:interval|period|time|step)|time[ _]?(?:step|interval|increment)|[xt][ _]?inc(?:r|rement)?"
    r"|increment|t?interval|delta[ _]?[xt]|dt|t_?s|hresolution|abtast(?:zeit|intervall)",
    "rate": rf"{_SAMPLING}(?:rate|freq(?:uency)?)|f_?s|abtast(?:rate|frequenz)",
    "start": r"t?start|[xt]0|xorg|xzero",
}
_ANY_KEY = "|".join(f"(?P<{kind}>{keys})" for kind, keys in _KEYS.items())
_NAME = rf"(?:{_ANY_KEY})(?:(?: ?[(\[]| in |_)(?P<before>[^\W\d_]+(?:/s)?)[)\]]?)?"
_VALUE = r"(?:CH\d: ?)?(?P<value>[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?)(?![\d:/.,-]\d|\d)"
# A key opens a field, so that "Trigger interval" is none. Cells are joined by tabs.
_SETTING = re.compile(
    rf"(?i)(?:^|[\t,;#%/])[ \"]*{_NAME}[\s\":=,;]+{_VALUE}(?P<gap>[ \t]*)(?P<after>[^\W\d_]+(?:/s)?)?"
)
_RATE = re.compile(r"(?P<prefix>[kKMG]?)(?i:hz|sa?/s|sps|samples/s)")
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


def is_setting(cell: str) -> bool:
    """Whether a cell of a header tells of the pace, as Rigol's `Increment` and `tInc = 1e-3` do."""
    return bool(re.fullmatch(rf"(?i){_NAME}", cell) or _SETTING.match(cell))


def find_pace(rows: Sequence[Sequence[str]]) -> Pace | None:
    """The pace that `rows` give, with each value beside its key or below it, unless they contradict themselves."""
    beside = ["\t".join(cells) for cells in rows]
    below = [
        f"{key}\t{value}"
        for keys, values in pairwise(rows)
        for key, value in zip(keys, values, strict=False)
        if is_setting(key.strip())
    ]
    found: dict[str, list[Pace]] = {kind: [] for kind in _KEYS}
    for text in beside + below:
        for kind, pace in _settings(text):
            found[kind].append(pace)
    # A scope's sample rate is that of its converter, and it may save fewer points than it took.
    paces = [pace for pace in found["step"] or found["rate"] if 0 < pace.step < math.inf]
    if not paces or any(not math.isclose(pace.step, paces[0].step, rel_tol=1e-3) for pace in paces):
        return None
    return paces[0]._replace(start=found["start"][0].step if found["start"] else 0.0)


def _settings(text: str) -> Iterator[tuple[str, Pace]]:
    for match in _SETTING.finditer(text):
        kind = next(kind for kind in _KEYS if match[kind])
        value, unit = float(match["value"].replace(",", ".")), match["before"] or match["after"] or ""
        scale = _scale(kind, unit)
        if scale is None and not match["before"] and "\t" in match["gap"]:
            scale, unit = 1.0, ""  # The next cell is no unit.
        if scale is not None and (value or kind != "rate"):
            seconds = 1 / (value * scale) if kind == "rate" else value * scale
            yield kind, Pace(seconds, 0.0, match[kind], bool(unit) or kind == "rate")


def _scale(kind: str, unit: str) -> float | None:
    if not unit:
        return 1.0
    if kind == "rate":
        return _PREFIXES[rate["prefix"]] if (rate := _RATE.fullmatch(unit)) else None
    return SECONDS.get(unit_of_time(unit) or "")
