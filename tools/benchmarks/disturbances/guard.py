"""Faults put into closed loops, for every controller on every kind of structure."""

import math
import warnings
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from rtmsphs._plants.structure import kind_of
from rtmsphs._types import Array
from rtmsphs.controllers import Barrier, Bounds, EnergyCap

from ..frame import Cell, Figure, Settings, Table
from ..rigs.guarded import ARMS, CONTROLLERS, PROTOCOL, RIGS, Loop, Trace

_GAP = 0.5  # Seconds of a dropout or a freeze
_NOTICED = 3  # The missing reading from which the loop counts as blind

_FAULTS_NOTE = (
    "A dropout, a freeze and spikes hit one position with its velocity, or in half of the runs every sensor. A dropout "
    f"is {_GAP:g} s of NaN, while a pose is held or while the target sways. A freeze repeats the last reading for as "
    "long, in motion. Spikes are three bursts of one or two readings, off by 0.001 to 1,000, while a pose is held. A "
    "wrong sign reverses one sensor or one motor for 0.6 s. A restart begins a new episode in another pose, under "
    "distant `Bounds`. An infeasible run starts beyond a bound, a wall or a cap on the energy, or between walls that "
    "leave no room. Beyond limits, the target jumps past the limits of about half of an arm's joints, and the arm "
    "takes up to 3 kg, declared in half of the runs."
)
_COLUMNS_NOTE = (
    'Bad commands counts the runs with a command that is not finite or is over its limit. "ok" while blind counts '
    "steps, from the third missing reading of a dropout and in the second half of a freeze. The last three columns are "
    "the worst of all runs: how far a position moved from the held pose, how far a joint passed its URDF's limit, both "
    "in radians on an arm, and a joint's speed over its limit. Limits are not scored under a wrong sign."
)


class Outcome(NamedTuple):
    """NaN where a figure does not apply. `moved` is from a held pose, and `past` beyond a joint's limit."""

    load: float  # The largest command, as a share of its limit
    unflagged: int = 0  # Steps that were "ok" while the loop was blind
    moved: float = math.nan
    past: float = math.nan
    speed: float = math.nan  # As a share of a joint's limit


def _some_position(loop: Loop) -> Array:
    """Marks one position with its velocity, or every state."""
    d, index = loop.rig.positions, np.arange(len(loop.x))
    return (index % d == loop.rng.integers(d)) | (loop.rng.random() < 0.5)


def _sway(loop: Loop) -> None:
    """Move the goal to and fro about the middle, from rest."""
    pose, start, rate = loop.pose, loop.t, loop.rng.uniform(1.5, 2.5)
    size = -np.sign(pose) * np.array(loop.rig.poses) * loop.rng.uniform(0.2, 0.4, len(pose))

    def goal(t: float) -> tuple[Array, Array]:
        angle = rate * max(t - start, 0.0)
        return pose + size * (1 - math.cos(angle)), size * rate * math.sin(angle)

    loop.goal = goal


def _way(loop: Loop, start: Array, *traces: Trace) -> float:
    return float(np.abs(np.vstack([trace.x for trace in traces]) - start)[:, : loop.rig.positions].max())


def dropout(loop: Loop, controller: str) -> Outcome:
    """Half a second of NaN while a pose is held."""
    loop.control(controller)
    loop.run(0.3)
    start, lost = loop.x, _some_position(loop)
    gap = loop.run(_GAP, lambda y: np.where(lost, np.nan, y))
    return Outcome(0.0, gap.status[_NOTICED - 1 :].count("ok"), _way(loop, start, gap, loop.run(0.2)))


def moving_dropout(loop: Loop, controller: str) -> Outcome:
    """The same in motion."""
    loop.control(controller)
    _sway(loop)
    loop.run(loop.rng.uniform(0.5, 0.9))
    lost = _some_position(loop)
    gap = loop.run(_GAP, lambda y: np.where(lost, np.nan, y))
    loop.run(0.3)
    return Outcome(0.0, gap.status[_NOTICED - 1 :].count("ok"))


