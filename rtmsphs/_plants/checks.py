"""Validation that both estimators share. Each function returns fresh C-ordered float64 arrays, or raises."""

import datetime
import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._arguments.clock import Clock
from rtmsphs._arguments.numbers import numbers
from rtmsphs._errors import SampleError
from rtmsphs._kernels.advance import HUGE
from rtmsphs._types import Array

from .model import Hyper
from .structure import Structure, kind_of

Anchors = Iterable[tuple[ArrayLike, float]]
Duration = float | datetime.timedelta | np.timedelta64
Time = Duration | datetime.date | np.datetime64
Times = ArrayLike | Sequence[Time]


def points(structure: Structure, X: ArrayLike) -> tuple[Array, bool]:
    """Query states as (N, n), and whether a single one was given."""
    n = structure.states
    array = _without_columns(numbers("x", X), n, 1 if n > 1 else 2)
    if array.ndim not in (1, 2) or array.shape[-1] != n:
        raise ValueError(f"x has shape {array.shape}. Give one state of shape ({n},) or many of shape (N, {n}).")
    if not np.isfinite(array).all():
        raise ValueError("x holds a value that is not finite. Ask at finite states.")
    return array.reshape(-1, n), array.ndim == 1


def point(structure: Structure, x: ArrayLike) -> Array:
    """One finite state, (n,)."""
    if type(x) is np.ndarray and x.dtype == float and x.shape == (structure.states,) and math.isfinite(sum(x.tolist())):
        return x.copy()  # A controller asks at every step, and the general path takes several microseconds.
    array, single = points(structure, x)
    if not single and array.shape != (1, 1):
        raise ValueError(f"x has shape {array.shape}. Give one state of shape ({structure.states},).")
    return array[0]


def schedule(
    structure: Structure,
    t: Times,
    U: ArrayLike | None,
    last: float = -np.inf,
    clock: Clock | None = None,
    gaps: bool = False,
) -> tuple[Array, Array]:
    """Times (N,) that never run backwards from `last`, and their inputs (N, m). `clock` is the running episode's.

    With `gaps`, an input may be NaN.
    """
    times, m = (clock or Clock()).seconds(t, last > -np.inf), structure.inputs
    times = times[:, 0] if times.shape[1:] == (1,) else times
    if times.ndim != 1:
        raise SampleError(f"t has shape {times.shape}. Give one time stamp for each sample.")
    if U is None and m:
        raise SampleError(f"u is missing, but the structure has {m} input(s). Pass the input, 0 if none acted.")
    inputs = np.zeros((len(times), 0)) if U is None else _without_columns(numbers("u", U, SampleError), m, 2)
    if inputs.ndim == 1 and m == 1:
        inputs = inputs[:, None]
    if inputs.shape != (len(times), m):
        fix = f"Give {m} input(s) for each sample." if m else "The structure has no inputs: omit u, or give it a G."
        raise SampleError(f"u has shape {inputs.shape} for {len(times)} sample(s). {fix}")
    _refuse("t", ~(np.abs(times) < HUGE), times, "Give a finite time stamp.")
    usable = (np.abs(inputs) < HUGE) | (np.isnan(inputs) & gaps)
    _refuse(
        "u", ~usable.all(axis=1), inputs, f"Give the finite input that acted{', or NaN if it is not known' * gaps}."
    )
    before = np.append(last, times)[:-1]
    if (backwards := np.flatnonzero(times < before)).size:
        k = backwards[0]
        raise SampleError(
            f"t = {times[k]} is before the last sample at {before[k]}. "
            "Sort the samples, or call new_episode() if the clock restarted."
        )
    return times, inputs


def forecast(structure: Structure, x0: ArrayLike, t: Times, U: ArrayLike | None) -> tuple[Array, Array, Array]:
    """`predict`'s state (n,), times (N,) and inputs (N, m)."""
    start, (times, inputs) = point(structure, x0), schedule(structure, t, U)
    if not len(times):
        raise ValueError("t is empty. Give the time of x0, then the times to predict at.")
    return start, times, inputs


