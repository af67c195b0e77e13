"""The known form of a plant: J, R, G and the parameters in them."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, TypeAlias

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._arguments.numbers import numbers
from rtmsphs._types import Array

from .kinds.arm import Arm
from .kinds.hidden import Hidden
from .kinds.kind import Kind
from .kinds.mechanical import FRICTIONS, Mechanical
from .kinds.mechanism import MAX_JOINTS, Mechanism
from .kinds.parameter import Parameter
from .terms import Terms

MAX_STATES = 64

Term: TypeAlias = ArrayLike | Callable[[Any, Mapping[str, Any]], Any]


class Structure:
    """The form of dx/dt = (J(x) - R(x)) ∇H(x) + G(x) u.

    J (skew-symmetric), R (symmetric) and G (states × inputs) are each an array or a pure function of `(x, params)`.
    Omit R for no losses and G for no inputs. `params` maps names to first guesses or `Parameter`s. `angles` lists the
    states, in radians, in which the plant is periodic.
    """

    def __init__(
        self,
        J: Term,
        R: Term | None = None,
        G: Term | None = None,
        params: Mapping[str, float | Parameter] | None = None,
        angles: Iterable[int] = (),
    ) -> None:
        parameters = {k: p if isinstance(p, Parameter) else Parameter(p) for k, p in (params or {}).items()}
        self._guesses = {name: float(p.value) for name, p in parameters.items()}
        self._terms = Terms({name: _as_term(name, term) for name, term in {"J": J, "R": R, "G": G}.items()})
        n = self._count_states()
        if R is None:
            self._terms["R"] = np.zeros((n, n))
        if G is None:
            self._terms["G"] = np.zeros((n, 0))
        ports = self._terms.evaluate("G", generic_state(n), self._guesses)
        inputs = ports.shape[1] if ports.ndim == 2 else 1
        self._adopt(Kind(n, inputs, checked_angles(angles, n), parameters), self._terms)
        with np.errstate(all="ignore"):
            self._terms.checked(generic_state(n), self._guesses, inputs)
            self._terms.checked(generic_state(n)[::-1], self.generic_params(), inputs)

    @staticmethod
    def mechanical(
        dof: int = 1,
        inputs: int = 1,
        friction: str = "viscous",
        angles: Iterable[int] = (),
        params: Mapping[str, float | Parameter] | None = None,
        inertia: str = "constant",
    ) -> "Structure":
        """Positions then velocities, with H = kinetic energy + an unknown potential, per unit of the first inertia.

        `friction="coulomb"` adds dry friction to the viscous one, and "learned" a curve of each velocity on top.
        `inertia="learned"` is for up to three joints whose inertia is coupled or changes with the pose. No first guess
        is needed; `params` may give some.
        """
        if not isinstance(dof, Integral) or not 1 <= dof <= MAX_STATES // 2:
            raise ValueError(f"dof = {dof} is not usable. Give a whole number from 1 to {MAX_STATES // 2}.")
        if not isinstance(inputs, Integral) or not 0 <= inputs <= MAX_STATES:
            raise ValueError(f"inputs = {inputs} is not usable. Give a whole number from 0 to {MAX_STATES}.")
        if friction not in FRICTIONS:
            raise ValueError(f"friction = {friction!r} is unknown. Use 'viscous', 'coulomb' or 'learned'.")
        if inertia not in ("constant", "learned"):
            raise ValueError(f"inertia = {inertia!r} is unknown. Use 'constant' or 'learned'.")
        if inertia == "learned" and dof > MAX_JOINTS:
            raise ValueError(
                f"A learned inertia covers at most {MAX_JOINTS} joints, not {dof}. Lock the others while you record, "
                "use inertia='constant', or for a robot arm use Structure.from_urdf."
            )
        form = Mechanism if inertia == "learned" else Mechanical
        return from_kind(form(int(dof), int(inputs), friction, checked_angles(angles, dof), params or {}))

    @staticmethod
    def from_urdf(
        path: str | os.PathLike[str],
        joints: Iterable[str] | None = None,
        gravity: ArrayLike = (0.0, 0.0, -9.81),
        locked: Mapping[str, float] | None = None,
        tool: str | None = None,
    ) -> "Structure":
        """A robot arm on a fixed base: the joints' positions and then their velocities, driven by their torques.

        The file need give only the kinematics. `joints` names up to 16 in the order of x and u, by default all from the
        base outwards. Any other stands still at 0, or at its position in `locked`. `gravity` is in the root link's
        frame. A payload hangs on the link `tool`, by default the last joint's. All units are SI.
        """
        pull, stands = numbers("gravity", gravity), {k: numbers("locked", v) for k, v in (locked or {}).items()}
        if pull.shape != (3,) or not np.isfinite(pull).all():
            raise ValueError(f"gravity = {gravity!r} is not usable. Give its three components, such as (0, 0, -9.81).")
        if not all(position.shape == () and np.isfinite(position) for position in stands.values()):
            raise ValueError(f"locked = {locked!r} is not usable. Give one finite position for each joint's name.")
        names = None if joints is None else [joints] if isinstance(joints, str) else list(joints)
        source = Path(path).read_bytes()
        try:
            return from_kind(Arm(source, names, pull, {k: float(v) for k, v in stands.items()}, tool))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error

    def _adopt(self, kind: Kind, terms: Terms) -> None:
        self._kind, self._terms = kind, terms
        self.states, self.inputs, self.angles = kind.states, kind.inputs, kind.angles
        self._guesses = kind.guesses

    @property
    def params(self) -> dict[str, Parameter]:
        """The parameters as they were given."""
        return {name: p for name, p in self._kind.parameters.items() if not (self.dof and name.startswith("_"))}

    @property
    def dof(self) -> int | None:
        """How many positions a mechanical structure has. They are its first states. None for any other."""
        return self._kind.dof or None

    @property
    def joints(self) -> tuple[str, ...]:
        """The names of an arm's joints, in the order of x and u. Any other structure has none."""
        return self._kind.joints

    def generic_params(self) -> dict[str, float]:
        """The first guesses with 0.5 in place of a zero, which would hide a term."""
        return {name: p.value or 0.5 for name, p in self.params.items()}

    def matrices(self, x: ArrayLike, params: Mapping[str, float] | None = None) -> tuple[Array, Array, Array]:
        """J, R and G at the state x. Parameters left out take their first guesses, and a learned inertia is 1."""
        state = np.asarray(x, dtype=float)
        if state.shape != (self.states,):
            raise ValueError(f"x has shape {state.shape}. Give one value for each of the {self.states} states.")
        return self._terms.checked(state, {**self._guesses, **(params or {})}, self.inputs)

    def _count_states(self) -> int:
        sizes = [len(term) for term in self._terms.values() if isinstance(term, np.ndarray)]
        if sizes:
            if not 1 <= sizes[0] <= MAX_STATES:
                raise ValueError(f"{sizes[0]} states are outside 1 to {MAX_STATES}. Model the plant in smaller parts.")
            return sizes[0]
        failure = ""
        for n in range(1, MAX_STATES + 1):
            try:
                with np.errstate(all="ignore"):
                    if self._terms.evaluate("J", generic_state(n), self._guesses).shape == (n, n):
                        return n
            except ValueError as error:
                failure = f" {error}"
        raise ValueError(f"J(x, params) gave no square matrix for 1 to {MAX_STATES} states.{failure}")

    def __getstate__(self) -> dict[str, Any]:
        # Plain pickle refuses lambdas, which is how most users write J, R and G.
        return {**vars(self), "_terms": cloudpickle.dumps(self._terms)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _terms=cloudpickle.loads(state["_terms"]))

    def __repr__(self) -> str:
        if type(self._kind) is not Kind:
            return repr(self._kind)
        angles = f", angles={list(self.angles)}" if self.angles else ""
        return f"Structure(states={self.states}, inputs={self.inputs}, params={list(self.params)}{angles})"


