"""A linear model with more states than are measured, in port-Hamiltonian form, plus an unknown energy."""

from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from rtmsphs._types import Array

from .features import Features, energy_parts
from .kind import Dynamics, Kind, Values
from .parameter import Parameter
from .scales import Survey

MAX_STATES, MAX_MEASURED = 12, 6
SUPPORT = 96  # States in the survey of the log.
ENERGIES = "quadratic", "learned"
# The prior deviations of V and of the gains, as shares of those with no linear model beside them.
_SHARES = {"quadratic": 1e-3, "learned": 0.1}


class Hidden(Kind):
    """dx/dt = (J - R) ∇H + G u with H = ½ xᵀP x + gᵀx + V(y), where y are the first `measured` states.

    The matrices are constant, and with V = 0 this is dx/dt = A x + B u + c. The columns of `pushes` are what
    an outside force on each measured state adds to dx/dt. `seen` is a survey of the log that all this was fitted to,
    which alone knows how far the hidden states move.
    """

    seen: Survey
    process: Array
    poles: np.ndarray
    balance = 0.0
    energy_name = "V"

    def __init__(self, A: Array, B: Array, c: Array, pushes: Array, process: Array, energy: str, seen: Survey) -> None:
        self.A, self.B, self.c = A, B, c
        self.pushes, self.process, self.energy, self.seen = pushes, process, energy, seen
        measured, self.keeps_process = pushes.shape[1], energy == "quadratic"
        self.poles = np.linalg.eigvals(A)
        # A swing needs accurate steps, and a decay only stable ones.
        self.fastest = float(np.maximum(np.abs(self.poles.imag) / 2, np.abs(self.poles) / 5).max())
        self.settling = 3 * -(-len(A) // measured)
        self.coupling, self.P = port_hamiltonian(A, seen.spread)
        self.g = np.linalg.solve(self.coupling, c)
        n, m = B.shape
        self.gains = ["gain"] if m == 1 else [f"gain_{k}" for k in range(m)]
        super().__init__(n, m, (), dict.fromkeys(self.gains, Parameter(1.0, std=_SHARES[energy])))
        self.measured = measured

    @property
    def learned(self) -> int:
        return self.measured

    @property
    def filter_only(self) -> str:
        return "hidden states"

    @cached_property
    def features(self) -> Features:
        coordinates, parts = energy_parts(np.zeros(self.learned, dtype=bool), False)
        share = _SHARES[self.energy]
        parts = [part._replace(size=share * part.size) for part in parts]
        if self.energy == "quadratic":
            parts = [part._replace(largest=part.size) for part in parts]
        return Features(self.learned, coordinates, parts)

    def matrices(self, x: Any, params: Values) -> tuple[np.ndarray, ...]:
        """J, R and G, for numbers or symbols."""
        Q = self.coupling
        return (Q - Q.T) / 2, -(Q + Q.T) / 2, self.B * np.array([params[name] for name in self.gains], dtype=object)

    def dynamics(
        self,
        x: np.ndarray,
        params: Values,
        readings: np.ndarray,
        u: np.ndarray,
        anchor: Array,
        matrices: Callable,
        outside: Any = 0.0,
    ) -> Dynamics:
        p, slopes, G = self.learned, readings[0, 1:], self.matrices(x, params)[2]
        gradient, drift = self.P.dot(x) + self.g, self.A.dot(x) + self.c + self.coupling[:, :p].dot(slopes)
        energy = readings[0, 0] + (x - anchor).dot(self.P.dot(x + anchor) / 2 + self.g)
        gradient[:p] += slopes
        drift = drift + self.pushes.dot(np.broadcast_to(outside, p))
        return Dynamics(energy, gradient, drift, G, self.coupling, drift + G.dot(u) if len(u) else drift, [])

    def significant_slopes(self, rate: Array) -> Array:
        effects = np.abs(self.coupling[:, : self.measured]) / rate[:, None]
        return 1 / effects.max(axis=0)

    def description(self) -> dict[str, Any]:
        linear = {"A": self.A, "B": self.B, "c": self.c, "pushes": self.pushes, "process": self.process}
        return {"kind": "hidden", "hidden": linear | {"energy": self.energy, "seen": asdict(self.seen)}}

    def with_energy(self, energy: str) -> "Hidden":
        """The same with another kind of V."""
        return Hidden(self.A, self.B, self.c, self.pushes, self.process, energy, self.seen)

    def __repr__(self) -> str:
        sizes = f"states={self.states}, measured={self.measured}, inputs={self.inputs}"
        return f"Structure({sizes}, energy={self.energy!r})"


def port_hamiltonian(A: Array, sizes: Array) -> tuple[Array, Array]:
    """J - R and a symmetric P whose product is A. R is positive definite, and P is too if A is stable.

    In states of these sizes, take (J - R)⁻¹ = S - I with a skew-symmetric S. P = (S - I) A is symmetric if
    S A + AᵀS = A - Aᵀ. Unlike Lyapunov's equation for P this allows an integrator, along which H is flat.
    """
    scaled, eye = A / sizes[:, None] * sizes, np.eye(len(A))
    operator = np.kron(eye, scaled.T) + np.kron(scaled.T, eye)
    S = np.linalg.lstsq(operator, (scaled - scaled.T).ravel(), rcond=1e-13)[0].reshape(A.shape)
    inverse = (S - S.T) / 2 - eye
    P = inverse @ scaled
    # H and J - R can trade a common factor. This one makes H about 1 at the edge of the motion.
    unit = np.linalg.norm(P, 2) or 1.0
    return np.linalg.inv(inverse) * unit * np.outer(sizes, sizes), (P + P.T) / (2 * unit) / np.outer(sizes, sizes)
