"""The arrays of the online filter, as its kernels take them.

The Gaussian is over z = [w, free parameters, the delay, the lag and the dead band if they are learned, the outside
forces, the last WINDOW true states, oldest first].
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rtmsphs._types import Array, Indices

from .basis import Basis
from .bundle import Bundle
from .tape import Tape

WINDOW = 3
REGION = 1.5  # The basis serves this many times the half-width of the states seen.

# A sample's row: time, 1 if it starts an episode, its mark, then x, u and the tangent planes of untraced functions.
TIME, FRESH, MARK, MEASURED = 0, 1, 2, 3

# Why a sample is tracked and not learned from, as bits of its mark and of the filter's mode: an outside force acts, the
# input is not known, the sensors' zeros are being found, or a copy tries out an explanation of a disturbance.
FORCED, UNKNOWN, ZEROING, TRIAL = 1, 2, 4, 8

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
        ("pushed", "i8"),  # The first state whose rate an outside force changes.
        ("head", "i8"),  # How many entries of z are the model's.
        ("window", "i8"),  # Where the states begin.
        ("size", "i8"),
        ("pace", "f8"),  # The usual rate of the motion, in radians.
        ("proof", "f8"),  # Radians of motion without a large innovation, after which a model may raise an alarm.
        ("held", "i8"),
        ("delay", "f8"),
        ("lag", "f8"),  # The time constant of the actuator.
        ("band", "f8"),  # The inputs' dead band.
        ("delay_at", "i8"),  # Where in z the delay is, or 0 if it is not learned.
        ("lag_at", "i8"),
        ("band_at", "i8"),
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
        ("patience", "i8"),  # The count from which large innovations do.
        ("mode", "i8"),
        ("zeroing", "i8"),  # The bit ZEROING or TRIAL, which stays in the mode until Python clears it.
        ("validated", "f8"),  # Half swings that the model has predicted within its tolerance. It takes 1.
        ("trusted", "i8"),  # It has done so at some time.
        ("driven", "i8"),  # Some input has not been 0.
        ("calm", "f8"),  # For how long the forces have been negligible.
        ("blind", "f8"),  # The time up to which an unknown input acts,
        ("blind_at", "i8"),  # and the last row that had one.
    ]
)

AXIS = np.dtype(
    [
        ("usual", "f8"),  # The force that alone would move the plant, in its present pose, as it usually moves.
        ("tolerance", "f8"),  # The share of that which may be the model's own error. Infinite until it has been passed.
        ("stiction", "f8"),  # The force that a joint at rest may bear besides.
        ("pull", "f8"),  # The force that the filter lacks is this over the next,
        ("precision", "f8"),  # which is half of one over its variance.
        ("doubtful", "f8"),  # The pull of readings that were taken for spikes.
        ("squares", "f8"),  # Sums of the powers of that force over the usual one, as far as it was significant.
        ("fourths", "f8"),
    ]
)


def zeros(*shapes: Any) -> list[Any]:
    """Scratch arrays of these shapes."""
    return [np.zeros(shape) for shape in shapes]


@dataclass(frozen=True)
class Field(Bundle):
    """A tape's outputs as functions of x and z. It reads [x, parameters, the basis's readings, u, planes, forces]."""

    basis: Basis
    tape: Tape
    parameters: Array
    free: Indices  # Which parameters are in z.
    inputs: int


@dataclass(frozen=True)
class Reader(Bundle):
    """What a query reads, and its scratch."""

    field: Field
    mean: Array
    factor: Array
    anchors: Array  # Rows of [x, φ(x)]; none unless the tape's output 0 is H.
    rows: Array  # (outputs, head): their slopes to z
    roots: Array  # (outputs, head + learned): a root of their covariance
    missed: Array  # (learned,): the deviation of ∇H that the basis misses


@dataclass(frozen=True)
class Flow(Bundle):
    """Scratch for integrating one step. `size` is the length of z."""

    state: Array  # (n,): the result so far,
    slopes: Array  # (n, size): its slopes to z,
    scatter: Array  # (n, n): and the covariance of its error
    density: Array  # (n,): the variance that this error gains in one unit of time
    times: Array  # (4,): of the row's nodes
    weights: Array  # (4,): of their rates in the row
    rates: Array  # (4, n): a ring of the last nodes' dx/dt,
    rate_slopes: Array  # (4, n, size): and their slopes to z
    by_state: Array  # (n, n): the last node's slopes to x,
    by_input: Array  # (n, m): to u,
    direct: Array  # (n, size): and to z with x held still
    guess: Array  # (n,): where the Newton step starts,
    residual: Array  # (n,): the row's residual there,
    sums: Array  # (n, size): its slopes to z,
    solver: Array  # (n, n): and the inverse of its slopes to the new state
    transition: Array  # (n, n)
    product: Array  # (n, n)

    @staticmethod
    def empty(n: int, m: int, size: int) -> "Flow":
        result, nodes = [n, (n, size), (n, n), n], [4, 4, (4, n), (4, n, size), (n, n), (n, m), (n, size)]
        return Flow(*zeros(*result, *nodes, n, n, (n, size), (n, n), (n, n), (n, n)))


@dataclass(frozen=True)
class Drive(Bundle):
    """Scratch for the input that acts. A line (m, 2) holds each input's value at the time 0, and its rise."""

    now: Array  # (m,): at the last node
    line: Array  # Over the present piece of the step,
    by_delay: Array  # with its slopes to the delay,
    by_lag: Array  # to the lag
    by_band: Array  # and to the dead band.
    command: Array  # (m,): what a lagging actuator is heading for, before the dead band
    gap: Array  # (m,): by how much it falls short,
    gap_by_lag: Array  # (m,): with the slopes of that to the lag
    gap_by_band: Array  # (m,): and to the dead band
    times: Array  # (4,): of the rows that a smooth input is interpolated between,
    chosen: Indices  # (4,): and which they are

    @staticmethod
    def empty(m: int) -> "Drive":
        arrays: list[Any] = [*zeros(m, *[(m, 2)] * 4, m, m, m, m, 4), np.zeros(4, dtype=np.int64)]
        return Drive(*arrays)


@dataclass(frozen=True)
class Filter(Bundle):
    """Everything one step reads and writes."""

    settings: np.ndarray  # one SETTINGS
    status: np.ndarray  # one STATUS
    field: Field
    flow: Flow
    drive: Drive
    sensors: np.ndarray  # n of SENSOR
    axes: np.ndarray  # one AXIS for each force
    signatures: Array  # (forces, size - head + n): see `outside.py`
    vectors: Array  # (7, size + n): see below
    factor: Array  # (size + n, size + n)
    state: Array  # (1 + n, n): the newest state's mean and covariance


# Rows of `Filter.vectors`. The last three are scratch.
MEAN, PRIOR_MEAN, PRIOR_PRECISION, PRIOR_SHARE, POINT, SHIFT, GAIN = range(7)
