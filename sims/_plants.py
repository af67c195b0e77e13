"""The table of plants, and the small ones. Their masses are 1, so momenta equal velocities."""

from collections.abc import Callable
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Parameter, Structure
from rtmsphs._types import Array

from ._mechanisms import cart_pole, rotary_pendulum, two_link_arm
from ._plant import Plant

Curve = Callable[[float], float]


class _Oscillator(Plant):
    """dq/dt = p and dp/dt = -V'(q) - damping · loss(q) · p + u, integrated on floats, which is several times faster."""

    def __init__(
        self,
        name: str,
        potential: Curve,
        slope: Curve,
        damping: float,
        loss: Curve = lambda q: 1.0,
        structure: Structure | None = None,
    ) -> None:
        free_form = Structure(
            J=[[0, 1], [-1, 0]],
            R=lambda x, p: [[0, 0], [0, p["damping"] * loss(x[0])]],
            G=lambda x, p: [[0], [p["gain"]]],
            params={"damping": 0.3, "gain": 0.7},
        )
        super().__init__(
            structure or free_form,
            hamiltonian=lambda x: potential(x[0]) + x[1] ** 2 / 2,
            gradient=lambda x: (slope(x[0]), x[1]),
            params={"damping": damping, "gain": 1.0},
            name=name,
            x0=(1.0, 0.0),
        )
        self._scalars = slope, loss, damping

    def _rate(self, x: Array, t: float, u: list[float]) -> ArrayLike:
        slope, loss, damping = self._scalars
        q, p = x.tolist()
        return p, u[0] - slope(q) - damping * loss(q) * p


def mass_spring(stiffness: float = 1.0, damping: float = 0.0) -> Plant:
    """q'' = -stiffness q - damping q' + u."""
    return _Oscillator("mass-spring", lambda q: stiffness * q * q / 2, lambda q: stiffness * q, damping)


def van_der_pol(damping: float = 1.0) -> Plant:
    """q'' = -q - damping (q² - 1) q' + u. It gains energy where |q| < 1, so it is not passive."""
    return _Oscillator("van-der-pol", lambda q: q * q / 2, lambda q: q, damping, loss=lambda q: q * q - 1)


def duffing(stiffness: float = 1.0, cubic: float = 5.0, damping: float = 0.5) -> Plant:
    """q'' = -stiffness q - cubic q³ - damping q' + u."""
    return _Oscillator(
        "duffing", lambda q: stiffness * q**2 / 2 + cubic * q**4 / 4, lambda q: stiffness * q + cubic * q**3, damping
    )


def pendulum(gravity: float = 5.0, damping: float = 0.2) -> Plant:
    """q'' = -gravity sin q - damping q' + u, with q = 0 hanging. Its structure is mechanical, with q an angle."""
    return _Oscillator(
        "pendulum",
        lambda q: gravity * (1 - np.cos(q)),
        lambda q: gravity * np.sin(q),
        damping,
        structure=Structure.mechanical(angles=[0]),
    )


class _Chain(Plant):
    """See `chain`. The rate is written out because a mechanical structure's matrices are slow to build in Python."""

    def __init__(self, masses: int, stiffness: float, cubic: float, damping: float) -> None:
        stretch = np.eye(masses) - np.eye(masses, k=-1)

        def hamiltonian(x: Array) -> float:
            d, v = stretch @ x[:masses], x[masses:]
            return np.sum(stiffness * d**2 / 2 + cubic * d**4 / 4 + v**2 / 2)

        def gradient(x: Array) -> Array:
            d = stretch @ x[:masses]
            return np.concatenate([(d * (stiffness + cubic * d * d)) @ stretch, x[masses:]])

        truth = {f"damping_{i}_{i}": damping for i in range(masses)} | {f"gain_{masses - 1}_0": 1.0}
        params = truth if masses > 1 else {"damping": damping, "gain": 1.0}
        super().__init__(Structure.mechanical(dof=masses), hamiltonian, gradient, params, name="chain")
        J, R, self._G = self.structure.matrices(self.x0, params)
        self._coupling = J - R

    def _rate(self, x: Array, t: float, u: list[float]) -> ArrayLike:
        return self._coupling @ self._gradient(x) + self._G[:, 0] * u[0]


def chain(masses: int = 6, stiffness: float = 1.0, cubic: float = 1.0, damping: float = 0.1) -> Plant:
    """Damped masses in a row, the first tied to a wall and the last pushed by u. Its structure is mechanical.

    A spring stretched by d pulls with stiffness d + cubic d³.
    """
    if not isinstance(masses, Integral) or masses < 1:
        raise ValueError(f"masses = {masses} is not usable. Give a whole number of 1 or more.")
    return _Chain(masses, stiffness, cubic, damping)


def electromechanical() -> Plant:
    """A voice coil on a hardening spring, with a core that saturates, driven by the voltage u.

    The state is position, momentum and flux, and H = q²/2 + q⁴/4 + p²/2 + φ²/2 + φ⁴/8.
    """
    guesses = {"coupling": 0.7, "damping": 0.3, "resistance": 0.5, "gain": 0.7}
    structure = Structure(
        J=lambda x, p: [[0, 1, 0], [-1, 0, p["coupling"]], [0, -p["coupling"], 0]],
        R=lambda x, p: [[0, 0, 0], [0, p["damping"], 0], [0, 0, p["resistance"]]],
        G=lambda x, p: [[0], [0], [p["gain"]]],
        # Without their signs, the data of a short run also fit a plant whose magnetic energy is upside down.
        params={name: Parameter(guess, lower=0.0) for name, guess in guesses.items()},
    )
    return Plant(
        structure,
        hamiltonian=lambda x: x[0] ** 2 / 2 + x[0] ** 4 / 4 + x[1] ** 2 / 2 + x[2] ** 2 / 2 + x[2] ** 4 / 8,
        gradient=lambda x: (x[0] + x[0] ** 3, x[1], x[2] + x[2] ** 3 / 2),
        params={"coupling": 1.0, "damping": 0.2, "resistance": 0.8, "gain": 1.0},
        name="electromechanical",
        x0=(1.0, 0.0, 0.0),
    )


PLANTS: dict[str, Callable[[], Plant]] = {
    "mass-spring": mass_spring,
    "van-der-pol": van_der_pol,
    "duffing": duffing,
    "pendulum": pendulum,
    "chain": chain,
    "electromechanical": electromechanical,
    "cart-pole": cart_pole,
    "two-link-arm": two_link_arm,
    "rotary-pendulum": rotary_pendulum,
}