def kind_of(structure: Structure) -> Kind:
    """The structure's kind, which is the library's own view of it: its sizes, first guesses, features and equations."""
    return structure._kind


def terms_of(structure: Structure) -> Terms:
    """J, R and G as they were given."""
    return structure._terms


def from_kind(kind: Mechanical | Hidden | Arm) -> Structure:
    """The structure of a kind that has its own J, R and G."""
    structure = Structure.__new__(Structure)
    structure._adopt(kind, Terms({name: partial(_entry, kind, k) for k, name in enumerate("JRG")}))
    return structure


def _entry(kind: Mechanical | Hidden | Arm, which: int, x: Any, params: Mapping[str, Any]) -> np.ndarray:
    return kind.matrices(x, params)[which]


def checked_angles(angles: Iterable[int], count: int) -> tuple[int, ...]:
    """The sorted indices of the angles, each below `count`."""
    listed = list(angles) if isinstance(angles, Iterable) else None
    if listed is None or not all(isinstance(i, Integral) and 0 <= int(i) < count for i in listed):
        raise ValueError(f"angles = {angles} is not usable. Give a list of indices from 0 to {count - 1}.")
    return tuple(sorted({int(i) for i in listed}))


def _as_term(name: str, term: Term | None) -> Any:
    if term is None or callable(term):
        return term
    try:
        matrix = np.array(term, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a matrix of numbers or a function of (x, params).") from error
    if not np.isfinite(matrix).all():
        raise ValueError(f"{name} holds a value that is not finite. Give finite numbers.")
    return matrix


def generic_state(n: int) -> Array:
    """A state with no special symmetry, away from the usual singularities at 0 and 1."""
    return np.linspace(0.37, 0.81, n)
