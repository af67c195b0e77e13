"""Either estimator's posterior, read at states that cover its data."""

from typing import NamedTuple

import numpy as np

from rtmsphs._kernels.layout import MEAN
from rtmsphs._learners.exact.estimator import ExactEstimator
from rtmsphs._learners.exact.field import Field
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._learners.filter.posterior import FilterPosterior
from rtmsphs._learners.filter.prior import features_at
from rtmsphs._loop.estimator import Estimator
from rtmsphs._plants.actuation import NAMES
from rtmsphs._plants.structure import Structure, kind_of
from rtmsphs._types import Array

_MOST_STATES = 128  # Several for each term that a formula of a few states could have.


class Belief(NamedTuple):
    """A Gaussian quantity is a row: its mean, then its slopes to independent standard normal variables."""

    structure: Structure
    states: Array  # (N, n)
    inputs: Array  # (N, m), of the size that was seen.
    rate: Array  # How fast each state changed, or 0 if that is not known.
    readings: Array  # (N, functions, 1 + reach, row): each learned function's value and slopes.
    params: dict[str, Array]
    actuation: dict[str, Array]  # The inputs' delay, lag and dead band.


def belief_of(estimator: Estimator | ExactEstimator) -> Belief:
    """What the estimator holds now."""
    if not isinstance(estimator, Estimator | ExactEstimator):
        raise ValueError(
            f"Equations need the error bars of an Estimator or an ExactEstimator, and this is a "
            f"{type(estimator).__name__}. Give the estimator itself."
        )
    if isinstance(estimator, Estimator):
        posterior = estimator._posterior()
        assert isinstance(posterior, FilterPosterior)
        return _of_filter(estimator.structure, posterior.filter)
    return _of_exact(estimator._field)


def _of_filter(structure: Structure, model: Filter) -> Belief:
    head, seen, blocks = model.head, model.design.scales.survey, model.blocks
    rows = np.column_stack([model.arrays.vectors[MEAN, :head], model.arrays.factor[:head, :head].T])
    X, spans = seen.support[:_MOST_STATES], model.basis.spans
    features = features_at(model.basis, X)
    readings = np.stack([features[..., span] @ rows[span] for span in map(slice, spans, spans[1:])], axis=1)

    def row(mean: float, entry: int | None) -> Array:
        return np.append(mean, np.zeros(head) if entry is None else rows[entry, 1:])

    found = model.parameters()
    entries = {int(k): entry for entry, k in enumerate(model.setup.free, start=blocks.parameters.start)}
    params = {name: row(found[name][0], entries.get(k)) for k, name in enumerate(kind_of(structure).parameters)}
    places = zip(NAMES, model.actuation, (blocks.delay, blocks.lag, blocks.dead_band), strict=True)
    actuation = {name: row(value, entry or None) for name, value, entry in places}
    inputs = seen.input_spread * np.sin(np.outer(np.arange(len(X)), np.sqrt(2.0 + np.arange(structure.inputs))))
    return Belief(structure, X, inputs, seen.rate, readings, params, actuation)


def _of_exact(field: Field) -> Belief:
    structure, posterior = field.structure, field.posterior
    nodes, d = posterior.nodes.x, field.learned
    X = nodes[:: 1 + len(nodes) * d // (2 * _MOST_STATES)] if len(nodes) else np.zeros((1, structure.states))
    size = len(X) * d
    prior = posterior.prior.with_drift(np, X, X, np.tile(np.eye(d), (len(X), 1, 1)))[:, :, 1:].swapaxes(2, 3)
    explained = posterior.device.get(posterior.explained(X))[:, 1:].reshape(size, posterior.size)
    variances, axes = np.linalg.eigh(prior.reshape(size, size) - explained @ explained.T)
    slopes = np.column_stack([posterior.moments(X)[0][:, 1:].ravel(), axes * np.sqrt(variances.clip(0.0))])
    readings = np.zeros((len(X), 1, 1 + d, 1 + size))  # No force depends on the energy's own value.
    readings[:, 0, 1:] = slopes.reshape(len(X), d, -1)
    params = {name: np.append(value, np.zeros(size)) for name, value in field.values.items()}
    return Belief(structure, X, np.zeros((len(X), structure.inputs)), np.zeros(structure.states), readings, params, {})