def covariance(value: ArrayLike, n: int) -> Array:
    """That of one state."""
    cov = numbers("The covariance of x0", value)
    if cov.shape != (n, n) or not np.isfinite(cov).all() or (cov.diagonal() < 0).any():
        raise ValueError(f"The covariance of x0 is not usable. Give a finite one of shape ({n}, {n}), as `state` has.")
    return cov


def samples(
    structure: Structure,
    X: ArrayLike,
    t: Times,
    U: ArrayLike | None,
    last: float = -np.inf,
    clock: Clock | None = None,
    gaps: bool = False,
) -> tuple[Array, Array, Array]:
    """States (N, n) with NaN where not measured, times (N,) and inputs (N, m)."""
    times, inputs = schedule(structure, t, U, last, clock, gaps)
    n = structure.states
    states = _without_columns(numbers("x", X, SampleError), n, 2)
    states = _padded(structure, states[:, None] if states.ndim == 1 in (n, *kind_of(structure).partial) else states)
    if states.ndim == 1 and not states.size:
        states = states.reshape(-1, n)
    if states.shape != (len(times), n):
        raise SampleError(
            f"x has shape {states.shape} for {len(times)} sample(s). "
            f"Give {n} values for each sample, with NaN for a component that was not measured."
        )
    _refuse("x", (np.abs(states) >= HUGE).any(axis=1), states, "Use NaN for a component that was not measured.")
    return states, times, inputs


def sample(
    structure: Structure,
    x: ArrayLike,
    t: Time,
    u: ArrayLike | None,
    last: float = -np.inf,
    clock: Clock | None = None,
    gaps: bool = False,
) -> tuple[Array, Array, Array]:
    """One sample, as a batch of one."""
    n, m = structure.states, structure.inputs
    state = _padded(structure, np.atleast_1d(_without_columns(numbers("x", x, SampleError), n, 1)))
    if state.shape != (n,):
        raise SampleError(
            f"x has shape {state.shape}. Give the {n} values of one sample, with NaN for a component "
            "that was not measured, or use observe_many for several samples."
        )
    inputs = np.zeros(0) if u is None else np.atleast_1d(_without_columns(numbers("u", u, SampleError), m, 1))
    if (times := (clock or Clock()).seconds(t, last > -np.inf)).size != 1:
        raise SampleError(f"t has shape {times.shape}. Give one time stamp, or use observe_many for several samples.")
    batch = state[None], times.reshape(1), inputs[None]
    # Most samples are sound, which Python's floats show in a tenth of the time that the arrays' checks take.
    if inputs.shape == (m,) and last <= (now := times.item()) and math.hypot(now, *state, *inputs) < HUGE:
        return batch
    return samples(structure, batch[0], batch[1], None if u is None else batch[2], last, gaps=gaps)


def structure_of(structure: object) -> Structure:
    """`structure`, if it is one."""
    if not isinstance(structure, Structure):
        raise ValueError(
            f"structure is a {type(structure).__name__}, which is no Structure. "
            "Build one with Structure(J, R, G), Structure.mechanical() or Structure.from_urdf()."
        )
    return structure


def in_seconds(value: Any) -> Any:
    """An option's value, as seconds if it is a duration."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return float(Clock().seconds(value, running=True))
    return value


def is_held(inputs: object) -> bool:
    """What the estimators' `inputs` says."""
    return choice("inputs", inputs, ("held", "sampled")) == "held"


def sensor_noise(structure: Structure, noise: ArrayLike | None) -> Array | None:
    """What the estimator's `noise` says."""
    deviations = None if noise is None else per_state(structure, "noise", noise)
    if deviations is not None and not np.all((deviations > 0) & np.isfinite(deviations)):
        raise ValueError(f"noise = {noise!r} is not usable. Give each sensor's standard deviation, above zero.")
    return deviations


def time_constant(forgetting: object) -> float:
    """What the estimator's `forgetting` says."""
    if forgetting is None:
        return math.inf
    if not (isinstance(forgetting, Real) and float(forgetting) > 0):
        raise ValueError(f"forgetting = {forgetting!r} is not usable. Give a positive time constant, in t's unit.")
    return float(forgetting)


