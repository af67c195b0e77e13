"""The forms that a search starts from, and the single changes that it tries. What the user gave is never changed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs._plants import checks
from rtmsphs._plants.actuation import NAMES as ACTUATION
from rtmsphs._plants.kinds import hidden
from rtmsphs._plants.kinds.mechanical import FRICTIONS
from rtmsphs._plants.kinds.mechanism import MAX_JOINTS

from .._choices import Choices
from .._columns.lookup import find
from .._evidence import is_revolute, rates, wraps
from .._log import Log, excerpt, logged
from .._replay.setup import users_structure
from .._table.names import role
from .._table.units import DEGREES
from .form import Form

KINDS = "mechanical", "hidden", "general"
_LOOKED_AT = 8000  # Rows that tell rates and angles.
_SWING = 0.5  # Radians. Over less, a sine is a straight line.


@dataclass(frozen=True, kw_only=True)
class Given(Choices):
    """The user's choices, as `identify` takes them. None leaves one to the search."""

    structure: str | rt.Structure | None = None
    hidden_states: int | None = None
    input_after: bool | None = None


class Candidates:
    """The forms that suit a log and the user's choices."""

    def __init__(self, log: Log, given: Given) -> None:
        self._log, self._given, self._columns = log, given, logged(log)
        self._kinds = _kinds(given)
        measured = excerpt(log.select(self._columns), _LOOKED_AT)
        self._rates = {} if len(self._columns) < len(log.states) else rates(measured)
        self.scored = [k for k in self._columns if k not in self._rates.values()]  # The columns that decide.
        radians = tuple(k for k in self._columns if DEGREES.match(log.units[k]))
        self._X = log.select(self._columns, radians=radians).X
        self._wrapping = {k for k in self.scored if wraps(self._X[:, k])}
        angles = tuple(sorted(self._wrapping.union(find(measured.states, given.angles))))
        fixed = {name: getattr(given, name) for name in ("friction", "inertia", "input_after", "inputs", *ACTUATION)}
        fixed |= {"forgetting": given.forgetting, "noise": given.noise and tuple(given.noise)}
        self.plain = Form(
            "", tuple(self._columns), angles, radians, **{k: v for k, v in fixed.items() if v is not None}
        )
        if not {"mechanical", "hidden"} & set(self._kinds):
            self.plain = replace(self.plain, radians=self.first()[0].radians)
        self._check()

    def first(self) -> list[Form]:
        """The forms that need no linear fit, the likeliest first."""
        if "mechanical" not in self._kinds:
            return [self._stated(kind) for kind in self._kinds if kind != "hidden"]
        forms = []
        for columns in self._layouts():
            positions = [k for k in columns[: len(columns) // 2] if k is not None]
            named = [k for k in positions if is_revolute(self._log.states[k], self._log.units[k]) and self._may_turn(k)]
            angles = tuple(sorted({*self.plain.angles, *named * (self._given.angles is None)} & set(positions)))
            forms.append(replace(self.plain, kind="mechanical", columns=columns, angles=angles))
            if len(positions) == 1 and not angles and self._given.angles is None and self._may_turn(positions[0]):
                forms.append(replace(forms[-1], angles=tuple(positions)))
            if self._given.inertia is None and 1 < len(columns) // 2 <= MAX_JOINTS:
                forms.append(replace(forms[-1], inertia="learned"))
        return forms

    def linear(self) -> Form | None:
        """The form from which those with hidden states start, if they are to be tried."""
        if "hidden" not in self._kinds or len(self._read) > hidden.MAX_MEASURED:
            return None
        states = 0 if self._given.hidden_states is None else len(self._read) + self._given.hidden_states
        return replace(self.plain, kind="hidden", columns=self._read, states=states)

    def is_open(self, option: str) -> bool:
        """Whether the search chooses this option of the inputs."""
        return bool(self._log.inputs) and getattr(self._given, option) is None

    def changes(self, form: Form) -> Iterator[dict[str, Any]]:
        """Each single change to a form that has no hidden states."""
        given, dof = self._given, len(form.columns) // 2
        tried = {"input_after": True, "inputs": "sampled", **dict.fromkeys(ACTUATION, "learn")}
        for option, value in tried.items():
            if self.is_open(option):
                yield {option: getattr(self.plain, option) if getattr(form, option) == value else value}
        if form.kind != "mechanical":
            return
        if given.friction is None:
            yield from ({"friction": friction} for friction in FRICTIONS if friction != form.friction)
        for k in form.columns[:dof] if given.angles is None else ():
            if k is not None and k not in self._wrapping and self._may_turn(k):
                yield {"angles": tuple(sorted(set(form.angles) ^ {k}))}

    @property
    def _read(self) -> tuple[int, ...]:
        return tuple(k for k in self._columns if np.isfinite(self._X[:, k]).any())

    def _stated(self, kind: str | rt.Structure) -> Form:
        """The general structure or the user's own, with its states in the order and the units of a replay."""
        columns = tuple(k if k in self._columns else None for k in range(len(self._log.states)))
        angles = self.plain.angles
        if kind != "general":
            structure = users_structure(kind) if isinstance(kind, str) else kind
            if structure.dof:
                return replace(self.plain, kind=kind, columns=next(self._layouts()))
            angles = structure.angles
        return replace(
            self.plain, kind=kind, columns=columns, radians=tuple(k for k in self.plain.radians if k in angles)
        )

    def _layouts(self) -> Iterator[tuple[int | None, ...]]:
        """Positions and then rates. A column with no partner may be either, unless it was given as a position."""
        pairs, free = self._rates, [k for k in self.scored if k not in self._rates]
        speeds = [k for k in free if role(self._log.states[k]) == "velocity"]
        choices = [speeds, [k for k in free if k not in speeds]] if len(self._columns) == 1 else [speeds]
        for lone in choices if len(self._columns) == len(self._log.states) else [[]]:
            if not set(lone) & set(self.plain.angles):
                positions = (None if k in lone else k for k in self.scored)
                yield *positions, *(k if k in lone else pairs.get(k) for k in self.scored)

    def _may_turn(self, k: int) -> bool:
        """Whether a column could be an angle in radians that swings far enough to show it."""
        x = self._X[np.isfinite(self._X[:, k]), k]
        return len(x) > 1 and bool(np.ptp(x) > _SWING and np.quantile(np.abs(np.diff(x)), 0.99) < np.pi / 2)

    def _check(self) -> None:
        """Refuse choices that no form could meet, before any is tried."""
        count, given = self._given.hidden_states, self._given
        most = hidden.MAX_STATES - len(self._read)
        if count is not None and not (isinstance(count, int) and 0 <= count <= most):
            raise ValueError(f"--hidden-states {count} is not usable. Give a whole number from 0 to {most}.")
        if not set(self.plain.angles) <= set(self.scored):
            raise ValueError("Only a position can be an angle, and not its rate. Check --angle.")
        if not (self.first() or self.linear()):
            raise ValueError(f"Hidden states need at most {hidden.MAX_MEASURED} measured ones. Choose fewer columns.")
        if given.angles is not None and not set(self._kinds) <= set(KINDS):
            raise ValueError("--angle is for the built-in structures. Give angles= to your own rt.Structure.")
        probe = rt.Structure.mechanical(1, len(self._log.inputs))
        rt.Estimator(probe, **replace(self.plain, noise=None).options)
        if given.noise and not np.all(self.plain.alignment.sizes(given.noise) > 0):
            raise ValueError(f"--noise {given.noise} is not usable. Give each sensor's standard deviation, above zero.")


def _kinds(given: Given) -> tuple[str | rt.Structure, ...]:
    """The kinds of structure that the user's choices leave."""
    mechanical = given.friction is not None or given.inertia is not None
    checks.choice("friction", given.friction or "coulomb", FRICTIONS)
    checks.choice("inertia", given.inertia or "constant", ("constant", "learned"))
    if mechanical and (given.structure not in (None, "mechanical") or given.hidden_states):
        raise ValueError("--friction and --inertia are for a mechanical structure, which has no hidden states.")
    if given.hidden_states and given.structure not in (None, "hidden"):
        raise ValueError("--hidden-states is for --structure hidden. Drop one of them.")
    if isinstance(given.structure, str) and given.structure not in KINDS:
        users_structure(given.structure)
    if given.structure is not None:
        return (given.structure,)
    return ("mechanical",) if mechanical else ("hidden",) if given.hidden_states else ("mechanical", "hidden")
