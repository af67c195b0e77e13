"""The units that a header may state: how each is spelled, and what it is in SI units."""

import math
import re
import unicodedata

_TIME_UNITS = {
    "s": r"s|secs?|seconds?|sek|sekunden?",
    "ms": r"ms|msecs?|millis|millisecs?|milliseconds?",
    "us": r"[uμ]s|[uμ]secs?|micros|microsecs?|microseconds?",
    "ns": r"ns|nsecs?|nanos|nanosecs?|nanoseconds?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
    "d": r"days?",
}
_PREFIXES = {"": 1.0, "k|kilo": 1e3, "d|deci": 0.1, "c|centi": 1e-2, "m|milli": 1e-3, "[uμ]|micro": 1e-6}


def _prefixed(unit: str, size: float) -> dict[str, float]:
    return {f"(?:{prefix})(?:{unit})": factor * size for prefix, factor in _PREFIXES.items()}


_DEGREE = r"deg(?:s|rees?|r[eé]s?)?|grad(?:os|i)?|[°º˚]"
_ANGLES = {
    **_prefixed(r"rad(?:ians?)?", 1.0),
    **_prefixed(r"deg(?:s|rees?)?|°", math.pi / 180),
    _DEGREE: math.pi / 180,
    r"rev(?:s|olutions?)?|turns?|rotations": math.tau,
}
_LENGTHS = {**_prefixed(r"m|met(?:er|re)s?", 1.0), r"in|inch(?:es)?": 0.0254, r"ft|foot|feet": 0.3048}
_FORCES = {**_prefixed(r"n|newtons?", 1.0), r"kgf?": 9.80665, r"lb[fs]?": 4.4482216152605, r"ozf?": 0.27801385095378}
_RATES = {r"rads|radps|mps": 1.0, r"d(?:eg)?ps": math.pi / 180, r"rpm": math.tau / 60}
_ANGLE, _LENGTH, _FORCE, _RATE = (f"(?:{'|'.join(units)})" for units in (_ANGLES, _LENGTHS, _FORCES, _RATES))

_TIMES = r"[*·⋅. _-]"
_TORQUE = re.compile(rf"({_FORCE}){_TIMES}?({_LENGTH})|(in|ft){_TIMES}?(lb[fs]?|ozf?)")
_TEMPERATURE = r"(?:deg(?:rees?)?|grad|[°º˚])[ _]?(?:[cfk]|celsius|fahrenheit)|celsius|fahrenheit|kelvin"
_PRESSURE = r"[hkm]?pa|m?bar|psi[ag]"  # psi alone is also an angle's name.
_COUNTS = r"counts?|cnts?|ticks?|pulses?|steps?|bits?|lsb|%|pct|percent"
_BASE = (
    rf"(?:{_TEMPERATURE}|{_PRESSURE}|{_COUNTS}|{_ANGLE}|{_RATE}|[kmcuμn]?(?:m|n|v|a|g|w|j|s|c|hz|wb|nm)"
    r"|in|ft|inch(?:es)?|volts?|amps?|(?:milli|centi)?met(?:er|re)s?|newtons?|sec|min|px|sequence|a\.?u\.?)"
)
_POWER = r"(?:\^?-?\d)?"
_OVER = r"(?: ?/ ?|[ _]?per[ _]?)"
_PER_TIME = rf"(?:{_OVER}|[ _])(?:s|sec(?:ond)?|min)"
_UNIT = re.compile(rf"(?:{_BASE}|1){_POWER}(?:(?:{_TIMES}|{_OVER}){_BASE}{_POWER}){{0,3}}|{_BASE}{_PER_TIME}")
# Outside brackets, a digit is more likely a joint's number and a letter its name, as in joint_1_deg and q_a_deg.
_BARE = re.compile(
    rf"(?:{_BASE}|{_TORQUE.pattern}|1(?=/)|[cm]?m[23](?={_PER_TIME}))(?:\^-?\d)?(?:(?:{_PER_TIME}|(?:{_OVER}|[*·⋅]){_BASE}){_POWER}){{0,3}}"
)
# The units that are no other word, and so may stand anywhere in a name. A change of case also parts words.
_EDGE = r"(?-i:(?<=[a-z])(?=[A-Z]))"
INNER = re.compile(
    rf"(?i)(?:(?<![^\W\d_])|{_EDGE}|(?=°))"
    rf"(?:{_TEMPERATURE}|(?:{_ANGLE}|[cm]m|(?:milli|centi)?met(?:er|re)s?|inch(?:es)?)(?:{_PER_TIME})?|{_RATE}"
    r"|[kdcmuμ]?n[*·⋅. _-]?[cm]?m|newton[ _-]?met(?:er|re)s?|ticks|counts|pct|percent|ms|msec|millis|usec|micros)"
    rf"(?:(?![^\W\d_])|{_EDGE})"
)
_MEASURES = {
    "torque": _TORQUE.pattern,
    "speed": rf"(?:{_ANGLE}|{_LENGTH}){_PER_TIME}|(?!rads){_RATE}",  # rads is also a plural.
    "temperature": _TEMPERATURE,
    "pressure": f"{_PRESSURE}|psi",
}
# Of an angle, and not of a temperature. What it matches becomes "rad".
DEGREES = re.compile(rf"(?i)(?!(?:{_TEMPERATURE})\b)(?:(?:{_DEGREE})(?![^\W\d_])|d(?:eg)?(?=ps\b))")


