"""The prior over H and the parameters, stated in the survey's scales."""

from dataclasses import dataclass

import numpy as np

from .._kernels.basis import Basis, evaluate_many
from .._kernels.planes import load_tangents
from .._kernels.tape import forward, reverse
from .._mechanical import SLIP
from .._types import Array
from .setup import Setup
from .survey import Survey

_CALIBRATION = 0.003  # The likely relative error of a velocity sensor's unit and zero, and its lag in radians.
_BALANCE = 0.3  # The least process noise of a state, as a share of the greatest.
_SLIP = 0.02  # Dry friction changes sign over this share of the velocity's spread.


@dataclass(frozen=True)
class Scales:
    """The sizes that a survey implies for the coordinates of H, for its features and for the parameters."""

    survey: Survey
    centre: Array
    spread: Array
    deviations: Array  # Of each feature's part, before tuning.
    values: Array  # Every parameter's prior mean.
    widths: Array  # And its prior deviation.


@dataclass(frozen=True)
class Design:
    """All that the tuner chooses."""

    scales: Scales
    offsets: Array  # The logarithms of each weight and then of each length-scale, over their untuned values.
    noise: Array
    redundancy: Array  # How many of a sensor's samples are worth one with an independent error.
    process: Array
    frequency: float
    delay: float
    unresolved: float = 1.0  # The share of the basis's missed variance that the data leave possible.

    @property
    def walk(self) -> Array:
        """The process noise that the filter uses: no state's is far below another's, in units of their spreads.

        A plant that departs from its structure does so smoothly, and most of all in its fastest motions. If one state
        stayed exact, a fine sensor of it would let those motions decide the parameters.
        """
        spread = self.scales.survey.spread
        return np.maximum(self.process, _BALANCE * spread * np.max(self.process / spread))


def scales(setup: Setup, survey: Survey, planes: Array) -> Scales:
    """Size each part of H, and each parameter, so that it alone could move the plant as fast as it was seen to move."""
    d, features, names = setup.learned, setup.features, setup.program.names
    values = np.array([p.value for p in setup.parameters], dtype=float)
    if setup.mechanical:
        values[names.index(SLIP)] = _SLIP * survey.spread[d:].min()
        values[setup.calibration[:2]] = survey.calibration
        for i in range(1, d):
            # Inertias are taken as equal unless the speeds differ so much that the units must.
            ratio = (survey.spread[d + i] / survey.spread[d]) ** 2
            if f"inverse_inertia_{i}" not in setup.given and not 1e-4 < ratio < 1e4:
                values[names.index(f"inverse_inertia_{i}")] = ratio

    count = len(values)
    force = _natural_size(_slopes(setup, survey, values, np.zeros(d), planes)[:, count:], survey.rate)
    energy = force * np.where(setup.angles[:d], 1 / np.minimum(survey.spread[:d], 1.0), survey.spread[:d])
    energy = np.where(energy > 0, energy, energy.max() or 1.0)
    natural = _natural_size(_slopes(setup, survey, values, force, planes)[:, :count], survey.rate)
    widths = np.maximum(np.abs(values), natural)
    widths = np.array([p.std or width or 1.0 for p, width in zip(setup.parameters, widths, strict=True)])
    if setup.mechanical:
        doubt = np.where(survey.measured[:d] * survey.measured[d:] > 0, _CALIBRATION, 1e-12)
        widths[setup.calibration] = doubt * np.array(
            [survey.calibration[0], survey.spread[d:], np.full(d, 1 / survey.frequency)]
        )
        for i, name in enumerate(names):
            if name.startswith("inverse_inertia") and not setup.parameters[i].std:
                widths[i] = values[i]

    plus, minus = features.coordinates[d:, 0], features.coordinates[d:, 1]
    links = survey.support[:, plus] - survey.support[:, minus]
    stretch = np.maximum(np.ptp(links, axis=0) / 2, 0.05 * (survey.spread[plus] + survey.spread[minus]))
    centre = np.concatenate([survey.centre[:d], (links.max(axis=0) + links.min(axis=0)) / 2])
    spread = np.where(features.angular, 1.0, np.concatenate([survey.spread[:d], stretch]))
    logarithms = np.log(np.concatenate([energy, np.minimum(energy[plus], energy[minus])]))
    deviations = features.part_size[features.part] * np.exp(
        features.members @ logarithms / features.members.sum(axis=1)
    )
    # A constant part of the input looks like a tilt of H, so the linear terms must be free to cancel it.
    deviations[features.linear] *= 1.0 + survey.input_offset
    return Scales(survey, centre, spread, deviations, values, widths)


