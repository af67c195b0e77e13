"""One square-root filter at one design: its arrays, and the moves between it and evidence."""

from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from rtmsphs._kernels import layout
from rtmsphs._kernels.advance import INCONSISTENT, advance, refresh
from rtmsphs._kernels.basis import evaluate
from rtmsphs._kernels.forget import SURPLUS
from rtmsphs._kernels.jit import direct
from rtmsphs._kernels.layout import MEAN, PRIOR_MEAN, PRIOR_PRECISION, PRIOR_SHARE, WINDOW
from rtmsphs._kernels.planes import place
from rtmsphs._kernels.query import query
from rtmsphs._kernels.sensor import SENSOR
from rtmsphs._kernels.sight import UNWATCHED
from rtmsphs._plants.actuation import Actuation
from rtmsphs._plants.definition import Learned
from rtmsphs._plants.kinds.parameter import bounds_of
from rtmsphs._plants.kinds.scales import Survey
from rtmsphs._plants.model import Local
from rtmsphs._plants.structure import Structure
from rtmsphs._types import Array, Indices

from . import prior
from .evidence import Evidence, Posterior, posterior, quotient
from .prior import Design
from .setup import Setup
from .tangents import tangents

_LONGEST_STEP = 30.0  # Radians of the plant's fastest motion. After a longer gap the state starts afresh.
# The status that a replay does not make, and that which belongs to a tracked state.
_CARRIED = "fresh", "zeroing", "blind", "blind_at", "validated", "trusted", "driven"
_OF_STATE = "mode", "calm", "nodes", "times"
_TABLES, _CHANGING = ("sensors", "axes"), ("signatures", "vectors", "factor", "state")


