"""The inputs that act during a forecast."""

import numpy as np

from rtmsphs._kernels.impulse import VALUE, mean_inputs
from rtmsphs._kernels.layout import MEASURED, TIME, Drive
from rtmsphs._plants.actuation import Actuation
from rtmsphs._types import Array

from .history import Past
from .options import Options


class Acting:
    """What the actuation makes of the `inputs` at these `times`. Before the `past`, its first input held."""

    def __init__(self, options: Options, actuation: Actuation, times: Array, inputs: Array, past: Past | None) -> None:
        past = past or Past(times[:1], inputs[:1])
        earlier = past.times - past.times[-1]
        long_ago = earlier[0] - 1.0 - actuation.delay - 10 * actuation.lag
        self._rows = np.zeros((len(earlier) + len(times), MEASURED + options.inputs))
        self._rows[:, TIME] = np.concatenate([[long_ago], earlier, times[1:] - times[0]])
        self._rows[:, MEASURED:] = np.vstack([past.inputs[:1], past.inputs, inputs[1:]])
        self._start, self._options, self._actuation = len(earlier), options, np.array(actuation)
        self._drive = Drive.empty(options.inputs)

    def means(self, k: int, edges: Array) -> tuple[Array, Array]:
        """The means (N, m) between edges that count from times[k], and their slopes (N, L, m) to what is learned."""
        out = np.empty((len(edges) - 1, 4, self._options.inputs))
        edges = np.minimum(edges, 0.0)
        mean_inputs(self._rows, MEASURED, self._start + k, edges, self._actuation, self._options.held, self._drive, out)
        if np.isnan(out).any():
            raise ValueError("The input's delay spans over a thousand of the times t. Give fewer.")
        return out[:, VALUE].copy(), out[:, 1:][:, self._options.learns]
