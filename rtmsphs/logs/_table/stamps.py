"""The ways to write a date and a time of day."""

import re
from typing import NamedTuple

CLOCK = r"\d{1,3}:(?:\d\d?:\d\d?|\d\d)(?:[.,]\d+)?"
DAY = r"\d{1,4}[-/._](?:\d\d?|[A-Za-z]{3,9})[-/._]\d{1,4}"
_WEEKDAY = r"(?:[A-Za-z]{3,9},? )?"
_ANY_DAY = rf"{DAY}|{_WEEKDAY}(?:\d\d? [A-Za-z]{{3,9}}\.?|[A-Za-z]{{3,9}}\.? +\d\d?),? \d{{4}}"
_JOIN = r"(?:\s*[^\w\s]{1,2}\s*|\s+|_+|[Tt]| at )"
_DATED = rf"(?P<day>{_ANY_DAY}|(?:19|20)\d{{6}}){_JOIN}"
# After a mark other than a decimal one, 5 could be 0.5 s or 5 ms. Whole groups of three digits leave no doubt.
_FRACTION = r"(?:(?:[.,]|[-:_](?=(?:\d{3}){1,3}(?!\d)))(?P<fraction>\d+))?"
_HALF = r"(?: ?(?P<half>[AaPp])\.?[Mm]\.?)?"
_ZONE = r"(?: ?(?P<zone>Z|[A-Z]{3,5}))?(?: ?(?P<offset>[-+](?:\d\d:?\d\d|\d\d|(?<=[A-Z].)\d)))?"
_COLONS = rf"(?P<hour>\d{{1,3}}):(?P<minute>\d\d|\d(?=:))(?::(?P<second>\d\d?))?{_FRACTION}{_HALF}"
# File names cannot hold colons, so programs that stamp both alike write 14-05-09 or 140509.
_NO_COLONS = rf"(?P<hour>\d\d)(?P<mark>[-._]?)(?P<minute>\d\d)(?P=mark)(?P<second>\d\d){_FRACTION}{_HALF}"
_FORMS = [
    re.compile(form)
    for form in (
        rf"(?:{_DATED}|(?P<days>\d+) days?,? )?{_COLONS}{_ZONE}",
        rf"(?P<day>{_ANY_DAY})",
        rf"{_DATED}{_NO_COLONS}{_ZONE}",
        rf"{_COLONS}{_ZONE}{_JOIN}(?P<day>{_ANY_DAY})",
        rf"(?P<day>{_WEEKDAY}[A-Za-z]{{3}} +\d\d?) {_COLONS}{_ZONE} (?P<year>\d{{4}})",
    )
]
LONGEST = 80  # Characters. No stamp is longer, and the patterns need not search what is.


class Stamp(NamedTuple):
    """A date and time taken apart. `day` and `zone` are as written, or empty."""

    day: str
    seconds: int  # Whole ones since midnight, less any offset from UTC.
    zone: str
    offset: bool  # Whether there was one.
    fraction: tuple[int, int]  # Where the digits of a second's fraction lie in the text.


def is_stamp(text: str) -> bool:
    return _match(text) is not None


def parse(text: str) -> Stamp:
    """Raises a ValueError unless `text` is a date, a time of day, both, or a duration such as 1 day, 2:03:04."""
    if (match := _match(text)) is None:
        raise ValueError(text)
    parts = {name: part for name, part in match.groupdict().items() if part}
    days, hour, minute, second = (int(parts.get(name, 0)) for name in ("days", "hour", "minute", "second"))
    if "fraction" in parts and "second" not in parts and "day" not in parts:
        hour, minute, second = 0, hour, minute  # 12:30 is hours and minutes, but 12:30.5 is minutes and seconds.
    elif "half" in parts:
        hour = hour % 12 + 12 * (parts["half"] in "Pp")
    if "day" in parts and (hour > 24 or minute > 59 or second > 60):
        raise ValueError(text)
    seconds = ((24 * days + hour) * 60 + minute) * 60 + second - _offset(parts.get("offset", "+0"))
    day = f"{parts.get('day', '')} {parts.get('year', '')}".strip()
    digits = match.span("fraction") if "fraction" in parts else (len(text), len(text))
    return Stamp(day, seconds, parts.get("zone", ""), "offset" in parts, digits)


def _match(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text) for form in _FORMS)), None) if len(text) < LONGEST else None


def _offset(text: str) -> int:
    digits = text[1:].replace(":", "")
    seconds = 3600 * int(digits[:2]) + 60 * int(digits[2:] or 0)
    return -seconds if text[0] == "-" else seconds
