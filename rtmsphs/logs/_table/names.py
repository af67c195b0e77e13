"""What a column's name says: its words, its unit and the kind of quantity."""

import re
from collections.abc import Iterator
from functools import lru_cache

from .units import DEGREES, INNER, fold, is_bare_unit, is_unit, normal, unit_of_time

_BRACKETED = re.compile(r"[\s_]*[(\[{<]([^()\[\]]*)[)\]}>]")
_INNER_UNIT = re.compile(r"(.+?)[\s_]*[(\[]([^()\[\]]+)[)\]][\s_,:-]*(.+)")
_RUN = r"(?:run|trial|data ?set|experiment|lauf|messung|versuch|essai|ensayo)[ _]?(?:#|nr\.?|no\.?)? ?\d+"
_OPENING = rf"{_RUN}(?!\d)|latest(?=:)|\w+\(\d+\)(?=\.)"  # Also the newest run in Logger Pro, and runs(2).angle.
_RUN_FIRST = re.compile(rf"(?i)[(\[]?({_OPENING})[)\]]?[\s_.:,/|-]+(.*[^\W\d].*)")
_RUN_LAST = re.compile(rf"(?i)(.+?)(?:[\s_.:,/|-]+|(?<=[)\]]))[(\[]?({_RUN})[)\]]?")
_SEPARATOR = re.compile(r"[\s_]+in[\s_]+|[\s_/,]+")

# The first kind that claims any word of a name has it, so "angle rate" is a velocity and "motor torque" an input.
_KINDS = {
    "other": "ref reference target setpoint desired des error err acc accel acceleration dt battery ambient amb",
    "temperature": "temp temperature temperatures temperatur temperatura température thermocouple thermistor",
    "velocity": "v vel velocity speed rpm omega ω w rate dot dq qd qdot dx xd xdot dth dtheta thetadot thdot dphi "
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
# A process's parts, where no word above has settled the kind. A pump's pressure is an output, and its level an input.
_PARTS = (
    ("level", "pressure pressures druck pression presion"),
    ("actuator", "heater heaters heating heat cooler cooling peltier fan blower pump pumps valve valves power inflow"),
    ("actuator", "heizung lüfter pumpe ventil chauffage pompe vanne calentador bomba valvula válvula"),
    ("level", "level levels füllstand pegel niveau nivel"),
)
_QUANTITIES = {"power", "level", "opening", "output", "flow", "actual", "measured", "feedback"}.union(
    *(_KINDS[kind].split() for kind in ("velocity", "input", "position", "state"))
)
# In ANGLED and angledd no change of case shows where the derivative's mark begins. Short words would split THD.
_POSITIONS = "|".join(word for word in _KINDS["position"].split() if len(word) > 2)
_DERIVATIVE = re.compile(rf"({_POSITIONS})(dd?)")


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


@lru_cache(maxsize=4096)
def split_unit(name: str) -> tuple[str, str]:
    """The name and its unit, which may be empty. A run's label goes."""
    return next(unit_splits(name), (split_run(name)[0], ""))


def unit_splits(name: str) -> Iterator[tuple[str, str]]:
    """The ways to part a name from a unit, the likeliest first: "q0 (deg)", "q0_deg", "q_deg_0", "Flow (l/h)"."""
    name = split_run(name)[0]
    name = name if name.isascii() else re.sub("[\uff01-\uff5e]", lambda wide: normal(wide[0]), name)
    brackets = [found for found in _BRACKETED.finditer(name) if not found[1].strip().isdigit()][::-1]
    for found in brackets:
        parts = (part.strip().removeprefix("in ") for part in re.split("[,;]", found[1]))
        if unit := next((part for part in parts if is_unit(part) and not part.isdigit()), ""):
            yield _without(name, found), unit
    for gap in _SEPARATOR.finditer(name):
        if gap.start() and is_bare_unit(name[gap.end() :]):
            yield name[: gap.start()], name[gap.end() :]
    for found in reversed(list(INNER.finditer(name))):
        enclosed = any(other.start() <= found.start() < other.end() for other in brackets)
        if not enclosed and found[0] != name and (found.start() or DEGREES.match(found[0])):
            yield _without(name, found), found[0]
    if brackets and brackets[0].end() == len(name):
        yield _without(name, brackets[0]), brackets[0][1].strip()
    *leading, last = words(name) or [""]
    if leading and unit_of_time(last):
        yield " ".join(leading), last


def _without(name: str, part: re.Match[str]) -> str:
    return f"{name[: part.start()].rstrip(' _')} {name[part.end() :].lstrip(' _,:-')}".strip()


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
    if found[-1:] == ["dd"] or {"set", "point"} <= set(found) or "sp" in found[1:]:
        return "other"
    # A lone letter says little inside a longer name, such as the x of "gyro x".
    telling = {word for word in found if len(word) > 1} or set(found)
    return next((kind for kind, known in _KINDS.items() if telling & set(known.split())), "") or process_role(name)


def process_role(name: str) -> str:
    """Whether the name is that of a process's "actuator", or of a "level" of liquid or pressure. Otherwise ""."""
    found = set(words(split_unit(name)[0]))
    return next((part for part, known in _PARTS if found & set(known.split())), "")


def without_quantity(name: str) -> tuple[str, ...]:
    """The words that tell whose quantity it is: pump and 2, of "Pump 2 voltage (V)"."""
    return tuple(word for word in words(split_unit(name)[0]) if word not in _QUANTITIES)
