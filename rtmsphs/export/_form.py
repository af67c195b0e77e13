"""The equations of motion into which the printed quantities go."""

import re
from collections.abc import Collection, Sequence

from rtmsphs._plants.actuation import NAMES
from rtmsphs._plants.structure import Structure, kind_of

from ._names import Name, named

_LETTERS = {"damping": "D", "coulomb": "C", "gain": "B", "friction": "F", "velocity_unit": "k", "velocity_zero": "z"}


def quantity_name(structure: Structure, name: str) -> Name:
    """How a parameter or a friction curve is written. LaTeX has a letter for each of a mechanical structure's."""
    stem, *indices = re.split(r"_(?=\d)", name)
    if structure.dof and stem in _LETTERS:
        return Name(name, _LETTERS[stem] + (f"_{{{','.join(indices)}}}" if indices else ""))
    return named(name) or Name("parameter", r"\mathrm{parameter}")


def form(structure: Structure, states: Sequence[Name], printed: Collection[str]) -> list[tuple[Name, Name]]:
    """Each equation's two sides, with only those forces of which something is `printed`."""

    def has(stem: str) -> bool:
        return any(name.startswith(stem) for name in printed)

    kind = kind_of(structure)
    if kind.poles is not None:
        forced = Name(" + B gain u", r" + B\,\mathrm{gain}\,u") if structure.inputs else Name("", "")
        right = _join("A x + c + (J - R) dV/dx{}", r"A\,x + c + (J - R)\,\nabla V{}", forced)
        return [(Name("dx/dt", r"\dot x"), right)]
    if not (d := structure.dof):
        drive = " + G u" * bool(structure.inputs)
        return [(Name("dx/dt", r"\dot x"), Name("(J - R) dH/dx" + drive, r"(J - R)\,\nabla H" + drive))]
    q, v = states if d == 1 else (Name("q", "q"), Name("v", "v"))
    speed = Name(f"({v.text} - velocity_zero)", f"({v.latex} - z)") if has("velocity_zero") else v
    unit = Name("velocity_unit ", r"k\,") if has("velocity_unit") else Name("", "")
    losses = {
        "friction": Name("friction", "F"),
        "damping": _join("damping {}", r"D\,{}", speed),
        "coulomb": _join("coulomb sign {}", r"C\,\operatorname{{sign}} {}", speed),
    }
    forces = [_join("{}dV/d{}", r"{}\partial V / \partial {}", unit, q), *(f for s, f in losses.items() if has(s))]
    change = _join("d{}/dt", r"\dot{{{}}}", v)
    if d > 1 and not kind.coupled:
        total = Name(*(" + ".join(parts) for parts in zip(*forces, strict=True)))
        right = _join("-M^-1 ({})", r"-M^{{-1}} ({})", total)
    else:
        right = Name(*("-" + " - ".join(parts) for parts in zip(*forces, strict=True)))
    if kind.coupled:
        change = _join("d(M {})/dt", r"\tfrac{{d}}{{dt}} (M {})", speed)
        latex = r"{0}\tfrac{{1}}{{2}} {1}^\top (\partial M / \partial {2})\,{1} "
        kinetic = _join("{0}{1}' (dM/d{2}) {1} / 2 ", latex, unit, speed, q)
        right = Name(*(first + "- " + rest[1:] for first, rest in zip(kinetic, right, strict=True)))
    if has("gain"):
        right = _join("{} + gain u", r"{} + B\,u", right)
    return [(_join("d{}/dt", r"\dot{{{}}}", q), _join("{}{}", "{}{}", unit, speed)), (change, right)]


def actuator_form(printed: Collection[str]) -> list[tuple[Name, Name]]:
    """How the command gives u, by those of the delay, the lag and the dead band that are `printed`."""
    delay, lag, band = (named(name) if name in printed else None for name in NAMES)
    if not (delay or lag or band):
        return []
    command = Name("command", r"\mathrm{command}")
    sent = _join("{}(t - {})", "{}(t - {})", command, delay) if delay else command
    if band:
        sent = _join("{0} - clip({0}, -{1}, {1})", r"{0} - \operatorname{{clip}}({0}, -{1}, {1})", sent, band)
    return [(_join("{} du/dt + u", r"{}\,\dot u + u", lag) if lag else Name("u", "u"), sent)]


def _join(text: str, latex: str, *parts: Name) -> Name:
    return Name(text.format(*(part.text for part in parts)), latex.format(*(part.latex for part in parts)))
