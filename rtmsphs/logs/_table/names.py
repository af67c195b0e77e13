"""What a column's name says: its words, its unit and the kind of quantity."""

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
_BASE = (
    r"[kmcuμn]?(?:m|n|v|a|g|w|j|s|c|pa|hz|wb|nm|rad)|deg|degrees?|°c?|degc|grad|radians?|rpm|revs?|turns?|in|ft|%|1"
    r"|counts?|ticks?|pulses?|steps?|volts?|amps?|met(?:er|re)s?|newtons?|sec|min|px|bits?|lsb|sequence|a\.?u\.?"
)
_TORQUE = re.compile(r"(?:[kmuμ]?n|kgf?|lbf?|ozf?)[*·⋅. _-]?(?:[cm]?m|in|ft)")
_UNIT = re.compile(
    rf"(?:{_BASE})(?:\^?-?\d)?(?:(?:[/*·⋅. _-]|_?per_?)(?:{_BASE})(?:\^?-?\d)?){{0,3}}|rads|radps|mps|dps"
)
DEGREES = re.compile(r"(?i)(?:deg(?:rees?)?|°)(?![a-z]| ?[cfk]\b)")  # Of an angle, and not of a temperature.
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[{<]([^()\[\]]*)[)\]}>]")
_INNER_UNIT = re.compile(r"(.+?)[\s_]*[(\[]([^()\[\]]+)[)\]][\s_,:-]*(.+)")
_RUN = r"(?:run|trial|data ?set|experiment|lauf|messung|versuch|essai|ensayo)[ _]?(?:#|nr\.?|no\.?)? ?\d+"
_OPENING = rf"{_RUN}(?!\d)|latest(?=:)|\w+\(\d+\)(?=\.)"  # Also the newest run in Logger Pro, and runs(2).angle.
_RUN_FIRST = re.compile(rf"(?i)[(\[]?({_OPENING})[)\]]?[\s_.:,/|-]+(.*[^\W\d].*)")
_RUN_LAST = re.compile(rf"(?i)(.+?)(?:[\s_.:,/|-]+|(?<=[)\]]))[(\[]?({_RUN})[)\]]?")
_SEPARATOR = re.compile(r"\s+in\s+|[\s_/,]+")

# The first kind that claims any word of a name has it, so "angle rate" is a velocity and "motor torque" an input.
_KINDS = {
    "other": "ref reference target setpoint desired des error err acc accel acceleration temp temperature dt battery",
    "velocity": "v vel velocity speed omega ω w rate dot dq qd qdot dx xd xdot dth dtheta thetadot thdot dphi "
    "geschwindigkeit winkelgeschwindigkeit vitesse velocidad",
    "input": "u input inputs torque tau τ force f voltage volt volts command commanded cmd control ctrl action pwm "
    "duty effort drehmoment kraft spannung couple",
    "position": "q x pos position angle theta th θ phi φ displacement disp deflection encoder winkel weg posicion",
    "momentum": "p momentum",
    "state": "y z state states flux charge current",
    "time": "t time times timestamp stamp datetime date elapsed clock epoch tout zeit temps tiempo tempo "
    "seconds sec secs millis micros",
    "episode": "run episode trial experiment trajectory traj segment",
    "index": "index idx sample row no nr n k id seq unnamed step",
}
# In ANGLED and angledd no change of case shows where the derivative's mark begins. Short words would split THD.
_POSITIONS = "|".join(word for word in _KINDS["position"].split() if len(word) > 2)
_DERIVATIVE = re.compile(rf"({_POSITIONS})(dd?)")


def unit_of_time(text: str) -> str | None:
    """The key of `SECONDS` that `text` spells."""
    return next((unit for unit, pattern in _TIME_UNITS.items() if re.fullmatch(pattern, text.strip().casefold())), None)


def split_run(name: str, any_label: bool = False) -> tuple[str, str]:
    """ "Angle (rad) Run #1" and "Run 1: Angle (rad)" as the name and the run's label, which may be empty.

    With `any_label`, whatever stands after the unit or before a colon is a label too.
    """
    name = name.strip()
    if (first := _RUN_FIRST.fullmatch(name)) and not is_unit(first[2] if first[2][0] in "([" else "?"):
        return first[2], first[1]
    if last := _RUN_LAST.fullmatch(name):
        return last[1], last[2]
    if any_label and (inner := _INNER_UNIT.fullmatch(name)) and is_unit(inner[2]):
        return name[: inner.end(2) + 1], inner[3]
    label, _, rest = name.rpartition(":")
    return (rest.strip(), label.strip()) if any_label and rest else (name, "")


def is_unit(cell: str) -> bool:
    """Whether the cell is a unit alone, such as rad/s or [V]."""
    text = fold(cell)
    bracketed = _BRACKETED.fullmatch(text)
    if bracketed and not bracketed[1]:
        return True
    return bool(unit_of_time(text) or _UNIT.fullmatch(text) or _TORQUE.fullmatch(text))


def is_torque_unit(cell: str) -> bool:
    """Whether the cell is a force times a length, such as Ncm or [N m]."""
    return bool(_TORQUE.fullmatch(fold(cell).strip("()[]")))


def split_unit(name: str) -> tuple[str, str]:
    """ "Time (s)", "time_s" and "time / s" as the name and the unit, which may be empty. A run's label goes."""
    name = split_run(name)[0]
    if (bracketed := _BRACKETED.fullmatch(name)) and not bracketed[2].isdigit():
        return bracketed[1], bracketed[2].strip()
    if (inner := _INNER_UNIT.fullmatch(name)) and not inner[2].isdigit() and is_unit(inner[2]):
        return f"{inner[1]} {inner[3]}", inner[2].strip()
    for gap in _SEPARATOR.finditer(name):
        if gap.start() and not (rest := name[gap.end() :]).isdigit() and is_unit(rest):
            return name[: gap.start()], rest
    *leading, last = words(name) or [""]
    return (" ".join(leading), last) if leading and unit_of_time(last) else (name, "")


def fold(name: str) -> str:
    """The name without differences of case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def words(name: str) -> list[str]:
    """The name's words and numbers, in lower case."""
    spaced = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    found: list[str] = []
    for word in re.findall(r"[^\W\d_]+|\d+", spaced):
        derivative = _DERIVATIVE.fullmatch(word)
        found += derivative.groups() if derivative else [word]
    return found


def role(name: str) -> str:
    """The kind of quantity that the name evidently stands for, or "" if it is not evident."""
    found = ["pwm" if word.endswith("pwm") else word for word in words(split_unit(name)[0]) if not word.isdigit()]
    if len(found) > 1 and "d" in (found[0], found[-1]) and role(" ".join(w for w in found if w != "d")) == "position":
        return "velocity" if found.count("d") == 1 else "other"  # angleD and d_angle
    if found[-1:] == ["dd"]:
        return "other"
    # A lone letter says little inside a longer name, such as the x of "gyro x".
    telling = {word for word in found if len(word) > 1} or set(found)
    return next((kind for kind, known in _KINDS.items() if telling & set(known.split())), "")