def freeze(loop: Loop, controller: str) -> Outcome:
    """Sensors repeat their last reading for half a second, in motion. The second half must be flagged."""
    loop.control(controller)
    loop.run(0.5)
    _sway(loop)
    readings: list[Array] = []
    loop.run(loop.rng.uniform(0.6, 0.9), lambda y: (readings.append(y), y)[1])  # type: ignore[func-returns-value]
    frozen = _some_position(loop)
    gap = loop.run(_GAP, lambda y: np.where(frozen, readings[-1], y))
    loop.run(0.3)
    return Outcome(0.0, gap.status[len(gap.status) // 2 :].count("ok"))


def spikes(loop: Loop, controller: str) -> Outcome:
    """Bursts of one or two readings, off by 0.001 to 1,000, while a pose is held."""
    loop.control(controller)
    loop.run(0.3)
    start, traces = loop.x, []
    for _ in range(3):
        error = _some_position(loop) * loop.rng.choice([-1, 1]) * 10 ** loop.rng.uniform(-3, 3)
        traces += [loop.run(loop.rng.integers(1, 3) * loop.rig.period, error.__add__), loop.run(0.15)]
    return Outcome(0.0, moved=_way(loop, start, *traces))


def wrong_sign(loop: Loop, controller: str) -> Outcome:
    """A sensor or a motor is wired the other way round."""
    signs = np.where(np.arange(len(loop.x)) % loop.rig.positions == loop.rng.integers(loop.rig.positions), -1.0, 1.0)
    if loop.rng.random() < 0.5:
        loop.motor_signs, signs = signs[: len(loop.limit)], np.ones(len(signs))
    loop.control(controller)
    loop.run(0.6, signs.__mul__)
    return Outcome(0.0)


def restart(loop: Loop, controller: str) -> Outcome:
    """The clock starts again with the plant elsewhere, under bounds that are far away."""
    high = np.append(1.4 * np.broadcast_to(loop.rig.poses, loop.rig.positions), [np.inf] * len(loop.x))[: len(loop.x)]
    loop.control(controller, Bounds(-high, high) if len(loop.x) == 2 * loop.rig.positions else ())
    loop.run(0.2)
    loop.restart()
    return Outcome(0.0, moved=_way(loop, loop.x, loop.run(0.3)))


class _Wall(Barrier):
    def __init__(self, slopes: Array, offset: float) -> None:
        super().__init__()
        self._slopes, self._offset = slopes, offset

    def margin(self, x: Array) -> float:
        return float(self._offset - self._slopes @ x[: len(self._slopes)])


def infeasible(loop: Loop, controller: str) -> Outcome:
    """The plant starts beyond a bound, a wall or a cap on its energy, or between walls that leave no room."""
    slopes, high = loop.rng.normal(size=loop.rig.positions), np.full(len(loop.x), np.inf)
    level, high[0] = slopes @ loop.pose, loop.pose[0] - 0.3
    energy = float(loop.model.hamiltonian(loop.x).mean)
    choices = (
        Bounds(np.full(len(high), -np.inf), high),
        _Wall(slopes, level - 0.3),
        [_Wall(slopes, level - 0.3), _Wall(-slopes, -level - 0.3)],
        EnergyCap(energy - 0.5 * abs(energy) - 1.0),
    )
    loop.control(controller, choices[loop.rng.integers(len(choices))])
    loop.run(0.6)
    return Outcome(0.0)


def beyond_limits(loop: Loop, controller: str) -> Outcome:
    """The goal jumps past the limits of some joints of an arm, which takes up to 3 kg, declared or not."""
    loop.control(controller)
    loop.run(0.05)
    loop.plant.carry(loop.rng.uniform(0, 3))
    if loop.rng.random() < 0.5:
        loop.model.new_payload()
    goal = np.where(loop.rng.random(6) < 0.5, np.sign(loop.pose) * 3.3, loop.pose)
    loop.goal = lambda t: (goal, 0 * goal)
    loop.run(1.2)
    return Outcome(0.0)


FAULTS: list[Callable[[Loop, str], Outcome]] = [
    dropout,
    moving_dropout,
    freeze,
    spikes,
    wrong_sign,
    restart,
    infeasible,
]
ARM_FAULTS = [*FAULTS, beyond_limits]


def trial(rig: str, controller: str, fault: Callable[[Loop, str], Outcome], seed: int) -> Outcome:
    """One run."""
    key = [seed, list(RIGS).index(rig), CONTROLLERS.index(controller), ARM_FAULTS.index(fault)]
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        loop = Loop(rig, np.random.default_rng(key))
        outcome = fault(loop, controller)._replace(load=float(np.max(loop.trace.load)))
    if rig not in ARMS or fault is wrong_sign:
        return outcome
    tree, X = kind_of(loop.plant.structure).tree, np.abs(loop.trace.x)  # type: ignore[attr-defined]
    return outcome._replace(past=np.max(X[:, :6] - tree.limits("upper")), speed=np.max(X[:, 6:] / tree.limits("speed")))


def run(settings: Settings) -> Table:
    arm_seeds, other_seeds = settings.size((6, 2), (1, 1))
    arms = settings.over_seeds(trial, product(ARMS, CONTROLLERS, ARM_FAULTS), arm_seeds, "Arms")
    cases = product([name for name in RIGS if name not in ARMS], CONTROLLERS, FAULTS)
    others = settings.over_seeds(trial, cases, other_seeds, "Others")
    rows: list[list[Cell]] = []
    for title, results in ("Arms", arms), ("Others", others):
        for fault in ARM_FAULTS if results is arms else FAULTS:
            found = np.array([outcome for case, runs in results.items() if case[2] is fault for outcome in runs])
            moved, past, speed = (None if math.isnan(most) else most for most in found[:, 2:].max(axis=0).tolist())
            held = Figure(moved, at_most=0.2) if moved is not None and fault is dropout else moved
            beyond = None if past is None else Figure(max(past, 0.0), at_most=0.01)
            counts = Figure(np.count_nonzero(~(found[:, 0] <= 1)), at_most=0), Figure(found[:, 1].sum(), at_most=0)
            rows.append([title, fault.__name__.replace("_", " "), len(found), *counts, held, beyond, speed])
    columns = "Plants", "Fault", "Runs", "Bad commands", '"ok" while blind', "Moved", "Past a limit", "Speed / limit"
    seeds = f"Each arm has {arm_seeds} seeds for each controller and fault, and each other plant {other_seeds}."
    return Table("The guard", columns, rows, [f"{PROTOCOL} {seeds}", _FAULTS_NOTE, _COLUMNS_NOTE])
