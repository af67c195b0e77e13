"""The arrays of the online filter, as its kernels take them.

The Gaussian is over z = [w, free parameters, the delay and the lag if they are learned, the last WINDOW true
states, oldest first].
"""

from typing import NamedTuple

import numpy as np

from .._types import Array, Indices
from .basis import Basis
from .tape import Tape

WINDOW = 3

# A sample's row: time, 1 if it starts an episode, then x, u and the tangent planes of untraced functions.
TIME, FRESH, MEASURED = 0, 1, 2

# What a step reports, as bits.
OUTLIER, EMPTY, RESTARTED, LOST, DUE, INVALID = 1, 2, 4, 8, 16, 32

# A step's record: those bits, the RMS innovation, then n each of innovations, their variances and the state's mean,
# then the state's covariance. A longer one goes on with the predicted state's covariance and its WINDOW slopes.
FLAGS, INNOVATION, DETAIL = 0, 1, 2

# Rows of `Field.parameters`, one column for each parameter of the structure.
VALUE, LOWER, UPPER = range(3)

SETTINGS = np.dtype(
    [
        ("states", "i8"),
        ("inputs", "i8"),
        ("head", "i8"),  # How many entries of z come before the states.
        ("held", "i8"),
        ("delay", "f8"),
        ("lag", "f8"),  # The time constant of the actuator.
        ("delay_at", "i8"),  # Where in z the delay is, or 0 if it is not learned.
        ("lag_at", "i8"),
        ("linear", "i8"),  # Whether dx/dt is linear in the weights.
        ("frequency", "f8"),  # The plant's fastest rate, which sets how finely a step is divided.
        ("longest", "f8"),  # A gap of more radians than this restarts the state.
        ("forgetting", "f8"),  # One over the time constant.
    ]
)

STATUS = np.dtype(
    [
        ("count", "i8"),  # Samples taken so far, and so the index of the next row.
        ("first", "i8"),  # The row that began this episode.
        ("fresh", "i8"),  # The next sample begins an episode.
        ("nodes", "i8"),  # How many of the window's states lie on the present smooth branch; 0 if there is no state.
        ("times", "f8", WINDOW),
        ("rough", "i8"),  # The second-order terms mattered at the last look.
        ("owed", "f8"),  # Forgetting not yet applied, in time constants.
        ("forgotten", "f8"),  # Forgetting applied, in time constants.
        ("likelihood", "f8"),
        ("weight", "f8"),  # Running means over recent innovations, each to be divided by this.
        ("power", "f8"),
        ("correlation", "f8"),
        ("spikes", "f8"),
        ("due", "i8"),  # The count at which the caller has work to do.
        ("earliest", "i8"),  # The count from which leaving the region makes work.
        ("patience", "i8"),  # The count from which surprising innovations do.
    ]
)


class Field(NamedTuple):
    """A tape's outputs as functions of x and z. The tape reads [x, parameters, the basis's readings, u, planes]."""

    basis: Basis
    tape: Tape
    parameters: Array
    free: Indices  # Which parameters are in z.
    inputs: int


class Flow(NamedTuple):
    """Scratch for integrating one step. Slopes are with respect to z."""

    small: Array  # (22, max(n, m, 4)): short vectors
    square: Array  # (5, n, n)
    wide: Array  # (7, n, size): slopes of four nodes' dx/dt, of the state, and two spares
    ports: Array  # (n, m): the slope of dx/dt to u


class Filter(NamedTuple):
    """Everything one step reads and writes."""

    settings: np.ndarray  # one SETTINGS
    status: np.ndarray  # one STATUS
    field: Field
    flow: Flow
    sensors: np.ndarray  # n of SENSOR
    vectors: Array  # (7, size + n): see below
    factor: Array  # (size + n, size + n)
    state: Array  # (1 + n, n): the newest state's mean and covariance


# Rows of `Filter.vectors`. The last three are scratch.
MEAN, PRIOR_MEAN, PRIOR_PRECISION, PRIOR_SHARE, POINT, SHIFT, GAIN = range(7)
