"""What every frozen model offers, worked out here from a model's `linearize`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from rtmsphs._types import Array

from .. import checks
from ..actuation import Actuation
from ..actuator import actuation_of
from ..definition import Learned, Stated
from ..model import Local, Model
from ..structure import kind_of
from ..system import System, slopes

NOTHING = np.zeros((0, 0))


class Feedback(NamedTuple):
    """Input k changes by gains[k] (x - around[k]), and stays within the `limits` (2, m). Empty arrays mean none.

    With `before` (N, m), the gains have m more columns, for how far the input that came before differs from before[k].
    Input k then stays within leaps[k] of that input, which for the first is before[0].
    """

    around: Array = NOTHING
    gains: Array = np.zeros((0, 0, 0))
    limits: Array = NOTHING
    before: Array = NOTHING
    leaps: Array = NOTHING


class Frozen(System):
    """A `Model` without uncertainty that never changes. `frozen(x, u)` is dx/dt.

    u is the input that acts. Of a command c, the part c - clip(c, -band, band) beyond `input_dead_band` reaches it
    after `input_delay`, through a first-order actuator with the time constant `input_lag`.
    """

    _actuation = Actuation()

    def __init__(self, model: Model) -> None:
        self._source, self.structure, self._actuation = model, model.structure, actuation_of(model)

    def __call__(self, x: ArrayLike, u: ArrayLike | None = None) -> Array:
        """dx/dt at the state x under the input u, by default none."""
        return self._expand(checks.point(self.structure, x), self._input(u), False)[0]

    def jacobians(self, x: ArrayLike, u: ArrayLike | None = None) -> tuple[Array, Array]:
        """The slopes of dx/dt to x (n, n) and to u (n, m)."""
        return self._expand(checks.point(self.structure, x), self._input(u), True)[1:]

    def terms(self, X: ArrayLike) -> tuple[Array, Array]:
        """The drift (N, n) and G (N, n, m) at the states X (N, n), with dx/dt = drift + G u."""
        return self._terms(_table("X", X, (len(np.atleast_1d(X)), self.structure.states)))

    def roll_out(
        self,
        x0: ArrayLike,
        steps: ArrayLike,
        U: ArrayLike,
        feedback: tuple[ArrayLike, ArrayLike, ArrayLike] | None = None,
        slopes: bool = False,
        within: ArrayLike | None = None,
    ) -> tuple[Array, Array, Array]:
        """The states (N + 1, n) from x0 and the inputs (N, m), where input k acts for the time steps[k].

        The inputs are U. With `feedback` = (X, gains, limits) they are U[k] + gains[k] (x - X[k]), clipped to the
        limits (2, m). The third result is empty, or with `slopes` each step's Jacobian (N, n, n + m) to its state and
        input. A step is a single one of the integrator, stable even if the plant is stiff, so keep it under a tenth
        of a swing. What is not finite spreads to the results and raises nothing. `within` (2, n) is a box outside
        which the model is read at the nearest state inside.
        """
        n, m, N = self.structure.states, self.structure.inputs, np.size(steps)
        law = Feedback()
        if feedback is not None:
            around, gains = _table("X", feedback[0], (N + 1, n)), _table("gains", feedback[1], (N, m, n))
            law = Feedback(around, gains, _table("limits", feedback[2], (2, m)))
        box = NOTHING if within is None else _table("within", within, (2, n))
        given = _table("x0", x0, (n,)), _table("steps", steps, (N,)), _table("U", U, (N, m))
        return self._roll(*given, law, box, bool(slopes))

    @property
    def input_delay(self) -> float:
        """The time that a command takes to reach the actuator."""
        return self._actuation.delay

    @property
    def input_lag(self) -> float:
        """The actuator's time constant."""
        return self._actuation.lag

    @property
    def input_dead_band(self) -> float:
        """The size up to which a command does not act. For u to act, send u + band · sign(u)."""
        return self._actuation.dead_band

    @property
    def region(self) -> tuple[Array, Array] | None:
        """The lowest and highest value of each state that the model was learned on, if that is known."""
        return None

    def freeze(self) -> "Frozen":
        """This model, which is frozen already."""
        return self

    def linearize(self, x: ArrayLike) -> Local:
        """The model and its slopes at one state."""
        local = self._local(checks.point(self.structure, x))
        return local._replace(cov=np.zeros_like(local.cov))

    def _equation_parts(self) -> Stated | Learned:
        """Those of the model that was frozen. Raises ValueError if it has none."""
        parts = getattr(self._source, "_equation_parts", None)
        if parts is None or isinstance(self._source, Frozen):
            raise ValueError(
                f"{type(self._source).__name__} has no equations that can be traced. Export an estimator, its freeze() "
                "or sample(), or a System; of an interconnection, export each part."
            )
        return parts()

    def _local(self, x: Array) -> Local:
        return self._source.linearize(x)

    def _expand(self, x: Array, u: Array, exact: bool) -> tuple[Array, Array, Array]:
        """dx/dt and its slopes. Unless `exact`, that to x may leave out how G changes with x."""
        local, n = self._local(x), len(x)
        G, A = local.mean[1 + 2 * n :].reshape(n, len(u)), local.jacobian
        if exact and u.any():
            A = A + slopes(lambda y: self._local(y).mean[1 + 2 * n :].reshape(G.shape) @ u, x)
        return local.mean[1 + n : 1 + 2 * n] + G @ u, A, G

    def _terms(self, X: Array) -> tuple[Array, Array]:
        drifts, _, ports = zip(*(self._expand(x, np.zeros(self.structure.inputs), False) for x in X), strict=True)
        return np.array(drifts), np.array(ports)

    def _roll(
        self, x0: Array, steps: Array, U: Array, feedback: Feedback, box: Array, slopes: bool
    ) -> tuple[Array, Array, Array]:
        """Each step is exact for the model linearised at its start: of second order, for one look at the model."""
        (N, m), n, (around, gains, limits, before, leaps) = U.shape, len(x0), feedback
        X, inputs, F = np.full((N + 1, n), np.nan), U.copy(), np.full((N, n, n + m), np.nan)
        X[0], block = x0, np.zeros((n + m + 1, n + m + 1))
        for k, h in enumerate(steps):
            if not np.abs(X[k]).max() < checks.HUGE:
                break
            if len(gains):
                u = U[k] + gains[k, :, :n] @ (X[k] - around[k])
                if len(before):
                    last = inputs[k - 1] if k else before[0]
                    u = np.clip(u + gains[k, :, n:] @ (last - before[k]), last - leaps[k], last + leaps[k])
                inputs[k] = np.clip(u, *limits)
            inside = np.clip(X[k], *box) if len(box) else X[k]
            try:
                block[:n, -1], block[:n, :n], block[:n, n:-1] = self._expand(inside, inputs[k], False)
            except ArithmeticError:  # Python's own floats overflow with an error.
                break
            block[:, :n] *= inside == X[k]
            if not np.abs(block).max() < checks.HUGE:
                break
            flow = expm(h * block)[:n]
            X[k + 1], F[k] = X[k] + flow[:, -1], flow[:, :-1]
        return X, inputs, F if slopes else F[:0]

    def _input(self, u: ArrayLike | None) -> Array:
        m = self.structure.inputs
        values = np.zeros(m) if u is None else checks.numbers("u", u).ravel()
        if values.size != m or not np.isfinite(values).all():
            raise ValueError(f"u = {u!r} is not usable. Give {m} finite input(s).")
        return values

    @property
    def _values(self) -> dict[str, float]:  # type: ignore[override]
        known = getattr(self._source, "params", {})
        return kind_of(self.structure).guesses | {name: float(value.mean) for name, value in known.items()}

    def _energy(self, x: Array) -> float:  # type: ignore[override]
        return float(self._local(x).mean[0])

    def _energy_gradient(self, x: Array) -> Array:  # type: ignore[override]
        return self._local(x).mean[1 : 1 + len(x)]

    def _drift(self, x: Array) -> Array:
        return self._expand(x, np.zeros(self.structure.inputs), False)[0]

    def __repr__(self) -> str:
        return f"Frozen({self.structure!r})"


def _table(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    """The value as the kernels need it, since they check nothing."""
    if type(value) is np.ndarray and value.shape == shape and value.dtype == float and value.flags.carray:
        return value
    table = np.array(checks.numbers(name, value), order="C")
    if table.shape != shape:
        raise ValueError(f"{name} has shape {table.shape}. Give it the shape {shape}.")
    return table
