"""All that is needed of a `Structure` and an `Estimator` beyond their public interface."""

import numpy as np

from rtmsphs import Estimator, Structure
from rtmsphs._learners.arm.posterior import ArmPosterior
from rtmsphs._learners.filter.forecast import Forecaster
from rtmsphs._learners.filter.posterior import FilterPosterior
from rtmsphs._plants.kinds.arm import Arm
from rtmsphs._plants.kinds.hidden import Hidden
from rtmsphs._plants.structure import kind_of
from rtmsphs._types import Array, Indices


def forecaster(estimator: Estimator) -> Forecaster:
    """The model as it is now, for filtering and predicting other samples. Later learning does not change it."""
    posterior = estimator._posterior()
    assert isinstance(posterior, FilterPosterior)
    return Forecaster(estimator.structure, posterior.filter)


def were_disturbed(estimator: Estimator, samples: Indices) -> np.ndarray:
    """Whether an outside force acted at each of these samples, which must be among the last few thousand."""
    return estimator._were_disturbed(samples)


def stated_torques(estimator: Estimator, motions: Array) -> Array | None:
    """Those of an arm's URDF as it was given, at rows of [q, v, a], unless that states no inertials."""
    posterior = estimator._posterior()
    assert isinstance(posterior, ArmPosterior)
    return posterior.stated_torques(motions)


def measurable_states(structure: Structure) -> int:
    """How many leading states can have a sensor."""
    return kind_of(structure).measured


def energy_states(structure: Structure) -> int:
    """On how many leading states the unknown part of the energy depends."""
    return kind_of(structure).learned


def has_hidden_states(structure: Structure) -> bool:
    """Whether the structure was started from a linear fit, as those of `hidden_structure` are."""
    return isinstance(kind_of(structure), Hidden)


def is_in_radians(structure: Structure) -> bool:
    """Whether all its states are converted from degrees. Of any other structure, only the angles are."""
    return bool(structure.dof) or has_hidden_states(structure)


def is_linear_in_weights(structure: Structure) -> bool:
    """Whether dx/dt is linear in the weights. It is not where the inertia depends on the pose."""
    return kind_of(structure).linear


def is_learned(structure: Structure, option: str) -> bool:
    """Whether the "inertia" or the "friction" is a learned function."""
    return getattr(kind_of(structure), option, "") == "learned"


def arm_of(structure: Structure) -> Arm:
    """The links and joints of a structure that came from a URDF."""
    kind = kind_of(structure)
    assert isinstance(kind, Arm)
    return kind
