"""Checks on what a file holds. Checksums say that it is as it was written, not that `save` wrote it.

Kernels index their arrays unchecked and numpy broadcasts, so every value is checked before it is used. Each function
returns its value or raises ValueError, which `load` reports as damage.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rtmsphs._arguments.clock import KINDS, NUMBER, Clock
from rtmsphs._plants.kinds.hidden import ENERGIES, MAX_STATES, SUPPORT

_LARGEST = float(np.finfo(float).max)
_MOST = 2**63 - 1
POSITIVE = math.ulp(0.0)


class Rule(NamedTuple):
    """The range of a value's entries, and whether they may be NaN. By default any finite number will do."""

    low: float = -_LARGEST
    high: float = _LARGEST
    missing: bool = False


FINITE, ANY = Rule(), Rule(-math.inf, math.inf, True)


def like(name: str, value: Any, pattern: Any, rules: Mapping[str, Rule], rule: Rule = FINITE) -> Any:
    """A tree with the keys, types and shapes of `pattern`. `rules` has ranges by key, and `rule` the rest."""
    if isinstance(pattern, dict):
        need(isinstance(value, dict) and value.keys() == pattern.keys(), f"{name} has other entries than it should")
        for key, part in pattern.items():
            like(key, value[key], part, rules, rules.get(key, rule))
    elif isinstance(pattern, list | tuple):
        need(isinstance(value, list) and len(value) == len(pattern), f"{name} is not a list of {len(pattern)}")
        for entry, part in zip(value, pattern, strict=True):
            like(name, entry, part, rules, rule)
    elif isinstance(pattern, np.ndarray):
        array(name, value, pattern.shape, pattern.dtype.type, *rule)
    elif isinstance(pattern, bool | np.bool_):
        need(isinstance(value, bool), f"{name} is neither true nor false")
    elif isinstance(pattern, int | np.integer):
        whole(name, value, int(max(rule.low, -_MOST)), int(min(rule.high, _MOST)))
    elif isinstance(pattern, float | np.floating):
        number(name, value, *rule)
    else:
        need(isinstance(value, type(pattern)), f"{name} is not a {type(pattern).__name__}")
    return value


def array(
    name: str,
    value: Any,
    shape: tuple[int | None, ...],
    dtype: type = float,
    low: float = -_LARGEST,
    high: float = _LARGEST,
    missing: bool = False,
) -> Any:
    """An array of this shape, where None is any length, with entries from `low` to `high`, or NaN if `missing`."""
    if not isinstance(value, np.ndarray) or value.dtype.newbyteorder("=") != dtype:
        raise ValueError(f"{name} is not an array of {np.dtype(dtype)}")
    if value.ndim != len(shape) or any(size not in (None, has) for size, has in zip(shape, value.shape, strict=True)):
        raise ValueError(f"{name} has shape {value.shape}, not {shape}")
    if (outside := ~((low <= value) & (value <= high) | (missing and np.isnan(value)))).any():
        raise ValueError(f"{name} holds {value[outside][0]}, which is out of range")
    return np.array(value, dtype=dtype, order="C")  # Also writable, whatever a pickle came through.


def whole(name: str, value: Any, low: int = 0, high: int = _MOST) -> int:
    """An integer from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not low <= value <= high:
        raise ValueError(f"{name} is {value!r}, not a whole number from {low} to {high}")
    return int(value)


def number(name: str, value: Any, low: float = -_LARGEST, high: float = _LARGEST, missing: bool = False) -> float:
    """A real number from `low` to `high`, or NaN if `missing`."""
    real = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    if not real or not (low <= value <= high or (missing and math.isnan(value))):
        raise ValueError(f"{name} is {value!r}, not a number in its range")
    return float(value)


def need(condition: Any, otherwise: str) -> None:
    """A relation between values."""
    if not condition:
        raise ValueError(otherwise)


def clock(tree: Any) -> Clock:
    """The estimator's clock. Version 1 took numbers only, and has none."""
    saved = tree.get("clock", Clock().export())
    kind, origin = saved["kind"], saved["origin"]
    need(kind in KINDS and (origin is None if kind == NUMBER else type(origin) is int), "its clock makes no sense")
    return Clock(kind, origin)


def hidden(saved: dict[str, Any], n: int, m: int) -> dict[str, Any]:
    """The export of a kind with hidden states, n in all, and m inputs."""
    need(n <= MAX_STATES and saved["energy"] in ENERGIES, "its hidden states are of no known form")
    seen: dict[str, Any] = dict.fromkeys(("centre", "spread", "rate", "noise", "finest_noise", "measured"), np.zeros(n))
    seen |= {"support": np.zeros((SUPPORT, n)), "input_spread": np.zeros(m), "calibration": np.zeros((2, 0))}
    seen |= {"input_offset": 0.0, "frequency": 0.0, "step": 0.0, "moving": True}
    measured = whole("the count of measured states", array("pushes", saved["pushes"], (n, None)).shape[1], 1, n)
    shapes = {"A": (n, n), "B": (n, m), "c": (n,), "pushes": (n, measured), "process": (n,)}
    pattern = {name: np.zeros(shape) for name, shape in shapes.items()} | {"energy": "", "seen": seen}
    rules = dict.fromkeys(("spread", "noise", "finest_noise", "input_spread", "frequency", "step"), Rule(POSITIVE))
    return like("hidden", saved, pattern, rules)