def first_offsets(setup: Setup, sizes: Scales) -> Array:
    """Where tuning starts: at the user's `hyper` if there is one."""
    features = setup.features
    parts = len(features.part_size)
    offsets = np.zeros(setup.weights + features.lengthscale.max() + 1)
    if setup.hyper is not None:
        signal = setup.hyper.signal / np.sqrt(len(features.leaders))
        offsets[features.first_kernel : parts] = np.log(signal / sizes.deviations[features.leaders])
        offsets[setup.weights + features.lengthscale[: setup.learned]] = np.log(
            setup.hyper.lengthscales / sizes.spread[: setup.learned]
        )
    return offsets


def basis(setup: Setup, sizes: Scales, offsets: Array) -> Basis:
    """The basis at the given offsets."""
    features = setup.features
    lengthscales = sizes.spread * np.exp(offsets[setup.weights + features.lengthscale])
    if setup.tuning == "off" and setup.hyper is not None:
        lengthscales[: setup.learned] = setup.hyper.lengthscales
    return features.basis(sizes.centre, sizes.spread, lengthscales, sizes.deviations * np.exp(offsets[features.part]))


def moments(setup: Setup, design: Design, offsets: Array) -> tuple[Array, Array]:
    """The prior's mean and deviation for each entry of z's head."""
    sizes, count = design.scales, setup.features.count
    mean = np.concatenate([np.zeros(count), sizes.values[setup.free], [design.delay] * setup.learn_delay])
    widths = np.append(sizes.widths[setup.free], [max(sizes.survey.step, 0.3 * design.delay)] * setup.learn_delay)
    weights = np.exp(np.append(offsets[: setup.weights], 0.0))[setup.weight[count:]]
    return mean, np.append(np.ones(count), widths * weights)


def features_at(functions: Basis, X: Array) -> Array:
    """φ and ∇φ at each state, (N, 1 + d, F)."""
    out = np.empty((len(X), *functions.features.shape))
    evaluate_many(functions, np.ascontiguousarray(X), out)
    return out


def _slopes(setup: Setup, survey: Survey, values: Array, force: Array, planes: Array) -> Array:
    """The RMS slopes of dx/dt to [the parameters, the learned part of ∇H], over typical states, forces and inputs."""
    tape, n = setup.program.flow.copy(), setup.states
    point, ports = n + len(values), n + len(values) + len(force)
    if len(planes):
        load_tangents(tape, ports + setup.inputs, point, planes, planes, 0.0)
    states = survey.support[:: len(survey.support) // 8]
    slopes = np.zeros((len(states), n, ports - n))
    for k, x in enumerate(states):
        signs = np.where((k >> np.arange(len(force)) % 3) & 1, 1.0, -1.0)
        tape.registers[0, : ports + setup.inputs] = np.concatenate([x, values, force * signs, survey.input_spread])
        forward(tape)
        for i in range(n):
            reverse(tape, i)
            slopes[k, i] = tape.registers[3, n:ports]
    return np.sqrt(np.mean(np.where(np.abs(slopes) < 1e150, slopes, 0.0) ** 2, axis=0))


def _natural_size(slopes: Array, rate: Array) -> Array:
    """For each column, the size at which it first moves some state at that state's rate; 0 if it moves none."""
    effect = np.max(slopes / rate[:, None], axis=0)
    return 1.0 / np.where(effect > 1e-100, effect, np.inf)