class Filter:
    """Starts at the prior and the anchors, with no state."""

    def __init__(self, setup: Setup, design: Design) -> None:
        self.setup, self.design = setup, design
        self.blocks = blocks = setup.blocks(len(design.kept))
        self.head = head = blocks.head
        n, m, survey, program = setup.states, setup.inputs, design.scales.survey, setup.program
        self.window = window = head + setup.learned
        self.size = size = window + WINDOW * n
        self.basis = prior.basis(setup, design)
        bounds = np.array([bounds_of(p) for p in setup.parameters]).reshape(-1, 2).T
        parameters = np.ascontiguousarray(np.vstack([design.scales.values, bounds]))
        # Among the data, tuned process noise stands for what the basis misses.
        shares = float(setup.tuning == "off"), float(design.unresolved), 0.0
        flow, self.query_field, self._curves = (
            layout.Field(self.basis._replace(unresolved=share), tape.copy(), parameters, setup.free, m)
            for share, tape in zip(shares, (program.flow, program.query, program.curves), strict=True)
        )
        actuation = *setup.actuation, blocks.delay, blocks.lag, blocks.dead_band
        # Half a swing proves a small model. A large one can fit more motion than that and still be wrong beside it.
        places = head, window, size, survey.frequency, np.pi * setup.economy
        settings = (
            n,
            m,
            setup.kind.dof,
            *places,
            setup.held,
            *actuation,
            setup.kind.linear,
            design.frequency,
            _LONGEST_STEP,
        )
        sensors = np.zeros(n, dtype=SENSOR)
        sensors["noise"], sensors["process"] = design.noise**2 * design.redundancy, design.walk(setup.kind.balance) ** 2
        sensors["centre"], sensors["spread"], sensors["angle"] = survey.centre, survey.spread, setup.angles
        for i, name in setup.kind.sensor_lags.items():
            sensors["lag"][i] = blocks.parameters.start + np.searchsorted(setup.free, program.names.index(name))
        self.arrays = layout.Filter(
            np.array([(*settings, 1.0 / setup.forgetting)], dtype=layout.SETTINGS),
            np.zeros(1, dtype=layout.STATUS),
            flow,
            layout.Flow.empty(n, m, size),
            layout.Drive.empty(m),
            sensors,
            np.array([(1.0, np.inf, *[0.0] * 6)] * setup.learned, dtype=layout.AXIS),
            np.eye(setup.learned, size - head + n),
            np.zeros((7, size + n)),
            np.zeros((size + n, size + n)),
            np.vstack([survey.centre, np.diag(survey.spread**2)]),
        )
        self.status = self.arrays.status[0]
        self.status["fresh"], self.status["blind_at"] = 1, -1
        self.record = np.zeros((1, layout.DETAIL + (3 + n) * n))
        self._mean = self.arrays.vectors[MEAN]
        self._point_scale = np.concatenate([survey.spread, design.scales.widths])

        vectors = self.arrays.vectors
        vectors[PRIOR_MEAN, :head], deviation = prior.moments(setup, design)
        vectors[PRIOR_PRECISION, :head] = deviation**-2.0
        # Staggered shares make forgetting restore the prior a few entries at a time.
        vectors[PRIOR_SHARE, :head] = 1.0 + np.linspace(0.0, SURPLUS, head) * np.isfinite(setup.forgetting)
        values = prior.features_at(self.basis, setup.anchor_states)[:, 0]
        self._anchors = np.column_stack([setup.anchor_states, values])
        self._local_size = 1 + n * (2 + m)  # H, ∇H, the drift and G.
        self._reader = self._new_reader(self.query_field, self._anchors, self._local_size)
        self._anchored = self._anchor_evidence(values)
        self._given = Evidence.none(head)

    @property
    def count(self) -> int:
        return int(self.status["count"])

    def start(self, given: Evidence | None = None) -> "Filter":
        """Begin from the prior joined with `given`."""
        self._given = given = given or Evidence.none(self.head)
        begin, head = self._joined(given), self.head
        self._mean[:head], self.arrays.factor[:head, :head] = begin.mean, begin.factor
        return self

    def rewind(self, start: int, first: int) -> None:
        """Make `start` the next row, with a new state. `first` is the row that began its episode."""
        self.status["count"], self.status["first"], self.status["nodes"] = start, first, 0

    def as_checkpoint(self, count: int, first: int) -> "Filter":
        """Stand for the samples before `count`, in the midst of the episode that began at `first`."""
        self.rewind(count, first)
        self.status["fresh"] = 0
        return self

    def resume(self, rows: Array, stop: int, records: Array | None = None) -> None:
        """Take the rows up to `stop`."""
        advance(self.arrays, rows, stop, self.record if records is None else records, False, UNWATCHED)

    def track(self, rows: Array, stops: Indices) -> Array:
        """Take the rows as a disturbed live filter does, but leave them as they are.

        Return the forces at each stop, as shares of the usual ones.
        """
        self.status["zeroing"], self.status["due"], rows, forces = layout.TRIAL, stops[-1], rows.copy(), []
        for stop in stops.tolist():
            advance(self.arrays, rows, stop, self.record, True, UNWATCHED)
            forces.append(self.force[0] / self.arrays.axes["usual"])
        return np.array(forces)

    def take_over(self, old: "Filter", state: bool) -> None:
        """Go on where another filter is, after the same samples. With `state`, take its forces and states too."""
        for name in _CARRIED + _OF_STATE * state:
            self.status[name] = old.status[name]
        self.arrays.sensors["zero"] = old.arrays.sensors["zero"]
        if state:
            mine, theirs = self.arrays, old.arrays
            self._mean[self.head :], mine.state[:] = old._mean[old.head :], theirs.state
            mine.factor[:, self.head :], mine.signatures[:] = 0.0, theirs.signatures
            tail = slice(self.head, self.size)
            mine.factor[tail, tail] = np.linalg.qr(theirs.factor[: old.size, old.head : old.size], mode="r")
            mine.axes["usual"] = theirs.axes["usual"]

    def rezeroed(self, zeros: Array) -> "Filter":
        """A copy that takes these off the first sensors' readings too. The force that they seemed to be is gone."""
        twin, d = self.copy(), len(zeros)
        twin.arrays.sensors["zero"][:d] += zeros
        twin.arrays.state[0, :d] -= zeros
        twin._mean[self.window : self.size].reshape(WINDOW, -1)[:, :d] -= zeros
        twin._mean[self.head : self.window] *= not zeros.any()
        return twin

    def unforced(self) -> "Filter":
        """A copy on which no force acts, and which learns from its next sample."""
        twin = self.copy()
        twin.arrays.factor[:, self.head : self.window] = twin._mean[self.head : self.window] = 0.0
        twin.status["mode"], twin.status["zeroing"], twin.status["blind_at"] = 0, 0, -1
        return twin

    def pushed(self, force: Array) -> "Filter":
        """A copy to query, whose drift includes this outside force."""
        twin = self.copy()
        fields = self.arrays.field, self.query_field
        flow, twin.query_field = (field._replace(tape=field.tape.copy()) for field in fields)
        for tape in flow.tape, twin.query_field.tape:
            tape.registers[0, tape.inputs - len(force) : tape.inputs] = force
        twin.arrays, twin._reader = twin.arrays._replace(field=flow), twin._reader._replace(field=twin.query_field)
        return twin

    @property
    def force(self) -> tuple[Array, Array]:
        """The mean and covariance of the outside forces. Unless they are tracked, that of one too small to notice."""
        if self.status["mode"]:
            root = self.arrays.factor[self.head : self.window, self.head : self.window]
            return self._mean[self.head : self.window].copy(), root.T @ root
        axes = self.arrays.axes
        unnoticed = np.hypot(np.maximum(2 * axes["precision"], 1e-300) ** -0.5, axes["tolerance"] * axes["usual"] / 2)
        return np.zeros(len(axes)), np.diag(np.minimum(unnoticed, axes["usual"]) ** 2)

    def evidence(self) -> Evidence:
        """What the rows taken since `start` say."""
        head = self.head
        now = Posterior(self._mean[:head], self.arrays.factor[:head, :head], float(self.status["likelihood"]))
        return quotient(now, self._joined(self._given ** np.exp(-self.status["forgotten"])))

    def settle(self, evidence: Evidence) -> "Filter":
        """Make the model the posterior of `evidence` alone. The states keep their dependence on the model."""
        head, factor = self.head, self.arrays.factor
        self._given, self.status["forgotten"] = Evidence.none(head), 0.0
        new, states = self._joined(evidence), slice(self.window, self.size)
        dependence = solve_triangular(factor[:head, :head], factor[:head, states], check_finite=False)
        self._mean[states] += (new.mean - self._mean[:head]) @ dependence
        self._mean[:head], factor[:head, :head], factor[:head, states] = new.mean, new.factor, new.factor @ dependence
        refresh(self.arrays)
        return self

    def has_large_innovations(self) -> bool:
        """Whether recent innovations speak against the design."""
        return bool(self.status["power"] > INCONSISTENT * self.status["weight"])

    def log_marginal(self, evidence: Evidence) -> float:
        """log p(data) under this filter's prior."""
        return self._joined(evidence).log_marginal

    def outputs(self, X: Array, first: int, count: int) -> Array:
        """Outputs `first` on of the query tape at rows of [x, tangent planes].

        Entry [k, i] holds output i's mean at row k, its slopes to x, and its covariances with the others.
        """
        out, n = self._read(self._reader, X, first, count), self.setup.states
        if self.design.missing is not None:
            for i in range(max(1 + n - first, 0), min(1 + 2 * n - first, count)):
                out[:, i, 1 + n + i] += self.design.missing[first + i - 1 - n]
        return out

    def curves(self, X: Array, first: int, count: int) -> Array:
        """Outputs `first` on of the tape of curves at the states X, laid out as by `outputs`."""
        return self._read(self._new_reader(self._curves, self._anchors[:0], count), X, first, count)

    def parameters(self) -> dict[str, tuple[float, float]]:
        """Every parameter's mean, inside its bounds, and variance. The actuation's learned entries are among them."""
        setup, (values, lower, upper), columns = (
            self.setup,
            self.query_field.parameters,
            slice(len(self.design.kept), self.head),
        )
        extra = len(setup.actuation_names)
        where = np.append(setup.free, len(values) + np.arange(extra))
        mean, variance = np.append(values, np.zeros(extra)), np.zeros(len(values) + extra)
        mean[where], variance[where] = self._mean[columns], (self.arrays.factor[: self.head, columns] ** 2).sum(axis=0)
        mean = mean.clip(np.append(lower, np.zeros(extra)), np.append(upper, np.full(extra, np.inf)))
        return dict(zip(setup.program.names + setup.actuation_names, zip(mean, variance, strict=True), strict=True))

    def at_mean(self) -> Learned:
        """The learned functions and the parameters at the posterior mean."""
        setup = self.setup
        values = self.arrays.field.parameters[layout.VALUE].copy()
        values[setup.free] = self._mean[self.blocks.parameters]
        params = dict(zip(setup.kind.parameters, values.tolist(), strict=True))
        return Learned(self._mean_readings, params, setup.anchor_states[0], float(setup.anchor_energies[0]))

    def _mean_readings(self, x: np.ndarray) -> np.ndarray:
        """The basis is evaluated in Python and in object arrays, so that x may hold symbols."""
        floats = {name: part for name, part in self.basis._asdict().items() if np.ndim(part) and part.dtype == float}
        basis = self.basis._replace(**{name: part.astype(object) for name, part in floats.items()})
        evaluate(basis, x, np.zeros(0))
        spans = map(slice, basis.spans, basis.spans[1:])
        readings = [[sum(row[span] * self._mean[span]) for row in basis.features] for span in spans]
        return np.array(readings, dtype=object)

    @property
    def delay(self) -> float:
        """The inputs' delay, as given or as learned so far."""
        return self._learned_or(self.blocks.delay, self.setup.actuation.delay)

    @property
    def lag(self) -> float:
        """The same for the actuators' time constant."""
        return self._learned_or(self.blocks.lag, self.setup.actuation.lag)

    @property
    def dead_band(self) -> float:
        """The same for the inputs' dead band."""
        return self._learned_or(self.blocks.dead_band, self.setup.actuation.dead_band)

    @property
    def actuation(self) -> Actuation:
        """All three."""
        return Actuation(self.delay, self.lag, self.dead_band)

    def planes(self, structure: Structure, x: Array) -> Array:
        """The tangent planes at x, or at the state where x is unknown, of the functions that could not be traced."""
        if not self.setup.program.opaque:
            return np.zeros(0)
        point, field = np.empty(len(self._point_scale)), self.query_field
        place(x, self.arrays.state[0], field.parameters, field.free, self._mean[self.blocks.parameters], point)
        return tangents(structure, self.setup.program, point, self._point_scale)

    def local(self, row: Array) -> Local:
        """The model at one row of [x, tangent planes]."""
        n, count, empty = self.setup.states, self._local_size, np.empty
        mean, slopes, cov, coupling = empty(count), empty((count, n)), empty((count, count)), empty((n, n))
        direct(query)(self._reader, np.ascontiguousarray(row)[None], 0, mean, slopes, cov, coupling)
        if self.design.missing is not None:
            cov.reshape(-1)[:: count + 1][1 + n : 1 + 2 * n] += self.design.missing
        return tuple.__new__(Local, (mean, cov, slopes[1 : 1 + n], slopes[1 + n : 1 + 2 * n], coupling))

    def export(self) -> dict[str, Any]:
        """The design, and what changes as samples arrive, as plain data."""
        arrays = self.arrays
        return {
            "design": asdict(self.design),
            "status": {name: self.status[name].tolist() for name in layout.STATUS.names or ()},
            **{name: _columns(getattr(arrays, name)) for name in _TABLES},
            **{name: getattr(arrays, name).copy() for name in _CHANGING},
        }

    @classmethod
    def restore(cls, setup: Setup, tree: dict[str, Any]) -> "Filter":
        """The inverse of `export`."""
        self = cls(setup, Design.restore(tree["design"]))
        for name, value in tree["status"].items():
            self.status[name] = value
        for table in tree.keys() & _TABLES:
            for name, value in tree[table].items():
                getattr(self.arrays, table)[name] = value
        for name in tree.keys() & _CHANGING:
            getattr(self.arrays, name)[:] = tree[name]
        return self

    def resurveyed(self, survey: Survey) -> "Filter":
        """The same posterior, for the region and the pace of a later survey."""
        tree = self.export() | {"design": asdict(self.design.resurveyed(survey))}
        tree["sensors"] |= {"centre": survey.centre, "spread": survey.spread}
        return Filter.restore(self.setup, tree)

    def copy(self) -> "Filter":
        """A filter that goes on alone. The two share scratch arrays, which a kernel holds only while it runs."""
        own = ("settings", "status", *_TABLES, *_CHANGING)
        arrays = self.arrays._replace(**{name: getattr(self.arrays, name).copy() for name in own})
        twin = Filter.__new__(Filter)
        twin.__setstate__({**vars(self), "arrays": arrays, "record": self.record.copy()})
        return twin

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling turns views into copies.
        vars(self).update(state)
        self.status, self._mean = self.arrays.status[0], self.arrays.vectors[MEAN]
        self._reader = self._reader._replace(mean=self._mean, factor=self.arrays.factor)

    def _learned_or(self, entry: int, given: float) -> float:
        return max(self._mean.item(entry), 0.0) if entry else given

    def _new_reader(self, field: layout.Field, anchors: Array, outputs: int) -> layout.Reader:
        head, learned = self.head, self.setup.learned
        scratch = layout.zeros((outputs, head), (outputs, head + learned), learned)
        return layout.Reader(field, self._mean, self.arrays.factor, anchors, *scratch)

    def _read(self, reader: layout.Reader, X: Array, first: int, count: int) -> Array:
        n, total = self.setup.states, len(X) * count
        parts = np.empty(total), np.empty((total, n)), np.empty((total, count))
        direct(query)(reader, np.ascontiguousarray(X), first, *parts, np.empty((0, n)))
        return np.column_stack(parts).reshape(len(X), count, 1 + n + count)

    def _joined(self, evidence: Evidence) -> Posterior:
        vectors = self.arrays.vectors[:, : self.head]
        deviation = (vectors[PRIOR_PRECISION] * vectors[PRIOR_SHARE]) ** -0.5
        return posterior(vectors[PRIOR_MEAN], deviation, self._anchored ** np.exp(-self.status["forgotten"]) & evidence)

    def _anchor_evidence(self, values: Array) -> Evidence:
        """The first anchor fixes H's constant. Each further one is an all but exact measurement of a difference."""
        setup, span = self.setup, self.basis.spans[1]
        if len(values) == 1:
            return Evidence.none(self.head)
        # With every weight still at zero, the tape gives the part of H that is known.
        self._mean[self.blocks.parameters] = self.design.scales.values[setup.free]
        known = self.outputs(setup.anchor_states[1:], 0, 1)[:, 0, 0]
        rows = np.zeros((len(known), self.head))
        rows[:, :span], slack = values[1:, :span], 1e-8 * self.basis.scale[0, :span].max()
        return Evidence(rows / slack, (setup.anchor_energies[1:] - known) / slack)


def _columns(table: np.ndarray) -> dict[str, Array]:
    return {name: table[name].copy() for name in table.dtype.names or ()}