def per_joint(structure: Structure, **given: ArrayLike) -> tuple[Array, bool]:
    """Values for each position, side by side as (N, k · dof), and whether a single set was given.

    Among several arguments, one number or one set stands for all.
    """
    if not (d := structure.dof):
        raise ValueError(
            "Only Structure.mechanical and from_urdf have an inertia, a friction and torques. Ask for the drift or H."
        )
    tables = []
    for name, values in given.items():
        table = numbers(name, values)
        tables.append(np.full(d if len(given) > 1 else 1, table) if not table.ndim else table)
        if tables[-1].ndim > 2 or tables[-1].shape[-1] != d or not np.isfinite(table).all():
            raise ValueError(f"{name} is not usable. Give finite values of shape ({d},), or (N, {d}) for many.")
    if len({len(table) for table in tables if table.ndim == 2}) > 1:
        raise ValueError(f"{', '.join(given)} differ in length. Give each for the same states.")
    joined = np.concatenate(np.broadcast_arrays(*tables), axis=-1)
    return np.atleast_2d(joined), joined.ndim == 1


def hyper_for(structure: Structure, hyper: object) -> Hyper:
    """`hyper` with one entry a state. Length-scales may have come for only the states that H is unknown in."""
    if not isinstance(hyper, Hyper):
        raise ValueError(f"hyper = {hyper!r} is not usable. Give Hyper(lengthscales, signal, noise).")
    lengths = hyper.lengthscales
    lengths = np.resize(lengths, structure.states) if lengths.shape == (kind_of(structure).learned,) else lengths
    noise, process = (per_state(structure, name, getattr(hyper, name)) for name in ("noise", "process"))
    return Hyper(per_state(structure, "lengthscales", lengths), hyper.signal, noise, process)


def anchor_arrays(structure: Structure, anchors: Anchors | None) -> tuple[Array, Array]:
    """The anchors' states (A, n) and energies (A,). The default is H(0) = 0."""
    if anchors is None:
        return np.zeros((1, structure.states)), np.zeros(1)
    try:
        where, energies = zip(
            *((point(structure, x), numbers("H", energy).item()) for x, energy in anchors), strict=True
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"anchors must be a list of one or more (state, energy) pairs: {error}") from error
    states, values = np.array(where), np.array(energies)
    if not np.isfinite(values).all():
        raise ValueError("An anchor's energy is not finite. Give finite energies.")
    if len(np.unique(states, axis=0)) < len(states):
        raise ValueError("Two anchors lie at the same state. Keep one of them.")
    return states, values


def per_state(structure: Structure, name: str, value: ArrayLike) -> Array:
    """One number for all states, or one each, as (n,)."""
    array = numbers(name, value)
    if array.shape not in ((), (1,), (structure.states,)):
        raise ValueError(
            f"{name} has shape {array.shape}. Give one number, or one for each of {structure.states} states."
        )
    return np.broadcast_to(array, structure.states).copy()


def choice(name: str, value: object, options: Iterable[str]) -> str:
    """`value`, if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} = {value!r} is unknown. Use one of {', '.join(map(repr, options))}.")
    return value


def _padded(structure: Structure, states: Array) -> Array:
    """The states with NaN for those that may be left out, and were."""
    if not states.ndim or states.shape[-1] not in kind_of(structure).partial:
        return states
    return np.concatenate([states, np.full((*states.shape[:-1], structure.states - states.shape[-1]), np.nan)], axis=-1)


def _without_columns(array: Array, length: int, axes: int) -> Array:
    """Column vectors of this length as plain ones, if the result has at least so many axes."""
    return array[..., 0] if array.ndim > axes and array.shape[-2:] == (length, 1) else array


def _refuse(name: str, bad: np.ndarray, values: Array, fix: str) -> None:
    if bad.any():
        k = int(np.argmax(bad))
        where = f" in row {k}" if len(values) > 1 else ""
        raise SampleError(f"{name} = {values[k]}{where} is not finite or beyond {HUGE:g}. {fix}")
