"""The terms that a formula may be made of: those that springs, gravity, rigid bodies and friction give."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtmsphs._types import Array

from ._names import Name

# What a term costs, as a multiple of the evidence that any must have. Where the data fit two terms equally, as small
# swings do cos q and cos 2q, the cheaper one is printed. A rare one costs less than two usual ones.
_USUAL, _LESS_USUAL, _RARE = 1.0, 1.3, 1.7
_MOST_COUPLED = 4  # With more states the model has few products, and searching them all would be slow.


class Factor(NamedTuple):
    """A function of a sum of whole multiples of states, or with no function a power of it."""

    multiples: tuple[tuple[int, int], ...]  # Each state and its multiple.
    function: str = ""  # "cos", "sin", "sign" or "abs"
    power: int = 1

    def at(self, X: np.ndarray) -> np.ndarray:
        """The values at real or complex states."""
        s = sum(multiple * X[..., i] for i, multiple in self.multiples)
        if self.function in ("sign", "abs"):
            return np.sign(np.real(s)) * (s if self.function == "abs" else 1.0)
        return getattr(np, self.function)(s) if self.function else s**self.power

    def written(self, names: Sequence[str], latex: bool) -> str:
        """The factor, with the states called by these names."""
        parts = [f"{'-' if k < 0 else '+'} {f'{abs(k)} ' if abs(k) > 1 else ''}{names[i]}" for i, k in self.multiples]
        inner = " ".join(parts).removeprefix("+ ")
        inner = f"({inner})" if len(parts) > 1 or self.multiples[0][1] != 1 else inner
        if self.function == "abs":
            return f"|{inner}|"
        if self.function:
            command = r"\operatorname{sign}" if self.function == "sign" else "\\" + self.function
            return f"{command if latex else self.function}{'' if inner[0] == '(' else ' '}{inner}"
        return inner if self.power == 1 else f"{inner}^{self.power}"


class Candidate(NamedTuple):
    """A product of factors. With none it is the constant 1."""

    factors: tuple[Factor, ...]
    cost: float = _USUAL

    def name(self, states: Sequence[Name]) -> Name:
        """How the term is written."""
        text = " ".join(f.written([name.text for name in states], False) for f in self.factors)
        return Name(text, r"\,".join(f.written([name.latex for name in states], True) for f in self.factors))


def tabulate(candidates: Sequence[Candidate], X: Array, reach: int) -> Array:
    """Each candidate's value and its slopes to the first `reach` states, as (N, 1 + reach, candidates)."""
    step = 1e-100  # An imaginary step gives a slope without any cancellation.
    points = X[:, None] + 1j * step * np.eye(reach, X.shape[1])
    factors = {factor: factor.at(points) for factor in {f for c in candidates for f in c.factors}}
    table = np.ones((len(X), reach, len(candidates)), dtype=complex)
    for k, candidate in enumerate(candidates):
        for factor in candidate.factors:
            table[..., k] *= factors[factor]
    return np.concatenate([table[:, :1].real, table.imag / step], axis=1)


def energy_terms(count: int, angles: Sequence[int], swinging: Sequence[int] = ()) -> list[Candidate]:
    """Terms of an energy of `count` states. One in `swinging` is an undeclared angle, and has only its cosine."""
    lengths = [i for i in range(count) if i not in (*angles, *swinging)]
    terms = [Candidate((_power(i, k),), _LESS_USUAL if k % 2 else _USUAL) for i in lengths for k in (1, 2, 3, 4)]
    terms += [Candidate((Factor(((i, 1),), "cos"),), _RARE) for i in swinging]
    terms += _harmonics(angles, 1, (1,), _USUAL) + _harmonics(angles, 1, (2,), _RARE)
    terms += _harmonics(angles, 2, (1,), _LESS_USUAL)
    for i, j in itertools.combinations(lengths, 2):
        terms.append(Candidate((_power(i, 1), _power(j, 1)), _LESS_USUAL))
        terms += [Candidate((Factor(((i, 1), (j, -1)), power=k),), _LESS_USUAL) for k in (2, 3, 4)]
        if count <= _MOST_COUPLED:
            degrees = [(a, b) for a, b in itertools.product((1, 2, 3), repeat=2) if 2 < a + b <= 4]
            terms += [Candidate((_power(i, a), _power(j, b)), _RARE) for a, b in degrees]
    if count <= _MOST_COUPLED:
        terms += _harmonics(angles, 3, (1,), _LESS_USUAL) + _mixed(lengths, _harmonics(angles, 1, (1,), _RARE))
        waves = [wave.factors for wave in _harmonics(angles, 1, (1,), _RARE)]
        pairs = itertools.combinations(waves, 2)
        terms += [Candidate(a + b, _RARE) for a, b in pairs if a[0].multiples != b[0].multiples]
    return terms


def inertia_terms(count: int, angles: Sequence[int]) -> list[Candidate]:
    """Terms of an entry of M. The first is the constant."""
    lengths = [i for i in range(count) if i not in angles]
    waves = _harmonics(angles, 1, (1,), _USUAL) + _harmonics(angles, 1, (2,), _LESS_USUAL)
    terms = [Candidate(()), *waves, *(Candidate((_power(i, k),), _LESS_USUAL) for i in lengths for k in (1, 2))]
    terms += [Candidate((_power(i, 1), _power(j, 1)), _RARE) for i, j in itertools.combinations(lengths, 2)]
    return terms + _harmonics(angles, 2, (1, 2), _RARE) + _mixed(lengths, waves)


def friction_terms(state: int) -> list[Candidate]:
    """Viscous and dry friction, drag, a cubic, and damping that differs by direction."""
    v, sign, size = (Factor(((state, 1),), function) for function in ("", "sign", "abs"))
    usual = [Candidate((v,)), Candidate((sign,)), Candidate((v, size), _LESS_USUAL)]
    return [*usual, Candidate((_power(state, 3),), _RARE), Candidate((size,), _RARE)]


def _power(state: int, power: int) -> Factor:
    return Factor(((state, 1),), power=power)


def _harmonics(angles: Sequence[int], joints: int, orders: tuple[int, ...], cost: float) -> list[Candidate]:
    """The cosine and sine of each sum and difference of so many angles, each taken a number of times in `orders`."""
    signed = [*orders, *(-order for order in orders)]
    return [
        Candidate((Factor(tuple(zip(chosen, multiples, strict=True)), function),), cost)
        for chosen in itertools.combinations(angles, joints)
        for multiples in itertools.product(orders, *[signed] * (joints - 1))
        for function in ("cos", "sin")
    ]


def _mixed(lengths: Sequence[int], waves: Sequence[Candidate]) -> list[Candidate]:
    return [Candidate((_power(i, k), *wave.factors), _RARE) for i in lengths for k in (1, 2) for wave in waves]
