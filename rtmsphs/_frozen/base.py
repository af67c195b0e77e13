"""What every frozen model offers, worked out here from a model's `linearize`."""

from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._model import Local, Model
from .._system import System, slopes
from .._types import Array


class Frozen(System):
    """A `Model` without uncertainty that never changes. `frozen(x, u)` is dx/dt.

    u is the input that acts. A command reaches it after `input_delay`, through a first-order actuator with the time
    constant `input_lag`.
    """

    def __init__(self, model: Model) -> None:
        self._source, self.structure = model, model.structure

    def __call__(self, x: ArrayLike, u: ArrayLike | None = None) -> Array:
        """dx/dt at the state x under the input u, by default none."""
        return self._expand(_checks.point(self.structure, x), self._input(u), False)[0]

    def jacobians(self, x: ArrayLike, u: ArrayLike | None = None) -> tuple[Array, Array]:
        """The slopes of dx/dt to x (n, n) and to u (n, m)."""
        return self._expand(_checks.point(self.structure, x), self._input(u), True)[1:]

    @property
    def input_delay(self) -> float:
        """The time that a command takes to reach the actuator."""
        return 0.0

    @property
    def input_lag(self) -> float:
        """The actuator's time constant."""
        return 0.0

    @property
    def region(self) -> tuple[Array, Array] | None:
        """The lowest and highest value of each state that the model was learned on, if that is known."""
        return None

    def freeze(self) -> "Frozen":
        """This model, which is frozen already."""
        return self

    def linearize(self, x: ArrayLike) -> Local:
        """The model and its slopes at one state."""
        local = self._local(_checks.point(self.structure, x))
        return local._replace(cov=np.zeros_like(local.cov))

    def _local(self, x: Array) -> Local:
        return self._source.linearize(x)

    def _expand(self, x: Array, u: Array, exact: bool) -> tuple[Array, Array, Array]:
        """dx/dt and its slopes. Unless `exact`, that to x may leave out how G changes with x."""
        local, n = self._local(x), len(x)
        G, A = local.mean[1 + 2 * n :].reshape(n, len(u)), local.jacobian
        if exact and u.any():
            A = A + slopes(lambda y: self._local(y).mean[1 + 2 * n :].reshape(G.shape) @ u, x)
        return local.mean[1 + n : 1 + 2 * n] + G @ u, A, G

    def _input(self, u: ArrayLike | None) -> Array:
        m = self.structure.inputs
        values = np.zeros(m) if u is None else _checks.numbers("u", u).ravel()
        if values.size != m or not np.isfinite(values).all():
            raise ValueError(f"u = {u!r} is not usable. Give {m} finite input(s).")
        return values

    @property
    def _values(self) -> dict[str, float]:  # type: ignore[override]
        known = getattr(self._source, "params", {})
        return self.structure._guesses | {name: float(value.mean) for name, value in known.items()}

    def _energy(self, x: Array) -> float:  # type: ignore[override]
        return float(self._local(x).mean[0])

    def _energy_gradient(self, x: Array) -> Array:  # type: ignore[override]
        return self._local(x).mean[1 : 1 + len(x)]

    def _drift(self, x: Array) -> Array:
        return self._expand(x, np.zeros(self.structure.inputs), False)[0]

    def __repr__(self) -> str:
        return f"Frozen({self.structure!r})"


@runtime_checkable
class _Freezes(Protocol):
    def freeze(self) -> Frozen: ...


def frozen_of(model: Model) -> Frozen:
    """The model's `freeze()`. A model that has none is taken never to change."""
    return model.freeze() if isinstance(model, _Freezes) else Frozen(model)
