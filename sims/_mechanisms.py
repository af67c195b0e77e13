"""Two-joint mechanisms of thin uniform rods, in SI units. The state is (q, v), with relative angles that hang at 0.

As in a learned model, energies and forces are per unit of the first joint's inertia at q = 0.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Local, Structure
from rtmsphs._plants import checks
from rtmsphs._plants.frozen import frozen_of
from rtmsphs._plants.frozen.traced import TracedFrozen
from rtmsphs._types import Array

from ._plant import Plant

GRAVITY = 9.81


class _Terms(NamedTuple):
    """With c and s the cosine and sine of q[1], M = [[first + bend c + spread s², shared + lever c], [·, second]].

    V = upper (1 - cos q[0]) + lower (1 - cos(carried q[0] + q[1])).
    """

    first: float
    second: float
    lever: float
    lower: float
    bend: float = 0.0
    spread: float = 0.0
    shared: float = 0.0
    upper: float = 0.0
    carried: bool = False

    @property
    def unit(self) -> float:
        """M[0, 0] at q = 0."""
        return self.first + self.bend

    def pose(self, q0: Any, q1: Any) -> tuple[Any, ...]:
        """M[0, 0], M[0, 1], their slopes to q[1], and ∇V."""
        c, s = np.cos(q1), np.sin(q1)
        pull = self.lower * np.sin(q0 + q1) if self.carried else self.lower * s
        inertia = self.first + self.bend * c + self.spread * s * s, self.shared + self.lever * c
        slopes = (2 * self.spread * c - self.bend) * s, -self.lever * s
        return *inertia, *slopes, self.upper * np.sin(q0) + self.carried * pull, pull

    def energy(self, x: Array) -> float:
        q0, q1, v0, v1 = x
        a, b = self.pose(q0, q1)[:2]
        potential = self.upper * (1 - np.cos(q0)) + self.lower * (1 - np.cos(self.carried * q0 + q1))
        return (a * v0 * v0 / 2 + b * v0 * v1 + self.second * v1 * v1 / 2 + potential) / self.unit

    def gradient(self, x: Array) -> Array:
        q0, q1, v0, v1 = x
        a, b, da, db, pull0, pull1 = self.pose(q0, q1)
        by_pose = [pull0, pull1 + da * v0 * v0 / 2 + db * v0 * v1]
        return np.array([*by_pose, a * v0 + b * v1, b * v0 + self.second * v1]) / self.unit


class Mechanism(Plant):
    """A plant that starts hanging. `top` is its upright state, and `joints(q)` gives the points (k, 2) that draw it."""

    def __init__(
        self,
        name: str,
        terms: _Terms,
        damping: Sequence[float],
        inputs: int,
        angles: list[int],
        joints: Callable[[Array], ArrayLike],
    ) -> None:
        self._terms, self._damping, self.joints = terms, damping, joints
        truth = {f"damping_{i}_{i}": d / terms.unit for i, d in enumerate(damping)}
        truth |= {f"gain_{i}_{i}": 1 / terms.unit for i in range(inputs)}
        structure = Structure.mechanical(2, inputs, angles=angles, inertia="learned")
        super().__init__(structure, terms.energy, terms.gradient, truth, name)
        self.top = np.array([math.pi, 0, 0, 0] if terms.carried else [0, math.pi, 0, 0])

    def linearize(self, x: ArrayLike) -> Local:
        # A controller asks at every step, and numerical slopes of the matrices take milliseconds.
        frozen = frozen_of(self)
        return frozen.linearize(x) if isinstance(frozen, TracedFrozen) else super().linearize(x)

    def _rate(self, x: Array, t: float, u: list[float]) -> ArrayLike:
        # Lagrange's equations, written out: the structure's matrices are hundreds of times slower to build.
        q0, q1, v0, v1 = x.tolist()
        a, b, da, db, pull0, pull1 = self._terms.pose(q0, q1)
        f0 = u[0] - self._damping[0] * v0 - pull0 - (da * v0 + db * v1) * v1
        f1 = sum(u[1:]) - self._damping[1] * v1 - pull1 + da * v0 * v0 / 2
        d = self._terms.second
        return v0, v1, (d * f0 - b * f1) / (a * d - b * b), (a * f1 - b * f0) / (a * d - b * b)


def cart_pole(
    cart_mass: float = 0.5, pole_mass: float = 0.5, length: float = 0.5, friction: float = 0.1, gravity: float = GRAVITY
) -> Mechanism:
    """A rod of this `length` on a cart, which the force u pushes against the viscous `friction`."""
    _sizes(1, cart_mass=cart_mass, pole_mass=pole_mass, length=length)
    _sizes(1, zero=True, friction=friction, gravity=gravity)
    moment = pole_mass * length / 2
    terms = _Terms(cart_mass + pole_mass, pole_mass * length**2 / 3, moment, moment * gravity)

    def joints(q: Array) -> ArrayLike:
        return [[q[0], 0.0], [q[0] + length * math.sin(q[1]), -length * math.cos(q[1])]]

    return Mechanism("cart-pole", terms, (friction, 0.0), 1, [1], joints)


def two_link_arm(
    masses: Sequence[float] = (0.6, 0.4),
    lengths: Sequence[float] = (0.3, 0.3),
    damping: Sequence[float] = (0.02, 0.005),
    inputs: int = 2,
    gravity: float = GRAVITY,
) -> Mechanism:
    """Two rods in a vertical plane, with a torque at both joints or, for `inputs=1`, at the shoulder only."""
    _sizes(2, masses=masses, lengths=lengths)
    _sizes(2, zero=True, damping=damping)
    _sizes(1, zero=True, gravity=gravity)
    if inputs not in (1, 2):
        raise ValueError(f"inputs = {inputs!r} is not usable. Give 2 to drive both joints, or 1 for the shoulder only.")
    (m0, m1), (l0, l1) = masses, lengths
    forearm, lever = m1 * l1**2 / 3, m1 * l0 * l1 / 2
    upper, lower = (m0 / 2 + m1) * l0 * gravity, m1 * l1 / 2 * gravity
    terms = _Terms((m0 / 3 + m1) * l0**2 + forearm, forearm, lever, lower, 2 * lever, 0.0, forearm, upper, True)

    def joints(q: Array) -> ArrayLike:
        return np.cumsum([[0, 0], *(r * np.array([np.sin(a), -np.cos(a)]) for r, a in ((l0, q[0]), (l1, q.sum())))], 0)

    return Mechanism("two-link-arm", terms, damping, int(inputs), [0, 1], joints)


def rotary_pendulum(
    masses: Sequence[float] = (0.095, 0.024),
    lengths: Sequence[float] = (0.085, 0.129),
    damping: Sequence[float] = (5e-4, 2e-5),
    gravity: float = GRAVITY,
) -> Mechanism:
    """Furuta's pendulum: the torque u turns a level arm about the vertical, and a second rod swings about the arm."""
    _sizes(2, masses=masses, lengths=lengths)
    _sizes(2, zero=True, damping=damping)
    _sizes(1, zero=True, gravity=gravity)
    (m0, m1), (l0, l1) = masses, lengths
    rod = m1 * l1**2 / 3
    terms = _Terms((m0 / 3 + m1) * l0**2, rod, m1 * l0 * l1 / 2, m1 * l1 / 2 * gravity, spread=rod)

    def joints(q: Array) -> ArrayLike:
        turn = q[0] + 0.6  # Seen from a little to the side and above, so that no rod hides the other.
        along, across = np.array([[math.sin(turn), -0.35 * math.cos(turn)], [math.cos(turn), 0.35 * math.sin(turn)]])
        return [[0, 0], l0 * along, l0 * along + l1 * (math.sin(q[1]) * across - [0, 0.94 * math.cos(q[1])])]

    return Mechanism("rotary-pendulum", terms, damping, 1, [0, 1], joints)


def _sizes(count: int, zero: bool = False, **given: ArrayLike) -> None:
    """Refuse a dimension that is not `count` finite numbers, each positive or, if `zero`, at least 0."""
    for name, value in given.items():
        numbers = checks.numbers(name, value)
        in_range = np.isfinite(numbers) & (numbers >= 0 if zero else numbers > 0)
        if numbers.shape != ((count,) if count > 1 else ()) or not in_range.all():
            wanted = ("a number" if count == 1 else f"{count} numbers") + (" of 0 or more" if zero else " above 0")
            raise ValueError(f"{name} = {value!r} is not usable. Give {wanted}.")
