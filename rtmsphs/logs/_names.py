"""What a column's name says: its words, its unit and the kind of quantity."""

import re
import unicodedata

from ._clock import unit_of_time

_BASE = (
    r"[kmcuμn]?(?:m|n|v|a|g|w|j|s|c|pa|hz|wb|nm|rad)|deg|degrees?|°c?|degc|grad|radians?|rpm|revs?|turns?|in|ft|%|1"
    r"|counts?|ticks?|pulses?|steps?|volts?|amps?|met(?:er|re)s?|newtons?|sec|min|px|bits?|lsb|a\.?u\.?"
)
_UNIT = re.compile(
    rf"(?:{_BASE})(?:\^?-?\d)?(?:(?:[/*·. _-]|_?per_?)(?:{_BASE})(?:\^?-?\d)?){{0,3}}|rads|radps|mps|dps"
)
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[{<]([^()\[\]]*)[)\]}>]")
_SEPARATOR = re.compile(r"\s+in\s+|[\s_/,]+")

# The first kind that claims any word of a name has it, so "angle rate" is a velocity and "motor torque" an input.
_KINDS = {
    "other": "ref reference target setpoint desired des error err acc accel acceleration temp temperature dt battery",
    "velocity": "v vel velocity speed omega ω w rate dot dq qd qdot dx xd xdot dth dtheta thetadot thdot dphi "
    "geschwindigkeit winkelgeschwindigkeit vitesse velocidad",
    "input": "u input inputs torque tau τ force f voltage volt volts command cmd control ctrl action pwm duty effort "
    "drehmoment kraft spannung couple",
    "position": "q x pos position angle theta th θ phi φ displacement disp deflection encoder winkel weg posicion",
    "momentum": "p momentum",
    "state": "y z state states flux charge current",
    "time": "t time times timestamp stamp datetime date elapsed clock epoch tout zeit temps tiempo tempo "
    "seconds sec secs millis micros",
    "episode": "run episode trial experiment trajectory traj segment",
    "index": "index idx sample row no nr n k id unnamed step",
}


def is_unit(cell: str) -> bool:
    """Whether the cell is a unit alone, such as rad/s or [V]."""
    text = fold(cell)
    bracketed = _BRACKETED.fullmatch(text)
    return bool((bracketed and not bracketed[1]) or unit_of_time(text) or _UNIT.fullmatch(text))


def split_unit(name: str) -> tuple[str, str]:
    """ "Time (s)", "time_s" and "time / s" as the name and the unit, which may be empty."""
    name = name.strip()
    if (bracketed := _BRACKETED.fullmatch(name)) and not bracketed[2].isdigit():
        return bracketed[1], bracketed[2].strip()
    for gap in _SEPARATOR.finditer(name):
        if gap.start() and not (rest := name[gap.end() :]).isdigit() and is_unit(rest):
            return name[: gap.start()], rest
    *leading, last = words(name) or [""]
    return (" ".join(leading), last) if leading and unit_of_time(last) else (name, "")


def fold(name: str) -> str:
    """The name without differences of case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def role(name: str) -> str:
    """The kind of quantity that the name evidently stands for, or "" if it is not evident."""
    found = [word for word in words(split_unit(name)[0]) if not word.isdigit()]
    # A lone letter says little inside a longer name, such as the x of "gyro x".
    telling = {word for word in found if len(word) > 1} or set(found)
    return next((kind for kind, known in _KINDS.items() if telling & set(known.split())), "")