def fold(name: str) -> str:
    """The name without differences of case, spacing or Unicode form."""
    return " ".join(normal(name).casefold().split())


def normal(name: str) -> str:
    """The name in one Unicode form, with the signs that are typed for ° as that."""
    return unicodedata.normalize("NFKC", ungarbled(name).replace("º", "°").replace("˚", "°"))


def ungarbled(name: str) -> str:
    """Without the Â before a unit's sign in UTF-8 that was read as a Western code page, as after a device's noise."""
    return re.sub("Â(?=[°ºµ²³·])", "", name)


def unit_of_time(text: str) -> str | None:
    """The key of `SECONDS` that `text` spells."""
    return next((unit for unit, pattern in _TIME_UNITS.items() if re.fullmatch(pattern, text.strip().casefold())), None)


def is_unit(cell: str) -> bool:
    """Whether the cell is a unit alone, such as rad/s, or anything in brackets, such as [V]."""
    text = fold(cell)
    bracketed = re.fullmatch(r"[\s_]*[(\[{<][^()\[\]]*[)\]}>]", text)
    return bool(bracketed or unit_of_time(text) or _UNIT.fullmatch(text) or _TORQUE.fullmatch(text))


def is_bare_unit(text: str) -> bool:
    """Whether the end of a name is a unit, with no brackets to say so."""
    return bool(unit_of_time(fold(text)) or _BARE.fullmatch(fold(text)))


def measure(unit: str) -> str:
    """Which of "torque", "speed", "temperature" and "pressure" the unit measures, or ""."""
    return next((kind for kind, pattern in _MEASURES.items() if re.fullmatch(pattern, _key(unit))), "")


def si_factor(unit: str, quantity: str) -> float | None:
    """What turns a "position", with its rate, or a "torque" into SI units. None if `unit` is none of theirs."""
    key = _key(unit)
    if quantity == "position":
        return _size(re.sub(rf"(?:{_OVER}|[ _])s(?:ec(?:ond)?)?$", "", key), _ANGLES | _LENGTHS | _RATES)
    if not (torque := _TORQUE.fullmatch(key)):
        return _size(key, _FORCES)
    force, length = _size(torque[1] or torque[4], _FORCES), _size(torque[2] or torque[3], _LENGTHS)
    return force and length and force * length


def _key(unit: str) -> str:
    return fold(unit).strip("()[]. ")


def _size(key: str, sizes: dict[str, float]) -> float | None:
    return next((size for pattern, size in sizes.items() if re.fullmatch(pattern, key)), None)
