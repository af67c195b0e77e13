"""One square-root filter at one design: its arrays, and the moves between it and evidence."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from .._kernels import layout
from .._kernels.advance import SURPRISE, advance, publish
from .._kernels.bounds import keep_in_bounds
from .._kernels.forget import SURPLUS
from .._kernels.jit import direct
from .._kernels.layout import MEAN, PRIOR_MEAN, PRIOR_PRECISION, PRIOR_SHARE, WINDOW
from .._kernels.planes import place
from .._kernels.query import query
from .._kernels.tape import Tape, forward
from .._types import Array
from . import prior
from .evidence import Evidence, Posterior, posterior, quotient
from .prior import Design
from .setup import Setup

_LONGEST_STEP = 30.0  # Radians of the plant's fastest motion. After a longer gap the state starts afresh.
_CHANGING = ("sensors", "vectors", "factor", "state")


class Filter:
    """Starts at the prior and the anchors, with no state."""

    def __init__(self, setup: Setup, design: Design) -> None:
        self.setup, self.design = setup, design
        n, head, survey = setup.states, setup.head, design.scales.survey
        size = head + WINDOW * n
        self.basis = prior.basis(setup, design.scales, design.offsets)
        bounds = np.array([p._bounds for p in setup.parameters]).reshape(-1, 2).T
        parameters = np.ascontiguousarray(np.vstack([design.scales.values, bounds]))
        # Among the data, tuned process noise stands for what the basis misses.
        shares = float(setup.tuning == "off"), float(design.unresolved)
        flow, self._query = (
            layout.Field(self.basis._replace(unresolved=share), tape.copy(), parameters, setup.free)
            for share, tape in zip(shares, (setup.program.flow, setup.program.query), strict=True)
        )
        settings = (n, setup.inputs, head, setup.held, setup.learn_delay, setup.delay, design.frequency)
        self.arrays = layout.Filter(
            np.array([(*settings, _LONGEST_STEP, 1.0 / setup.forgetting)], dtype=layout.SETTINGS),
            np.zeros(1, dtype=layout.STATUS),
            flow,
            layout.Flow(np.zeros((14, max(n, setup.inputs, 4))), np.zeros((5, n, n)), np.zeros((7, n, size))),
            np.vstack(
                [
                    design.noise**2 * design.redundancy,
                    design.walk**2,
                    survey.centre,
                    survey.spread,
                    setup.angles,
                    setup.lags,
                    np.zeros((6, n)),
                ]
            ),
            np.zeros((7, size + n)),
            np.zeros((size + n, size + n)),
            np.vstack([survey.centre, np.diag(survey.spread**2)]),
        )
        self.status = self.arrays.status[0]
        self.status["fresh"] = 1
        self.record = np.zeros((1, layout.DETAIL + (3 + n) * n))
        self._mean = self.arrays.vectors[MEAN]
        self._work = np.zeros((3 + n * (2 + setup.inputs), head + setup.learned))

        self._point_scale = np.concatenate([survey.spread, design.scales.widths])

        vectors = self.arrays.vectors
        vectors[PRIOR_MEAN, :head], deviation = prior.moments(setup, design, design.offsets)
        vectors[PRIOR_PRECISION, :head] = deviation**-2.0
        # Staggered shares make forgetting restore the prior a few entries at a time.
        vectors[PRIOR_SHARE, :head] = 1.0 + np.linspace(0.0, SURPLUS, head) * np.isfinite(setup.forgetting)
        values = prior.features_at(self.basis, setup.anchor_states)[:, 0]
        self._anchors = np.column_stack([setup.anchor_energies, setup.anchor_states, values])
        self._anchored = self._anchor_evidence(values)
        self._given = Evidence.none(head)

    @property
    def count(self) -> int:
        return int(self.status["count"])

    def start(self, given: Evidence) -> "Filter":
        """Begin from the prior joined with `given`."""
        self._given = given
        begin, head = self._joined(given), self.setup.head
        self._mean[:head], self.arrays.factor[:head, :head] = begin.mean, begin.factor
        return self

    def replay(self, rows: Array, start: int, stop: int, first: int) -> None:
        """Take the rows from `start`, with a new state. `first` is the row that began their episode."""
        self.status["count"], self.status["first"], self.status["nodes"] = start, first, 0
        self.resume(rows, stop)

    def resume(self, rows: Array, stop: int, records: Array | None = None) -> None:
        """Take the rows up to `stop`."""
        advance(self.arrays, rows, stop, self.record if records is None else records, False)

    def evidence(self) -> Evidence:
        """What the rows taken since `start` say."""
        head = self.setup.head
        now = Posterior(self._mean[:head], self.arrays.factor[:head, :head], float(self.status["likelihood"]))
        return quotient(now, self._joined(self._given ** np.exp(-self.status["forgotten"])))

    def settle(self, evidence: Evidence) -> "Filter":
        """Make the model the posterior of `evidence` alone. The states keep their dependence on the model."""
        head, factor = self.setup.head, self.arrays.factor
        self._given, self.status["forgotten"] = Evidence.none(head), 0.0
        new, states = self._joined(evidence), slice(head, head + WINDOW * self.setup.states)
        dependence = solve_triangular(factor[:head, :head], factor[:head, states], check_finite=False)
        self._mean[states] += (new.mean - self._mean[:head]) @ dependence
        self._mean[:head], factor[:head, :head], factor[:head, states] = new.mean, new.factor, new.factor @ dependence
        keep_in_bounds(self.arrays)
        if self.count:
            publish(self.arrays)
        return self

    def is_surprised(self) -> bool:
        """Whether recent innovations speak against the design."""
        return bool(self.status["power"] > SURPRISE * self.status["weight"])

    def log_marginal(self, evidence: Evidence) -> float:
        """log p(data) under this filter's prior."""
        return self._joined(evidence).log_marginal

    def ask(self, X: Array, first: int, count: int, rest: int = 0) -> tuple[Array, Array]:
        """Outputs `first` on of the query tape at rows of [x, tangent planes], as the `query` kernel lays them out."""
        out, means = np.empty((len(X), count, 1 + self.setup.states + count)), np.empty(rest)
        X = np.ascontiguousarray(X)
        direct(query)(self._query, self._mean, self.arrays.factor, self._anchors, self._work, X, first, out, means)
        return out, means

    def parameters(self) -> tuple[Array, Array]:
        """Every parameter's mean, inside its bounds, and variance. A learned delay comes last."""
        setup, (values, lower, upper) = self.setup, self._query.parameters
        where, columns = [*setup.free, *[len(values)] * setup.learn_delay], slice(setup.features.count, setup.head)
        mean, variance = np.append(values, 0.0), np.zeros(len(values) + 1)
        mean[where], variance[where] = self._mean[columns], (self.arrays.factor[: setup.head, columns] ** 2).sum(axis=0)
        count = len(values) + setup.learn_delay
        return mean.clip(np.append(lower, 0.0), np.append(upper, np.inf))[:count], variance[:count]

    def tangent_point(self, x: Array) -> tuple[Array, Array]:
        """[x, parameters] with the state's mean where x is unknown, and the scale of each entry."""
        point, field = np.empty(len(self._point_scale)), self._query
        place(x, self.arrays.state[0], field.parameters, field.free, self._mean[self.setup.features.count :], point)
        return point, self._point_scale

    def export(self) -> dict[str, Any]:
        """What changes as samples arrive."""
        arrays = self.arrays
        changing = {name: getattr(arrays, name).copy() for name in _CHANGING}
        return {"status": {name: self.status[name].tolist() for name in layout.STATUS.names or ()}, **changing}

    def restore(self, tree: dict[str, Any]) -> "Filter":
        """The inverse of `export`."""
        for name, value in tree["status"].items():
            self.status[name] = value
        for name in _CHANGING:
            getattr(self.arrays, name)[:] = tree[name]
        return self

    def copy(self) -> "Filter":
        """A filter that goes on alone. The two share scratch arrays, which a kernel holds only while it runs."""
        own = ("settings", "status", *_CHANGING)
        arrays = self.arrays._replace(**{name: getattr(self.arrays, name).copy() for name in own})
        twin = Filter.__new__(Filter)
        twin.__setstate__({**vars(self), "arrays": arrays, "record": self.record.copy()})
        return twin

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling turns views into copies.
        vars(self).update(state)
        self.status, self._mean = self.arrays.status[0], self.arrays.vectors[MEAN]

    def _joined(self, evidence: Evidence) -> Posterior:
        vectors = self.arrays.vectors[:, : self.setup.head]
        deviation = (vectors[PRIOR_PRECISION] * vectors[PRIOR_SHARE]) ** -0.5
        return posterior(vectors[PRIOR_MEAN], deviation, self._anchored ** np.exp(-self.status["forgotten"]) & evidence)

    def _anchor_evidence(self, values: Array) -> Evidence:
        """The first anchor fixes H's constant. Each further one is an all but exact measurement of a difference."""
        setup, tape = self.setup, self._query.tape
        known = [_known_energy(tape, x, self.design.scales.values) for x in setup.anchor_states[1:]]
        rows = np.zeros((len(known), setup.head))
        rows[:, : values.shape[1]] = values[1:] - values[0]
        slack = 1e-8 * self.basis.scale[0].max()
        return Evidence(rows / slack, (setup.anchor_energies[1:] - setup.anchor_energies[0] - known) / slack)


def _known_energy(tape: Tape, x: Array, values: Array) -> float:
    tape.registers[0, : len(x) + len(values)] = np.concatenate([x, values])
    forward(tape)
    return float(tape.registers[0, tape.outputs[0]])
