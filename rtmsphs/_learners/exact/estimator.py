"""The paper's posterior, one sample at a time."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import _sight
from rtmsphs._arguments.clock import Clock
from rtmsphs._errors import SampleError
from rtmsphs._kernels.sight import look
from rtmsphs._plants import checks
from rtmsphs._plants.definition import Learned
from rtmsphs._plants.frozen import Frozen
from rtmsphs._plants.model import Gaussian, Hyper, Local, Observation
from rtmsphs._plants.structure import Structure, kind_of
from rtmsphs._plants.system import System
from rtmsphs._saving import validation, writing
from rtmsphs._types import Array

from . import saved
from .devices import open_device
from .draws import Draw
from .field import Field
from .posterior import MAX_ROWS, Posterior
from .prior import Prior
from .rows import SCHEMES, Stencil, Trail, no_blocks, nodes_at, wrapped

_UNIT_SCALES = Hyper(lengthscales=1.0, signal=1.0, noise=0.05)
_ABSURD = 1e6  # A row this many standard deviations off would swamp all the others.


class _Stream(NamedTuple):
    """All that a sample changes. It is replaced whole, by one assignment."""

    posterior: Posterior
    trail: Trail
    state: Array
    state_std: Array
    samples: int
    input: Array  # As given with the newest sample.


class ExactEstimator:
    """The MS-PHS posterior of Leung and Paré, without approximation, at fixed hyperparameters and parameters.

    With A X = B f(X) the rows of `scheme` and K_Y = B K_phs Bᵀ, the drift at x has

        mean = k_Yᵀ (K_Y + σ² A Aᵀ)⁻¹ (A X - B G U),    covariance = k_phs - k_Yᵀ (K_Y + σ² A Aᵀ)⁻¹ k_Y,

    and H is conditioned on the same rows and on `anchors`, by default H(0) = 0. Sample K costs O(K²); `window` keeps
    only that many of the newest samples. `scheme` is "ab1" to "ab3", "am2" to "am4" or "bdf1" to "bdf3". `inputs` is
    "held" for a controller's steps or "sampled" for a smooth signal. `device` names a torch device to use in place of
    the compiled path. `fit` learns `hyper` and the parameters from a recording.
    """

    _SAVED_AS: ClassVar[str] = "ExactEstimator"

    def __init__(
        self,
        structure: Structure,
        hyper: Hyper = _UNIT_SCALES,
        scheme: str = "ab3",
        inputs: str = "held",
        anchors: checks.Anchors | None = None,
        window: int | None = None,
        device: object = None,
    ) -> None:
        self.structure = checks.structure_of(structure)
        kind = kind_of(structure)
        if option := kind.filter_only:
            raise ValueError(f"ExactEstimator and fit cannot learn a structure with {option}. Use Estimator.")
        hyper = checks.hyper_for(structure, hyper)
        self._stencil = Stencil(structure, checks.choice("scheme", scheme, SCHEMES), checks.is_held(inputs))
        self._clock, self._sight = Clock(), _sight.new_sight(structure)
        self._window = _checked_window(window, SCHEMES[scheme][1], structure.states)
        self._anchors = checks.anchor_arrays(structure, anchors)

        n, learned, lengths, noise = structure.states, kind.learned, hyper.lengthscales, hyper.noise
        self._lengths = lengths  # Also the spread of a state about which nothing is known.
        opened, prior = open_device(device), Prior(lengths[:learned], hyper.signal, structure.angles)
        nodes = nodes_at(structure, kind.guesses, np.zeros((0, n)))
        posterior = Posterior.blank(opened, prior, noise, self._anchors, nodes, no_blocks(structure))
        self._stream = _Stream(posterior, Trail.start(structure), np.zeros(n), lengths, 0, np.zeros(structure.inputs))
        self._fix_parameters(kind.guesses)

    def observe(self, x: ArrayLike, t: checks.Time, u: ArrayLike | None = None) -> Observation:
        """Learn from the state x measured at time t while the input u was acting. NaN marks an unmeasured component."""
        return self._absorb_all(*checks.sample(self.structure, x, t, u, self._last_time, self._clock))[0]

    def observe_many(self, X: ArrayLike, t: checks.Times, U: ArrayLike | None = None) -> Observation:
        """`observe` each row in turn. The fields of the result are arrays with one entry a sample."""
        results = self._absorb_all(*checks.samples(self.structure, X, t, U, self._last_time, self._clock))
        kinds = (bool, float, bool, str)
        return Observation._make(np.array([r[i] for r in results], dtype=kind) for i, kind in enumerate(kinds))

    def new_episode(self) -> None:
        """The next sample starts another trajectory, at any time stamp. What was learned stays."""
        self._stream = self._stream._replace(trail=Trail.start(self.structure), state_std=self._lengths)
        _sight.restart(self._sight)

    def hamiltonian(self, X: ArrayLike) -> Gaussian:
        """H at one state or many."""
        return self._field.hamiltonian(X)

    def gradient(self, X: ArrayLike) -> Gaussian:
        """∇H at one state or many. Like the drift, it is conditioned on the samples and not on the anchors."""
        return self._field.gradient(X)

    def drift(self, X: ArrayLike) -> Gaussian:
        """(J - R) ∇H at one state or many."""
        return self._field.drift(X)

    def linearize(self, x: ArrayLike) -> Local:
        """The model and its slopes at one state."""
        return self._field.local(checks.point(self.structure, x))

    def predict(self, x0: ArrayLike, t: checks.Times, U: ArrayLike | None = None) -> Gaussian:
        """The states at the times t, from x0 at t[0]. U is read as `observe` reads it."""
        return self._field.forecast(*checks.forecast(self.structure, x0, t, U), self._stencil.held)

    def sample(self, seed: int | np.random.Generator | None = None) -> System:
        """One plant drawn from the posterior. Its H meets the anchors, and its drift is (J - R) ∇H."""
        field = self._field
        draw = Draw(field.posterior, field.inertia, np.random.default_rng(seed))
        return System(self.structure, draw.hamiltonian, draw.gradient, self._values)

    def freeze(self) -> Frozen:
        """The posterior mean as it is now, as an immutable model."""
        # Posteriors never change, so a twin that takes no samples may share this one.
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return _FrozenExact(twin)

    @property
    def input_delay(self) -> float:
        """0: this estimator takes the input to act at once."""
        return 0.0

    @property
    def input_lag(self) -> float:
        """0, likewise."""
        return 0.0

    @property
    def input_dead_band(self) -> float:
        """0: this estimator takes all of the input to act."""
        return 0.0

    @property
    def last_input(self) -> tuple[float, Array] | None:
        """The time of this episode's newest sample and the input given with it, or None before its first."""
        stream = self._stream
        return (time, stream.input.copy()) if (time := stream.trail.last.item()) > -math.inf else None

    @property
    def state(self) -> Gaussian:
        """The newest measurement with its noise. A component that was not measured is carried on by the model."""
        stream = self._stream
        return Gaussian(stream.state.copy(), np.diag(stream.state_std**2))

    @property
    def params(self) -> dict[str, Gaussian]:
        """The parameters, which this estimator takes as known."""
        return {name: Gaussian(np.array(self._values[name])[()], np.zeros(())[()]) for name in self.structure.params}

    @property
    def hyper(self) -> Hyper:
        """The hyperparameters. A mechanical structure has length-scales for its positions only."""
        posterior = self._stream.posterior
        return Hyper(posterior.prior.lengthscales, posterior.prior.signal, posterior.noise)

    @property
    def samples(self) -> int:
        """How many samples were accepted, including those that have left the window."""
        return self._stream.samples

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the estimator to a file that `rtmsphs.load` reads."""
        writing.save(self, path)

    @property
    def _last_time(self) -> float:
        return self._stream.trail.last.item()

    @property
    def _field(self) -> Field:
        return Field(self.structure, self._values, self._stream.posterior)

    def _spread(self) -> Array:
        return self._lengths

    def _equation_parts(self) -> Learned:
        """What the posterior mean adds to the structure."""
        return Learned(self._field.readings, self._values, np.zeros(self.structure.states))

    def _fix_parameters(self, values: Mapping[str, float]) -> None:
        """Set the parameters. Only for an estimator that holds no samples."""
        self._values = {name: float(value) for name, value in values.items()}
        where, energies = self._anchors
        kinetic = 0.5 * where[:, kind_of(self.structure).learned :] ** 2 @ self._field.inertia
        self._stream = self._stream._replace(posterior=replace(self._stream.posterior, energies=energies - kinetic))

    def _absorb_all(self, X: Array, times: Array, U: Array) -> list[Observation]:
        before, n = self._stream, self.structure.states
        if self._window is None and (rows := (len(before.posterior.nodes.x) + len(X)) * n) > MAX_ROWS:
            raise SampleError(
                f"That would make {rows} rows, and ExactEstimator holds at most {MAX_ROWS} ({MAX_ROWS // n} samples). "
                "Give it a window, or use Estimator, whose cost does not grow."
            )
        results = []
        try:
            with np.errstate(all="ignore"):
                for x, t, u in zip(X, times, U, strict=True):
                    self._stream, result = self._absorb(self._stream, x, t, u)
                    results.append(result)
        except Exception:
            self._stream = before  # J, R or G failed at some sample. Ctrl-C, on the other hand, keeps those before it.
            raise
        for x, t in zip(X, times.tolist(), strict=True):
            look(self._sight, x.copy(), t)
        return results

    def _absorb(self, stream: _Stream, x: Array, t: float, u: Array) -> tuple[_Stream, Observation]:
        posterior, measured = stream.posterior, ~np.isnan(x)
        trail, stored, block = self._stencil.advance(stream.trail, len(posterior.nodes.x), x, t, u)
        innovation = 0.0
        if stored is not None and self._window is not None and len(posterior.nodes.x) >= self._window:
            posterior, gone = posterior.without(len(posterior.nodes.x) + 1 - self._window)
            trail, stored, block = self._stencil.advance(stream.trail.without(gone), len(posterior.nodes.x), x, t, u)
        if stored is not None:
            node = nodes_at(self.structure, self._values, stored[None])
            if not np.abs(np.concatenate(node, axis=None)).max() < checks.HUGE:
                return self._refuse(stream, t, u, "J, R or G is not finite at this state")
            if (grown := posterior.extended(node, block)) is None:
                return self._refuse(stream, t, u, "its rows are singular in floating point: raise hyper's noise")
            posterior, whitened = grown
            innovation = math.sqrt(whitened @ whitened / len(whitened)) if len(whitened) else 0.0
            if not innovation < _ABSURD:
                return self._refuse(stream, t, u, f"it lies over {_ABSURD:g} standard deviations from the prediction")
        reason = ""
        if stored is None:
            needs = "it is incomplete and follows too few complete samples; Estimator learns from such streams"
            reason = needs if measured.any() else "no component was measured"
        state, std = self._track(stream, x, t, u)
        stream = _Stream(posterior, trail, state, std, stream.samples + (not reason), u)
        return stream, Observation(not reason, innovation, False, reason)

    def _refuse(self, stream: _Stream, t: float, u: Array, reason: str) -> tuple[_Stream, Observation]:
        # The fault may lie with an earlier sample of the row, so the next row starts afresh.
        stream = stream._replace(trail=Trail.start(self.structure, t), state_std=self._lengths, input=u)
        return stream, Observation(False, 0.0, False, reason)

    def _track(self, stream: _Stream, x: Array, t: float, u: Array) -> tuple[Array, Array]:
        """The state after a sample, and its standard deviations."""
        measured, noise = ~np.isnan(x), stream.posterior.noise
        state, std, step = stream.state, stream.state_std, t - stream.trail.last[0]
        if step and measured.all():
            return x.copy(), noise
        if step == 0:
            share = std**2 / (std**2 + noise**2)
            x, noise = x + (1 - share) * wrapped(self.structure, state - x), noise * np.sqrt(share)
        elif np.isfinite(step):
            n, local = len(x), self._field.local(state)
            rate = local.mean[1 + n : 1 + 2 * n] + local.mean[1 + 2 * n :].reshape(n, len(u)) @ u
            rate_std = np.sqrt(np.abs(local.cov.diagonal()[1 + n : 1 + 2 * n]))
            rate_std += np.abs(local.jacobian) @ (std + step / 2 * np.abs(rate))
            # Past a length-scale the model's step is no better than the last value.
            sound = std + step * rate_std < self._lengths
            state = np.where(sound & (np.abs(step * rate) < checks.HUGE), state + step * rate, state)
            std = np.where(sound, std + step * rate_std, self._lengths)
        return np.where(measured, x, state), np.where(measured, noise, std)

    def _export(self) -> dict[str, Any]:
        stream = self._stream
        posterior = stream.posterior
        return {
            "lengthscales": self._lengths,
            "signal": posterior.prior.signal,
            "noise": posterior.noise,
            "scheme": self._stencil.scheme,
            "inputs": "held" if self._stencil.held else "sampled",
            "anchors": list(self._anchors),
            "window": self._window,
            "device": posterior.device.name,
            "values": dict(self._values),
            **saved.export(posterior, stream.trail),
            "clock": self._clock.export(),
            "sight": _sight.export(self._sight),
            "state": stream.state,
            "state_std": stream.state_std,
            "samples": stream.samples,
            "input": stream.input,
        }

    @classmethod
    def _restore(cls, structure: Structure, tree: Mapping[str, Any]) -> "ExactEstimator":
        hyper = Hyper(tree["lengthscales"], tree["signal"], tree["noise"])
        anchors = list(zip(*tree["anchors"], strict=True))
        self = cls(structure, hyper, tree["scheme"], tree["inputs"], anchors, tree["window"], tree["device"])
        values, n, guesses = tree["values"], structure.states, kind_of(structure).guesses
        validation.need(values.keys() >= structure.params.keys(), "a parameter has no value")
        validation.need(values.keys() <= guesses.keys(), "it has a parameter that the structure lacks")
        self._fix_parameters(guesses | {name: validation.number(name, value) for name, value in values.items()})
        self._clock = validation.clock(tree)
        _sight.restore(self._sight, tree)
        self._stream = _Stream(
            *saved.restore(self._stream.posterior, tree),
            validation.array("state", tree["state"], (n,)),
            validation.array("state_std", tree["state_std"], (n,), low=0.0),
            validation.whole("samples", tree["samples"]),
            validation.array("input", tree["input"], (structure.inputs,)),
        )
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return self._restore, (self.structure, self._export())

    def __repr__(self) -> str:
        posterior = self._stream.posterior
        options = {"scheme": self._stencil.scheme, "window": self._window, "device": posterior.device.name}
        shown = "".join(f", {name}={value!r}" for name, value in options.items() if value is not None)
        return f"ExactEstimator({self.structure!r}{shown}, samples={self.samples}, rows={posterior.size})"


class _FrozenExact(Frozen):
    _source: ExactEstimator

    @property
    def region(self) -> tuple[Array, Array] | None:
        X = self._source._stream.posterior.nodes.x
        return (X.min(axis=0), X.max(axis=0)) if len(X) else None


def _checked_window(window: int | None, span: int, states: int) -> int | None:
    if window is None:
        return None
    if not isinstance(window, Integral) or window < span:
        raise ValueError(f"window = {window!r} is not usable. Give a whole number of samples, at least {span}.")
    if window * states > MAX_ROWS:
        raise ValueError(
            f"window = {window} makes {window * states} rows, and ExactEstimator holds at most {MAX_ROWS}. "
            f"Give a window of at most {MAX_ROWS // states}, or use Estimator, whose cost does not grow."
        )
    return int(window)
