"""J, R and G as a structure holds them: each an array, or a function of the state and the parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rtmsphs._types import Array


class Terms(dict[str, Any]):
    """The three, by their letters."""

    def call(self, name: str, x: Any, params: Mapping[str, Any]) -> Any:
        """One of them as it comes, for numbers or symbols."""
        term = self[name]
        return term(x, params) if callable(term) else term

    def evaluate(self, name: str, x: Array, params: Mapping[str, float]) -> Array:
        """One of them as an array of numbers."""
        try:
            return np.asarray(self.call(name, x, params), dtype=float)
        except KeyError as error:
            raise ValueError(f"{name} reads the parameter {error}, which has no guess. Add it to params.") from error
        except (TypeError, IndexError) as error:
            raise ValueError(f"{name}(x, params) failed: {error}. It must return a matrix of numbers.") from error

    def checked(self, x: Array, params: Mapping[str, float], inputs: int) -> tuple[Array, Array, Array]:
        """All three. Raise ValueError if one has the wrong shape or symmetry."""
        n = len(x)
        J, R, G = (self.evaluate(name, x, params) for name in "JRG")
        G = G[:, None] if G.ndim == 1 else G
        for name, matrix, shape in (("J", J, (n, n)), ("R", R, (n, n)), ("G", G, (n, inputs))):
            if matrix.shape != shape:
                raise ValueError(f"{name} has shape {matrix.shape}. With {n} states it must have shape {shape}.")
        if np.abs(J + J.T).max() > 1e-9 * np.abs(J).max():
            raise ValueError(f"J is not skew-symmetric at x = {x}. Make J[i][j] = -J[j][i], and put losses in R.")
        if np.abs(R - R.T).max() > 1e-9 * np.abs(R).max():
            raise ValueError(f"R is not symmetric at x = {x}. Move its skew-symmetric part into J.")
        return J, R, G
