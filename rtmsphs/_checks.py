"""Validation that both estimators share. Each function returns fresh C-ordered float64 arrays, or raises."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ._errors import SampleError
from ._kernels.advance import HUGE
from ._structure import Structure
from ._types import Array

Anchors = Iterable[tuple[ArrayLike, float]]


def numbers(name: str, value: ArrayLike, error: type[ValueError] = ValueError) -> Array:
    """`value` as real numbers."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        return np.array(value, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError) as cause:
        raise error(f"{name} is not an array of real numbers ({cause}). Convert it to floats.") from cause


def points(structure: Structure, X: ArrayLike) -> tuple[Array, bool]:
    """Query states as (N, n), and whether a single one was given."""
    array, n = numbers("x", X), structure.states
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
    if not single:
        raise ValueError(f"x has shape {array.shape}. Give one state of shape ({structure.states},).")
    return array[0]


def schedule(structure: Structure, t: ArrayLike, U: ArrayLike | None, last: float = -np.inf) -> tuple[Array, Array]:
    """Times (N,) that never run backwards from `last`, and their inputs (N, m)."""
    times, m = numbers("t", t, SampleError), structure.inputs
    if times.ndim != 1:
        raise SampleError(f"t has shape {times.shape}. Give one time stamp for each sample.")
    if U is None and m:
        raise SampleError(f"u is missing, but the structure has {m} input(s). Pass the input, 0 if none acted.")
    inputs = np.zeros((len(times), 0)) if U is None else numbers("u", U, SampleError)
    if inputs.ndim == 1 and m == 1:
        inputs = inputs[:, None]
    if inputs.shape != (len(times), m):
        fix = f"Give {m} input(s) for each sample." if m else "The structure has no inputs: omit u, or give it a G."
        raise SampleError(f"u has shape {inputs.shape} for {len(times)} sample(s). {fix}")
    _refuse("t", ~(np.abs(times) < HUGE), times, "Give a finite time stamp.")
    _refuse("u", ~(np.abs(inputs) < HUGE).all(axis=1), inputs, "Give the finite input that acted.")
    before = np.append(last, times)[:-1]
    if (backwards := np.flatnonzero(times < before)).size:
        k = backwards[0]
        raise SampleError(
            f"t = {times[k]} is before the last sample at {before[k]}. "
            "Sort the samples, or call new_episode() if the clock restarted."
        )
    return times, inputs


def samples(
    structure: Structure, X: ArrayLike, t: ArrayLike, U: ArrayLike | None, last: float = -np.inf
) -> tuple[Array, Array, Array]:
    """States (N, n) with NaN where not measured, times (N,) and inputs (N, m)."""
    times, inputs = schedule(structure, t, U, last)
    states, n = numbers("x", X, SampleError), structure.states
    if states.ndim == 1 and (n == 1 or not states.size):
        states = states.reshape(-1, n)
    if states.shape != (len(times), n):
        raise SampleError(
            f"x has shape {states.shape} for {len(times)} sample(s). "
            f"Give {n} values for each sample, with NaN for a component that was not measured."
        )
    _refuse("x", (np.abs(states) >= HUGE).any(axis=1), states, "Use NaN for a component that was not measured.")
    return states, times, inputs


def sample(
    structure: Structure, x: ArrayLike, t: float, u: ArrayLike | None, last: float = -np.inf
) -> tuple[Array, Array, Array]:
    """One sample, as a batch of one."""
    state = np.atleast_1d(numbers("x", x, SampleError))
    if state.shape != (structure.states,):
        raise SampleError(
            f"x has shape {state.shape}. Give the {structure.states} values of one sample, with NaN for a component "
            "that was not measured, or use observe_many for several samples."
        )
    inputs = None if u is None else np.atleast_1d(numbers("u", u, SampleError))[None]
    return samples(structure, state[None], numbers("t", t, SampleError)[None], inputs, last)


def anchor_arrays(structure: Structure, anchors: Anchors | None) -> tuple[Array, Array]:
    """The anchors' states (A, n) and energies (A,). The default is H(0) = 0."""
    if anchors is None:
        return np.zeros((1, structure.states)), np.zeros(1)
    try:
        where, energies = zip(*((point(structure, x), float(energy)) for x, energy in anchors), strict=True)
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


def _refuse(name: str, bad: np.ndarray, values: Array, fix: str) -> None:
    if bad.any():
        k = int(np.argmax(bad))
        where = f" in row {k}" if len(values) > 1 else ""
        raise SampleError(f"{name} = {values[k]}{where} is not finite or beyond {HUGE:g}. {fix}")
