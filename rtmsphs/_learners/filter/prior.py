"""The prior over the learned functions and the parameters, stated in the survey's scales."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import expit

from rtmsphs._kernels.basis import Basis, evaluate_many
from rtmsphs._kernels.planes import load_tangents
from rtmsphs._kernels.tape import sweep
from rtmsphs._plants.actuation import Actuation
from rtmsphs._plants.kinds.scales import Survey
from rtmsphs._types import Array, Indices

from .setup import Setup

_ACTIVE = -1.2  # The offset over which a kernel counts as asked for by the data, and gets its kind's heavier spectrum.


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
    lag: float
    kept: Indices  # The features that the filter holds.
    weights: Array  # Their prior means.
    unresolved: float = 1.0  # The share of the basis's missed variance that the data leave possible.
    tuned: int = 0  # How many samples there were when the noise was last chosen.
    tail: float = 0.0  # How heavy a live kernel's spectrum is. The designs of version 1 have none.
    missing: Array | None = None  # The variance of each state's drift that comes of what the structure lacks.
    unexplained: float = 0.0  # The size of that, as a share of the state's rate of change.
    lacks: list[str] = field(default_factory=list)  # The suspects that account for it, the likeliest first.
    examined: int = 0  # How many samples there were when these three were found.
    trials: dict[str, Array] = field(default_factory=dict)  # How the suspects' options did: see `advice.trials`.
    dead_band: float = 0.0

    @staticmethod
    def restore(tree: dict[str, Any]) -> "Design":
        """The inverse of `asdict`."""
        sizes = tree["scales"]
        return Design(**{**tree, "scales": Scales(**{**sizes, "survey": Survey(**sizes["survey"])})})

    @property
    def actuation(self) -> Actuation:
        """The delay, the lag and the dead band: as given, or the prior's mean."""
        return Actuation(self.delay, self.lag, self.dead_band)

    def actuated(self, actuation: Actuation) -> "Design":
        """The same design with another `actuation`."""
        return replace(self, delay=actuation.delay, lag=actuation.lag, dead_band=actuation.dead_band)

    def resurveyed(self, survey: Survey) -> "Design":
        """The same for the region and the pace of a later survey. The features are counted from the calibration."""
        survey = replace(survey, calibration=self.scales.survey.calibration)
        return replace(self, scales=replace(self.scales, survey=survey))

    def with_noise_of(self, other: "Design") -> "Design":
        """The same under another design's sensor and process noise."""
        return replace(self, noise=other.noise, redundancy=other.redundancy, process=other.process)

    def walk(self, balance: float) -> Array:
        """The process noise that the filter uses: none under the share `balance` of the greatest, in spreads."""
        spread = self.scales.survey.spread
        return np.maximum(self.process, balance * spread * np.max(self.process / spread))


def scales(setup: Setup, survey: Survey, planes: Array, levels: Array | None = None) -> Scales:
    """Size each part of the model, and each parameter, so that it alone could move the plant as it was seen to move.

    `levels` holds each learned function's usual value, if more is known of them than the survey tells.
    """
    kind, d, features, names = setup.kind, setup.learned, setup.features, setup.program.names
    levels = kind.levels(survey) if levels is None else levels
    guesses = {name: p.value for name, p in kind.parameters.items()} | kind.first_values(survey, levels)
    values, count = np.array(list(guesses.values()), dtype=float), len(names)

    force = _natural_size(_slopes(setup, survey, values, levels, np.zeros(d), planes)[:, count + 1 :], survey.rate)
    energy = force * np.where(setup.angles[:d], 1 / np.minimum(survey.spread[:d], 1.0), survey.spread[:d])
    energy = np.where(energy > 0, energy, energy.max() or 1.0)
    natural = _natural_size(_slopes(setup, survey, values, levels, force, planes)[:, :count], survey.rate)
    usual, own = np.maximum(np.abs(values), natural), kind.first_widths(survey, guesses)
    widths = [
        own.get(name, p.std or width or 1.0) for name, p, width in zip(names, setup.parameters, usual, strict=True)
    ]

    plus, minus = features.coordinates[:, :2].T
    logarithms = np.log(np.minimum(energy[plus % d], energy[np.where(minus < 0, plus, minus) % d]))
    sizes = np.array([np.nan, *kind.sizes(survey, guesses, levels)])[features.function]
    shared = np.exp(features.members @ logarithms / features.members.sum(axis=1))
    deviations = features.part_size[features.part] * np.where(features.function == 0, shared, sizes)
    # A constant part of the input looks like a tilt of H, so the linear terms must be free to cancel it.
    deviations[features.linear] *= 1.0 + survey.input_offset
    return Scales(survey, *features.region(survey), deviations, values, np.array(widths, dtype=float))


def first_process_noise(setup: Setup, seen: Survey) -> Array:
    """With this much the filter is near a plain regression, which cannot diverge. A fixed one takes its place."""
    if setup.hyper is not None and setup.tuning == "off":
        return setup.hyper.process
    if setup.kind.process is not None:
        return setup.kind.process
    return 0.05 * seen.rate / np.sqrt(seen.frequency) * setup.kind.trust(seen.measured)


