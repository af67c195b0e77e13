"""The known form of a plant: J, R, G and the parameters in them."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, TypeAlias

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from ._types import Array

MAX_STATES = 64

Term: TypeAlias = ArrayLike | Callable[[Any, Mapping[str, Any]], Any]


@dataclass(frozen=True)
class Parameter:
    """A first guess with its standard deviation and bounds. `std=0` fixes it; `None` takes a width from the data."""

    value: float
    std: float | None = None
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.value, Real) or not math.isfinite(self.value):
            raise ValueError(f"A parameter's first guess must be one finite number, not {self.value!r}.")
        if self.std is not None and not 0 <= self.std < math.inf:
            raise ValueError(f"std = {self.std} is not usable. Give a positive number, or 0 to fix the parameter.")
        lower, upper = self._bounds
        if not lower <= self.value <= upper:
            raise ValueError(f"The first guess {self.value} lies outside [{lower}, {upper}]. Move it or the bounds.")

    @property
    def _bounds(self) -> tuple[float, float]:
        return -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper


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
        self._parameters = {k: p if isinstance(p, Parameter) else Parameter(p) for k, p in (params or {}).items()}
        self._guesses = {name: float(p.value) for name, p in self._parameters.items()}
        self._terms = {name: _as_term(name, term) for name, term in {"J": J, "R": R, "G": G}.items()}
        self.states = n = self._count_states()
        if R is None:
            self._terms["R"] = np.zeros((n, n))
        if G is None:
            self._terms["G"] = np.zeros((n, 0))
        ports = self._evaluate("G", generic_state(n), self._guesses)
        self.inputs = ports.shape[1] if ports.ndim == 2 else 1
        self._learned = n  # The unknown part of H depends on this many leading states.
        self.angles = checked_angles(angles, n)
        with np.errstate(all="ignore"):
            self._checked_matrices(generic_state(n), self._guesses)
            # A guess of zero would hide a term that breaks the symmetry.
            self._checked_matrices(generic_state(n)[::-1], {k: v or 0.5 for k, v in self._guesses.items()})

    @staticmethod
    def mechanical(
        dof: int = 1,
        inputs: int = 1,
        friction: str = "viscous",
        angles: Iterable[int] = (),
        params: Mapping[str, float | Parameter] | None = None,
    ) -> "Structure":
        """Positions then velocities, with H = kinetic energy + an unknown potential, per unit of the first inertia.

        `friction="coulomb"` adds dry friction to the viscous one. No first guess is needed; `params` may give some.
        """
        from ._mechanical import Mechanical

        return Mechanical(dof, inputs, friction, angles, params)

    @property
    def params(self) -> dict[str, Parameter]:
        """The parameters as they were given."""
        return dict(self._parameters)

    def matrices(self, x: ArrayLike, params: Mapping[str, float] | None = None) -> tuple[Array, Array, Array]:
        """J, R and G at the state x. Parameters left out take their first guesses."""
        state = np.asarray(x, dtype=float)
        if state.shape != (self.states,):
            raise ValueError(f"x has shape {state.shape}. Give one value for each of the {self.states} states.")
        return self._checked_matrices(state, {**self._guesses, **(params or {})})

    def _inertia(self, params: Mapping[str, Any]) -> list[Any]:
        """The known part of H is ½ Σ inertia · (x - rest)² over the states from `_learned` on."""
        return []

    def _rest(self, params: Mapping[str, Any]) -> list[Any]:
        return []

    def _call(self, name: str, x: Any, params: Mapping[str, Any]) -> Any:
        term = self._terms[name]
        return term(x, params) if callable(term) else term

    def _evaluate(self, name: str, x: Array, params: Mapping[str, float]) -> Array:
        try:
            return np.asarray(self._call(name, x, params), dtype=float)
        except KeyError as error:
            raise ValueError(f"{name} reads the parameter {error}, which has no guess. Add it to params.") from error
        except (TypeError, IndexError) as error:
            raise ValueError(f"{name}(x, params) failed: {error}. It must return a matrix of numbers.") from error

    def _checked_matrices(self, x: Array, params: Mapping[str, float]) -> tuple[Array, Array, Array]:
        n = self.states
        J, R, G = (self._evaluate(name, x, params) for name in "JRG")
        G = G[:, None] if G.ndim == 1 else G
        for name, matrix, shape in (("J", J, (n, n)), ("R", R, (n, n)), ("G", G, (n, self.inputs))):
            if matrix.shape != shape:
                raise ValueError(f"{name} has shape {matrix.shape}. With {n} states it must have shape {shape}.")
        if np.abs(J + J.T).max() > 1e-9 * np.abs(J).max():
            raise ValueError(f"J is not skew-symmetric at x = {x}. Make J[i][j] = -J[j][i], and put losses in R.")
        if np.abs(R - R.T).max() > 1e-9 * np.abs(R).max():
            raise ValueError(f"R is not symmetric at x = {x}. Move its skew-symmetric part into J.")
        return J, R, G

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
                    if self._evaluate("J", generic_state(n), self._guesses).shape == (n, n):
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
        angles = f", angles={list(self.angles)}" if self.angles else ""
        return f"Structure(states={self.states}, inputs={self.inputs}, params={list(self.params)}{angles})"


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
