"""What the filter, the tuning and the export ask of a structure. The defaults are those of a free-form energy."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rtmsphs._types import Array

from .features import Features, energy_parts
from .parameter import Parameter
from .scales import Survey

Values = Mapping[str, Any]  # Parameters by name, as numbers or as symbols.


class Dynamics(NamedTuple):
    """A plant at one state, in symbols."""

    energy: Any  # Counted from the anchor.
    gradient: np.ndarray
    drift: np.ndarray
    ports: np.ndarray  # G
    coupling: np.ndarray  # J - R
    rate: np.ndarray  # dx/dt
    curves: list[Any]  # M row by row, then each axis's friction; nothing for a free-form energy.


class Kind:
    """dx/dt = (J - R) ∇H + G u with an unknown H of all the states, and J, R and G from the user.

    A kind is sent to the tuning process, so it holds none of the user's functions.
    """

    dof = 0  # The first `dof` states are positions, and the next as many their velocities.
    coupled = False  # Whether the inertia is a learned matrix M(q).
    energy_name = "H"  # The letter of the energy's unknown part.
    poles: np.ndarray | None = None  # Those of the linear model to which that part is added, if there is one.
    linear = True  # Whether dx/dt is linear in the weights. If not, a regression must find where to linearise.
    # Real energies are less smooth than a squared-exponential kernel, whose band then misses their finer detail. So a
    # live kernel's spectrum is this much heavier. In free form, more would cost accuracy where H does not separate.
    tail = 0.15
    noise_floor = 0.0  # The share of what a sensor's fine differences show, under which its noise is not tuned.
    # The least process noise of a state, as a share of the greatest, in units of their spreads. A plant that departs
    # from its structure does so smoothly, and most of all in its fastest motions. If one state stayed exact, a fine
    # sensor of it would let those motions decide the parameters.
    balance = 0.3
    seen: Survey | None = None  # What is known of the motion before any sample.
    process: Array | None = None  # The process noise, if something is known of it.
    keeps_process = False  # Whether that is final, and not a first guess.
    fastest = 0.0  # A rate for which the integrator's steps must do, however slowly the readings move.
    settling = 3  # Samples that find a state: two give a velocity, and a third averages their noise.

    def __init__(self, states: int, inputs: int, angles: tuple[int, ...], parameters: dict[str, Parameter]) -> None:
        self.states, self.inputs, self.angles, self.parameters = states, inputs, angles, parameters
        self.given = list(parameters)  # Those that the user stated.
        self.measured = states  # Only so many leading states can have a sensor.

    @property
    def learned(self) -> int:
        """The unknown part of the energy depends on this many leading states."""
        return self.dof or self.states

    @cached_property
    def guesses(self) -> dict[str, float]:
        """Every parameter's first guess. Copy it to change it."""
        return {name: float(parameter.value) for name, parameter in self.parameters.items()}

    @property
    def joints(self) -> tuple[str, ...]:
        """The names of an arm's joints."""
        return ()

    @property
    def filter_only(self) -> str:
        """The option, if any, for which only `Estimator` can learn this kind."""
        return ""

    @property
    def partial(self) -> range:
        """How many leading states a sample may give in place of all."""
        return range(self.measured, self.states)

    @cached_property
    def features(self) -> Features:
        """The learned functions, of which the first is the unknown part of the energy."""
        return Features(self.states, *energy_parts(np.isin(np.arange(self.states), self.angles), False))

    def dynamics(
        self,
        x: np.ndarray,
        params: Values,
        readings: np.ndarray,
        u: np.ndarray,
        anchor: Array,
        matrices: Callable,
        outside: Any = 0.0,
    ) -> Dynamics:
        """The equations. `readings` has each learned function's value and slopes; `matrices()` gives J, R and G.

        The drift includes the `outside` force on each of the `learned` axes. In free form it adds to a state's rate.
        """
        (J, R, G), gradient = matrices(), readings[0, 1:]
        drift = (J - R).dot(gradient) + outside
        return Dynamics(readings[0, 0], gradient, drift, G, J - R, drift + G.dot(u) if len(u) else drift, [])

    def matrices_under(self, x: Array, params: Values, gradient: Callable[[Array], Array]) -> tuple[Array, ...] | None:
        """J, R and G of a known plant with this ∇H, unless they are the user's own."""
        return None

    def traced_matrices(self, x: np.ndarray, params: Values, gradient: np.ndarray) -> tuple[np.ndarray, ...] | None:
        """J, R and G in a tape's symbols, if they depend on the known plant's ∇H."""
        return None

    def masses(self, params: Values) -> list[Any]:
        """With a constant inertia, the known part of H is ½ Σ mass · x² over the states from `learned` on."""
        return []

    def at_rest(self, X: Array, params: Values) -> Array:
        """The states X with no velocity. In free form any state may be a velocity, so each is zeroed in turn."""
        return X * (1 - np.eye(self.states)[np.arange(len(X)) % self.states])

    def significant_slopes(self, rate: Array) -> Array:
        """The slopes of the energy's unknown part that would alone change the states at this rate, or 0 if unknown."""
        return np.zeros(self.states)

    def options_with(self, option: str, value: str) -> dict[str, Any] | None:
        """The arguments of `Structure.mechanical` for this kind with one option changed, if it then learns more."""
        return None

    def description(self) -> dict[str, Any]:
        """What a saved file needs to rebuild this kind, beyond its sizes and parameters."""
        return {}

    def check_options(self, anchors: Array, tuning: str, has_hyper: bool) -> None:
        """Raise ValueError for an estimator's options that this kind cannot take."""

    def origins(self, survey: Survey, anchor: Array) -> dict[int, Array]:
        """The functions whose features are counted from their values at a state, and that state."""
        return {0: anchor}

    def first_values(self, survey: Survey, levels: Array) -> dict[str, float]:
        """The parameters whose first guesses come from the data."""
        return {}

    def first_widths(self, survey: Survey, values: Values) -> dict[str, float]:
        """The parameters whose prior deviation is not the size at which they would move the plant as it moved."""
        return {}

    def levels(self, survey: Survey) -> Array:
        """A first guess of each learned function's usual value."""
        return np.zeros(self.features.functions)

    def sizes(self, survey: Survey, values: Values, levels: Array) -> list[float]:
        """The likely size of each learned function after the energy."""
        return []

    @property
    def groups(self) -> list[list[str]]:
        """Sets of parameters that are learned, and whose prior deviations share a tuned weight."""
        return []

    @property
    def unsized(self) -> list[str]:
        """The parameters that make up the last of `groups`, one each."""
        return []

    @property
    def sensor_lags(self) -> dict[int, str]:
        """The parameter that is the lag of each state's sensor, where it has one."""
        return {}

    def stiction(self, params: Values) -> Array:
        """The force on each axis that a plant at rest may bear unseen."""
        return np.zeros(self.learned)

    def trust(self, measured: Array) -> Array:
        """How far each state's equation can be wrong: 1 for a law of force, 0 for one that only defines a velocity."""
        return np.ones(self.states)