def first_design(setup: Setup, sizes: Scales) -> Design:
    """A cautious start."""
    seen, features = sizes.survey, setup.features
    noise = seen.noise if setup.hyper is None else setup.hyper.noise
    noise = noise if setup.noise is None else setup.noise
    likeliest = np.lexsort((features.terms[:, 0], features.rarity[features.part]))
    kept = np.sort(likeliest[features.reserve[features.part[likeliest]]][: features.most])
    offsets, (delay, lag, dead_band) = _first_offsets(setup, sizes), setup.actuation
    return Design(
        sizes,
        offsets,
        noise,
        np.ones(len(noise)),
        first_process_noise(setup, seen),
        max(seen.frequency, setup.kind.fastest),
        delay,
        lag,
        kept,
        features.mean[kept],
        tail=setup.kind.tail,
        dead_band=dead_band,
    )


def _first_offsets(setup: Setup, sizes: Scales) -> Array:
    """Where tuning starts: at the user's `hyper` if there is one."""
    features = setup.features
    offsets = np.zeros(setup.weights + features.lengthscale.max() + 1)
    if setup.hyper is not None:
        signal = setup.hyper.signal / np.sqrt(len(features.leaders))
        offsets[features.kernels] = np.log(signal / sizes.deviations[features.leaders])
        offsets[setup.weights + features.lengthscale[: setup.learned]] = np.log(
            setup.hyper.lengthscales / sizes.spread[: setup.learned]
        )
    return offsets


def basis(setup: Setup, design: Design) -> Basis:
    """The design's features."""
    features, sizes, offsets = setup.features, design.scales, design.offsets
    tuned = np.exp(offsets[setup.weights + features.lengthscale])
    lengthscales = sizes.spread * np.where(features.given_lengthscale > 0, features.given_lengthscale, tuned)
    if setup.tuning == "off" and setup.hyper is not None:
        lengthscales[: setup.learned] = setup.hyper.lengthscales
    deviations = sizes.deviations * np.exp(offsets[features.part])
    tails = design.tail * expit(offsets[features.part] - _ACTIVE) if design.tail else None
    functions = features.basis(sizes.centre, sizes.spread, lengthscales, deviations, design.kept, tails)
    origins = setup.kind.origins(sizes.survey, setup.anchor_states[0])
    for function, values in zip(origins, features_at(functions, np.array(list(origins.values())))[:, 0], strict=True):
        span = slice(*functions.spans[function : function + 2])
        functions.scale[2, span] = values[span]
    return functions


def moments(setup: Setup, design: Design) -> tuple[Array, Array]:
    """The prior's mean and deviation for each entry of z's head."""
    sizes, actuation = design.scales, design.actuation
    mean = np.concatenate([design.weights, sizes.values[setup.free], np.array(actuation)[setup.learns]])
    widths = np.append(sizes.widths[setup.free], actuation.widths(sizes.survey)[setup.learns])
    weights = np.exp(np.append(design.offsets[: setup.weights], 0.0))[setup.weight[setup.features.count :]]
    return mean, np.append(np.ones(len(design.kept)), widths * weights)


def features_at(functions: Basis, X: Array) -> Array:
    """φ and ∇φ at each state, (N, 1 + d, F)."""
    out = np.empty((len(X), *functions.features.shape))
    evaluate_many(functions, np.ascontiguousarray(X), out)
    return out


def _slopes(setup: Setup, survey: Survey, values: Array, levels: Array, force: Array, planes: Array) -> Array:
    """The RMS slopes of dx/dt to [the parameters, the learned part of H and ∇H], over typical states and inputs."""
    tape, n, d = setup.program.flow.copy(), setup.states, len(force)
    readings = np.zeros((len(levels), 1 + setup.features.reach))
    readings[:, 0], point = levels, n + len(values)
    end = point + readings.size + setup.inputs
    if len(planes):
        load_tangents(tape, end, point, planes, planes, 0.0)
    states = survey.support[:: len(survey.support) // 8]
    slopes = np.zeros((len(states), n, len(tape.registers[0])))
    for k, x in enumerate(states):
        readings[0, 1 : 1 + d] = force * np.where((k >> np.arange(d) % 3) & 1, 1.0, -1.0)
        tape.registers[0, :end] = np.concatenate([x, values, readings.ravel(), survey.input_spread])
        sweep(tape, slopes[k])
    slopes = slopes[..., n : point + 1 + d]
    return np.sqrt(np.mean(np.where(np.abs(slopes) < 1e150, slopes, 0.0) ** 2, axis=0))


def _natural_size(slopes: Array, rate: Array) -> Array:
    """For each column, the size at which it first moves some state at that state's rate; 0 if it moves none."""
    effect = np.max(slopes / rate[:, None], axis=0)
    return 1.0 / np.where(effect > 1e-100, effect, np.inf)
