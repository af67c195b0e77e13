"""A guard around a controller of the user's."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Local, Model
from rtmsphs._plants import checks
from rtmsphs._types import Array

from ._arguments import Limits, usable, vector_of
from ._barriers import Barrier
from ._controller import Controller
from ._record import Posed


class SafetyFilter(Controller):
    """Returns the input nearest to the one wanted that keeps the barriers and the limits.

    Until the model knows how the input acts, no input can be shown to be safe, and the filter probes gently instead.
    With a dead band, the input wanted is a command, as the result is: one that is safe passes as it is.
    """

    _steers = False

    def __init__(
        self,
        model: Model,
        barriers: Barrier | Iterable[Barrier],
        limits: Limits = None,
        solver: str = "daqp",
        *,
        max_rate: ArrayLike | None = None,
    ) -> None:
        super().__init__(model, limits, barriers, solver, max_rate)
        self._compile()

    def __call__(self, x: ArrayLike, t: float, u_wanted: ArrayLike) -> Array:
        """The input (m,) to hold from the state x at the time t until the next sample."""
        return self._step(x, t, vector_of("u_wanted", u_wanted, self._m))

    def _pose(self, x: Array, t: float, wanted: Array | None, local: Local | None = None) -> Posed:
        if wanted is None:
            raise ValueError("A SafetyFilter needs the inputs wanted. Pass U_wanted.")
        if usable(wanted):
            return super()._pose(x, t, self._band.apply(wanted), local)
        if self._view.knows_ports:
            return self._halt(x, "failed", f"u_wanted = {wanted} is not finite, so this input holds the arm.")
        finite = np.where(np.abs(wanted) < checks.HUGE, wanted, 0.0)
        message = f"u_wanted = {wanted} is not finite, and {finite} was filtered in its place."
        found, u, step, local, margins = super()._pose(x, t, self._band.apply(finite), local)
        return found, u, step._replace(status="failed", message=message), local, margins

    def _law(self, x: Array, t: float, local: Local, period: float, wanted: Array | None) -> tuple[Array, bool]:
        law = np.zeros((3, self._m))
        if wanted is not None:
            law[0] = wanted
        return law, True

    def __repr__(self) -> str:
        return self._describe()
