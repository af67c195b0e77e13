"""A filter's predicted path, with its uncertainty to first order."""

import numpy as np

from rtmsphs._kernels.inputs import LOOKBACK
from rtmsphs._kernels.layout import DETAIL, FLAGS, FRESH, MARK, MEAN, MEASURED, RESTARTED, TIME, WINDOW
from rtmsphs._plants.model import Gaussian
from rtmsphs._plants.structure import Structure
from rtmsphs._types import Array

from ..history import Past
from .filter import Filter
from .tuning.validation.prediction import Snapshot

_CHUNK = 1024
_LONGEST_STEP = 1e5


class Forecaster:
    """A model as it was at one moment. It learns nothing from the samples that it is shown."""

    def __init__(self, structure: Structure, model: Filter) -> None:
        self.structure, self._model = structure, model.unforced()
        self.noise = model.design.noise

    def states(self, X: Array, times: Array, inputs: Array, wanted: list[int]) -> list[Gaussian]:
        """The filtered state at each of the `wanted` rows of one episode, which are in order."""
        setup, n = self._model.setup, self.structure.states
        observer, rows, found = Snapshot.of(self._model).observer(setup), np.zeros((len(times), setup.width)), []
        rows[:, TIME], rows[:1, FRESH], rows[:, MEASURED : setup.planes] = times, 1.0, np.hstack([X, inputs])
        for row in wanted:
            while setup.program.opaque and (k := observer.count) <= row:
                rows[k, setup.planes :] = observer.planes(self.structure, rows[k, MEASURED : MEASURED + n])
                observer.resume(rows, k + 1)
            observer.resume(rows, row + 1)
            table = observer.arrays.state.copy()
            found.append(Gaussian(table[0], table[1:]))
        return found

    def predict(self, start: Gaussian, times: Array, inputs: Array, first: int) -> Gaussian:
        """The states at one episode's times, from `start` at the row `first` on."""
        earlier = slice(max(first + 1 - LOOKBACK, 0), first + 1)
        past = Past(times[earlier], np.nan_to_num(inputs[earlier]))
        return predict(self.structure, self._model.copy(), start, times[first:], inputs[first:], past)


def predict(
    structure: Structure, model: Filter, start: Gaussian, times: Array, inputs: Array, past: Past | None = None
) -> Gaussian:
    """Run a spare, unforced copy of the filter from a state, on samples in which nothing is measured."""
    x0 = start.mean
    setup, arrays, n, first = model.setup, model.arrays, model.setup.states, 0
    if np.any(np.diff(times) * model.design.frequency > _LONGEST_STEP):
        raise ValueError("A step of t spans thousands of the plant's swings. Check its unit, or give more times.")
    if past is not None and model.delay + model.lag > 0:
        first = len(past.times) - 1
        times = np.append(past.times[:-1] - past.times[-1] + times[0], times)
        inputs = np.vstack([past.inputs, inputs[1:]])
    rows = np.full((count := len(times), setup.width), np.nan)
    rows[:, TIME], rows[:, [FRESH, MARK]], rows[:, MEASURED + n : setup.planes] = times, 0.0, inputs
    arrays.settings["forgetting"], arrays.settings["longest"] = 0.0, np.inf
    arrays.factor[:, model.window :], arrays.vectors[MEAN, model.window : model.size] = 0.0, np.tile(x0, WINDOW)
    if start.cov.any():
        newest = slice(model.size - n, model.size)
        arrays.factor[newest, newest] = _root(start.cov)
    arrays.sensors["roughness"] = 0.0
    status = model.status
    status["count"], status["first"], status["nodes"], status["times"] = first + 1, 0, 1, times[first]
    status["rough"] = 1  # So that the first step looks at its second-order terms.

    records = np.zeros((count, model.record.shape[1]))
    mean, cov = records[:, DETAIL + 2 * n : DETAIL + 3 * n], records[:, DETAIL + 3 * n :].reshape(count, n, n)
    mean[first], cov[first], rows[first, setup.planes :] = x0, start.cov, model.planes(structure, x0)
    while (k := model.count) < count:
        if setup.program.opaque:
            # Untraced functions are linearised where the step is expected to end.
            trial, rows[k, setup.planes :] = model.copy(), rows[k - 1, setup.planes :]
            trial.resume(rows, k + 1)
            rows[k, setup.planes :] = model.planes(structure, trial.arrays.state[0])
        model.resume(rows, min(count, k + (1 if setup.program.opaque else _CHUNK)), records[k:])
    if (lost := np.flatnonzero(records[:, FLAGS].astype(np.int64) & RESTARTED)).size:
        mean[lost[0] :], cov[lost[0] :] = mean[lost[0] - 1], np.diag(np.full(n, np.inf))
    return Gaussian(mean[first:].copy(), cov[first:].copy())


def _root(cov: Array) -> Array:
    """An upper-triangular R with RᵀR = cov, which may be singular."""
    sizes = np.sqrt(cov.diagonal()) + 1e-150
    variances, axes = np.linalg.eigh(cov / np.outer(sizes, sizes))
    return np.linalg.qr((axes * np.sqrt(variances.clip(0.0))).T, mode="r") * sizes
