"""An arm's step: from samples to nodes of the inverse dynamics, to the outside force, and to windowed rows.

Samples are averaged in bins of a few milliseconds. Three bins give a node: q, v, a and the torque, all smoothed alike.
A Hann window over the nodes undoes the differences again, by summation by parts. So its row is the balance of momentum
over the window, in which the encoders' noise has all but cancelled.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rtmsphs._types import Array, Indices

from .advance import HUGE
from .bundle import Bundle
from .factor import project
from .impulse import VALUE, impulse, mean_inputs
from .jit import inner, kernel
from .joints import JOINT, LONGEST_GAP, NOISE, SPIKE, begin, is_spike, publish, track, verdict
from .lanes import add, assign, dot, shear
from .layout import DUE, EMPTY, FLAGS, FORCED, FRESH, INNOVATION, INVALID, LOST, MARK, MEASURED, TIME, UNKNOWN, Drive
from .sight import UNWATCHED, Sight, close, is_frozen, note
from .tape import Tape, forward

# A row has the regressor and then these. STILL is 1 for a joint at rest, which can bear any force up to its friction.
TORQUE, POSITION, VELOCITY, ACCELERATION, STILL = range(-5, 0)
EXTRA = 5
# The tables of rows: three windows, and a node with the three stages of a low-pass filter behind it.
RISING, FALLING, FINISHED, NODE, FILTERED = 0, 1, 2, 3, 6
HOP = 0.1  # Seconds from one window to the next, which is half of each

PROGRESS = np.dtype(
    [
        ("held", "i8"),
        ("coulomb", "i8"),  # Where the joints' dry frictions are among the weights
        ("count", "i8"),
        ("first", "i8"),  # The sample that began this episode
        ("fresh", "i8"),  # Whether the next sample starts an episode
        ("time", "f8"),
        ("step", "f8"),  # The usual time between samples
        ("origin", "f8"),  # The time from which the bins are counted
        ("opened", "f8"),  # When the present bin was
        ("binned", "f8"),  # Its samples
        ("bins", "i8"),  # How many follow each other without a gap
        ("age", "f8"),  # Seconds of nodes since the load last changed
        ("phase", "f8"),  # Of the rising window, from 0 to 1
        ("rising", "f8"),  # Seconds in each window so far
        ("falling", "f8"),
        ("finished", "f8"),  # Those in the one that has just ended, or 0
        ("spoiled", "i8"),  # How many more windows lack samples or bear an outside force
        ("validated", "f8"),  # Radians since the last large residual, until they are enough to open the gate
        ("disturbed", "i8"),
        ("travel", "f8"),  # Radians that it has gone under the present force
    ]
)

_SHORTEST, _LONGEST = 0.0045, 0.025  # Seconds in a bin. It is as long as it takes to know the speed to:
_SPEED_NOISE = 0.02  # rad/s
_AT_REST = 0.03  # rad/s
_SMOOTHING = 0.007  # Seconds: the time constant of each stage. With fewer, the encoders' noise would decide.
_ALARM, _CALM = 4.5, 3.0  # Standard deviations of the force at which the alarm comes and goes
_STICTION = 1.5  # Dry frictions that a joint at rest may bear unseen
_INFLATION = 9.0  # On the weights' variance. Where a real arm's model extrapolates, its errors have heavy tails.
PROOF, _BRISK = 3.0, 1.5  # Radians without a large residual before any alarm, and the most that a second counts for
_MEMORY = 20.0  # Seconds of motion over which the usual residual is taken


@dataclass(frozen=True)
class Regressor(Bundle):
    """A tape whose outputs are the entries of a matrix that are not always zero, with their rows and columns."""

    tape: Tape
    places: Indices


@dataclass(frozen=True)
class Follower(Bundle):
    """All that changes with an arm's samples. `root` is an upper-triangular root of the weights' covariance."""

    regressor: Regressor
    progress: np.ndarray
    joints: np.ndarray
    motion: Array  # (d, 4, 3): each joint's [q, v, a], then their covariance
    sensors: Array  # (d, 2, 7): see `joints.py`
    bins: Array  # (4, 1 + 2 d): the last three bins' mean time, positions and impulses, then the present one's sums
    rows: Array  # (7, d, size + EXTRA)
    mean: Array
    root: Array
    work: Array  # (d, size)
    actuation: Array  # (5,): the delay, the lag and the dead band, then the span of time that `pulse` is for
    pulse: Array  # (4, d): the last step's impulse and its slopes
    slopes: Array  # (L, d): the summed slopes of the impulses to each entry that is learned. `bins` ends with them.
    learned: Indices  # (L,): those entries, whose weights are the last
    drive: Drive

    @staticmethod
    def empty(regressor: Regressor, d: int, size: int, learned: Indices) -> "Follower":
        """For so many joints and weights."""
        shapes = (d, 4, 3), (d, 2, SPIKE + 1), (4, 1 + (2 + len(learned)) * d), (FILTERED + 1, d, size + EXTRA)
        more = (size,), (size, size), (d, size), (5,), (4, d), (len(learned), d)
        arrays: list[Any] = [*(np.zeros(shape) for shape in (*shapes, *more)), learned, Drive.empty(d)]
        return Follower(regressor, np.zeros(1, dtype=PROGRESS), np.zeros(d, dtype=JOINT), *arrays)


@inner
def _scatter(regressor: Regressor, out: Array) -> None:
    tape, places = regressor.tape, regressor.places
    forward(tape)
    for k in range(len(places)):
        out[places[k, 0], places[k, 1]] = tape.registers[0, tape.outputs[k]]


@kernel
def tabulate(regressor: Regressor, points: Array, out: Array) -> None:
    """Write the matrix at each row of `points` into `out`, which must hold its zeros."""
    for k in range(len(points)):
        assign(regressor.tape.registers[0, : points.shape[1]], 1.0, points[k])
        _scatter(regressor, out[k])


@kernel
def absorb(mean: Array, root: Array, rows: Array, variances: Array, work: Array) -> None:
    """Condition the weights on each row's torque, by Carlson's rank-one downdate of the root."""
    size, gain = len(mean), work[0]
    for i in range(len(rows)):
        row, total = rows[i], variances[i]
        assign(gain, 0.0, mean)
        for j in range(size - 1, -1, -1):
            entry = dot(root[j, j:], row[j:])
            before, total = total, total + entry * entry
            shear(root[j, j:], np.sqrt(before / total), entry / np.sqrt(before * total), gain[j:], entry)
        add(mean, (row[TORQUE] - dot(mean, row)) / total, gain)


@inner
def stillness(speed: Any) -> Any:
    """How nearly a joint rests, at a speed in radians."""
    return 1.0 / (1.0 + (speed / _AT_REST) ** 2)


@inner
def _node(arm: Follower) -> float:
    """Fill the node's row from the last three bins, and return the time that it stands for."""
    d, bins, node, inputs = len(arm.joints), arm.bins, arm.rows[NODE], arm.regressor.tape.registers[0]
    before, after = bins[1, 0] - bins[0, 0], bins[2, 0] - bins[1, 0]
    for j in range(d):
        early, late = (bins[1, 1 + j] - bins[0, 1 + j]) / before, (bins[2, 1 + j] - bins[1, 1 + j]) / after
        a, v = 2.0 * (late - early) / (before + after), (early * before + late * after) / (before + after)
        # Like v and the torque, q is the mean from the first bin to the third.
        q = bins[1, 1 + j] + v * (after - before) / 2.0 + a * before * after / 6.0
        node[j, POSITION] = inputs[j] = q
        node[j, VELOCITY] = inputs[d + j] = v
        node[j, ACCELERATION] = inputs[2 * d + j] = a
        node[j, TORQUE] = (bins[2, 1 + d + j] - bins[0, 1 + d + j]) / (before + after)
        node[j, STILL] = stillness(v / arm.joints[j]["radian"])
        for k in range(len(arm.learned)):
            column = 1 + (2 + k) * d + j
            node[j, len(arm.mean) - len(arm.learned) + k] = (bins[0, column] - bins[2, column]) / (before + after)
    _scatter(arm.regressor, node)
    return (before + after) / 2.0


@inner
def _feel(arm: Follower, span: float) -> None:
    """A momentum observer: filter the rows, and test their residual against its usual size and the model's variance."""
    progress, filtered, speed = arm.progress[0], arm.rows[FILTERED], 0.0
    share = 1.0 if progress["bins"] == 3 else 1.0 - np.exp(-span / _SMOOTHING)
    for j in range(len(filtered)):
        for stage in range(NODE + 1, FILTERED + 1):
            assign(arm.rows[stage, j], 1.0 - share, arm.rows[stage, j])
            add(arm.rows[stage, j], share, arm.rows[stage - 1, j])
        speed = max(speed, abs(filtered[j, VELOCITY]) / arm.joints[j]["radian"])
    if (progress["bins"] - 2) * span < 6.0 * _SMOOTHING:  # The first node's noise is still in it.
        return
    project(arm.root, len(arm.mean), filtered, arm.work)
    alarm, is_validated = False, progress["validated"] >= PROOF
    for j in range(len(filtered)):
        joint, uncertainty = arm.joints[j], dot(arm.work[j], arm.work[j])
        error, stiction = joint["usual"] + joint["bias"], abs(arm.mean[progress["coulomb"] + j]) * filtered[j, STILL]
        joint["force"] = dot(arm.mean, filtered[j]) - filtered[j, TORQUE]
        joint["variance"] = error + uncertainty + stiction * stiction
        threshold = _CALM if progress["disturbed"] else _ALARM
        level = threshold * np.sqrt(error + _INFLATION * uncertainty) + _STICTION * stiction
        alarm = alarm or abs(joint["force"]) > level
        if not progress["disturbed"]:
            # The share of the residual that is neither the model's nor the stiction's, by expectation-maximisation.
            own, motion = error / joint["variance"], span * (1.0 - filtered[j, STILL]) ** 4
            joint["moved"] += motion
            square = min(joint["force"] ** 2, level * level if is_validated else np.inf)
            joint["usual"] += own * (square * own - joint["usual"]) * motion / min(joint["moved"] / 3.0 + 0.05, _MEMORY)
    # Until the model has been validated, a large residual is its own error, and is learned from.
    progress["disturbed"] = alarm and is_validated
    way = span * min(speed, _BRISK) * (speed > 3.0 * _AT_REST)
    if not progress["disturbed"]:
        progress["validated"] = min(progress["validated"], 0.0) if alarm else progress["validated"] + way
    progress["travel"] = (progress["travel"] + speed * span) * progress["disturbed"]
    progress["spoiled"] = max(progress["spoiled"], 2 * progress["disturbed"])


@inner
def _window(arm: Follower, span: float) -> None:
    """Add the node to both windows. The first are short, so that a new arm or load is known soon."""
    progress, rows = arm.progress[0], arm.rows
    progress["age"] += span
    step = span / max(min(HOP, progress["age"] / 4.0), 3.0 * span)
    weight = span * np.sin(0.5 * np.pi * min(progress["phase"] + step / 2.0, 1.0)) ** 2
    progress["phase"] += step
    progress["rising"] += weight
    progress["falling"] += span - weight
    ends = progress["phase"] > 1.0 - step / 2.0
    for j in range(len(arm.joints)):
        add(rows[RISING, j], weight, rows[NODE, j])
        add(rows[FALLING, j], span - weight, rows[NODE, j])
        if ends:
            assign(rows[FINISHED, j], 1.0 / progress["falling"], rows[FALLING, j])
            assign(rows[FALLING, j], 1.0, rows[RISING, j])
            assign(rows[RISING, j], 0.0, rows[NODE, j])
    if ends:
        progress["finished"] = 0.0 if progress["spoiled"] else progress["falling"]
        progress["spoiled"] = max(progress["spoiled"] - 1, 0)
        progress["falling"], progress["rising"], progress["phase"] = progress["rising"], 0.0, 0.0


@inner
def _bin(arm: Follower, t: float, step: float) -> None:
    progress, bins, d, noise = arm.progress[0], arm.bins, len(arm.joints), 0.0
    bins[3, 0] += t - progress["origin"]
    for j in range(d):
        bins[3, 1 + j] += arm.joints[j]["position"]
        bins[3, 1 + d + j] += arm.joints[j]["impulse"]
        for k in range(len(arm.learned)):
            bins[3, 1 + (2 + k) * d + j] += arm.slopes[k, j]
        noise = max(noise, arm.sensors[j, 0, NOISE] / arm.joints[j]["radian"] ** 2)
    progress["binned"] += 1.0
    length = t - progress["opened"]
    if length < _SHORTEST or (length < _LONGEST and length**3 * _SPEED_NOISE**2 < 2.0 * noise * step):
        return
    for k in range(3):
        assign(bins[k], 1.0 if k < 2 else 1.0 / progress["binned"], bins[k + 1])
    assign(bins[3], 0.0, bins[2])
    progress["bins"] += 1
    if progress["bins"] >= 3:
        span = _node(arm)
        _feel(arm, span)
        _window(arm, span)
    progress["binned"], progress["opened"] = 0.0, t


@inner
def _read(arm: Follower, sight: Sight, row: Array, j: int, anew: bool, step: float) -> tuple[float, int, int]:
    """Take joint j's readings. Return the sum of their squared innovations, how many they are, and their flags."""
    d, t, sensors = len(arm.joints), row[TIME], arm.sensors[j]
    joint, mean, cov, encoder = arm.joints[j], arm.motion[j, 0], arm.motion[j, 1:], sight.sensors[j]
    q, v = row[MEASURED + j], row[MEASURED + d + j]
    q, v = np.nan if is_frozen(sight, j, q, t) else q, np.nan if is_frozen(sight, d + j, v, t) else v
    is_blind = encoder["overdue"] != 0 and np.isnan(v) and t - joint["read"] > _LONGEST
    if anew or (is_blind and not np.isnan(q)):
        begin(mean, cov, joint["radian"], 0.0)
    if anew:
        mean[0], joint["read"] = mean[0] if np.isnan(q) else q, -np.inf
    # A speed that stays the same while the position changes may be frozen, and is no news in any case.
    news = np.nan if sight.sensors[d + j]["repeats"] and not (np.isnan(q) or encoder["repeats"]) else v
    total = 0.0
    if is_blind and np.isnan(q):  # A prediction would take the state anywhere, so it stays as it was.
        begin(mean, cov, joint["radian"], mean[1])
    else:
        total = track(joint, mean, cov, sensors, q, news, encoder["count"], step, t)
    note(sight, j, np.isnan(q), is_spike(sensors[0]))
    note(sight, d + j, np.isnan(v), is_spike(sensors[1]) and not np.isnan(news))
    if encoder["missed"] > encoder["usual"] + 1.0 and np.isnan(v):
        mean[2] = 0.0  # It is mostly noise, which a gap would turn into speed.
    flags = (0 if np.isnan(q) else verdict(sensors, 0)) | (0 if np.isnan(news) else verdict(sensors, 1))
    return total, 2 - np.isnan(q) - np.isnan(v), flags


@inner
def _push(arm: Follower, rows: Array, step: float) -> None:
    """Add to each joint the impulse of the input that acted over the last step, which is NaN if it is not known.

    That is linearised in each entry of the actuation that is learned, so that the entry is one more weight.
    """
    progress, d, actuation, pulse = arm.progress[0], len(arm.joints), arm.actuation, arm.pulse
    k, column = progress["count"], MEASURED + 2 * d
    for i in range(len(arm.learned)):
        actuation[arm.learned[i]] = max(arm.mean[len(arm.mean) - len(arm.learned) + i], 0.0)
    if len(arm.learned) or actuation[0] + actuation[1] + actuation[2] > 0.0:
        actuation[3] = -step
        impulse(rows, column, progress["first"], k, actuation[3:], actuation, progress["held"] != 0, arm.drive, pulse)
    else:
        for j in range(d):
            u = rows[k % len(rows), column + j]
            pulse[VALUE, j] = step * (u if progress["held"] else u - (u - arm.joints[j]["torque"]) / 2.0)
    for j in range(d):
        arm.joints[j]["impulse"] += pulse[VALUE, j]
        for i in range(len(arm.learned)):
            arm.slopes[i, j] += pulse[1 + arm.learned[i], j]
            arm.joints[j]["impulse"] -= pulse[1 + arm.learned[i], j] * actuation[arm.learned[i]]


@inner
def _step(arm: Follower, sight: Sight, rows: Array, record: Array) -> int:
    progress, d = arm.progress[0], len(arm.joints)
    row = rows[progress["count"] % len(rows)]
    t, row[FRESH], row[MARK] = row[TIME], progress["fresh"], 0.0
    progress["first"] = progress["count"] if progress["fresh"] else progress["first"]
    step = t - progress["time"]
    anew = progress["fresh"] != 0 or step > LONGEST_GAP
    flags, total, count, broken, step = 0, 0.0, 0, anew, 0.0 if anew else step
    _push(arm, rows, step)
    for j in range(d):
        joint, u, read = arm.joints[j], row[MEASURED + 2 * d + j], _read(arm, sight, row, j, anew, step)
        total, count, flags = total + read[0], count + read[1], flags | read[2]
        change = u - joint["torque"]
        row[MARK] = UNKNOWN if np.isnan(u) else row[MARK]
        if not (anew or progress["disturbed"] or np.isnan(change + joint["change"])):
            jitter = (change - joint["change"]) ** 2 / 6.0
            joint["jitter"] += (jitter - joint["jitter"]) * max(1.0 / progress["count"], step / _MEMORY)
        joint["torque"], joint["change"] = u, change
        broken = broken or np.isnan(joint["impulse"]) or t - joint["read"] > max(_LONGEST, 2.5 * step)
    if broken or flags & LOST:
        progress["bins"], progress["binned"], progress["origin"], progress["opened"] = 0, 0.0, t, t
        progress["spoiled"], progress["disturbed"] = 2, 0
        for i in range(arm.bins.shape[1]):
            arm.bins[3, i] = 0.0
        for j in range(d):
            arm.joints[j]["impulse"] = 0.0
            for i in range(len(arm.learned)):
                arm.slopes[i, j] = 0.0
    else:
        progress["step"] += (step - progress["step"]) * max(1.0 / progress["count"], 0.01)
        _bin(arm, t, step)
    close(sight, t, anew or flags & LOST != 0)
    row[MARK] += FORCED * progress["disturbed"]
    progress["time"], progress["fresh"] = t, 0
    progress["count"] += 1
    record[INNOVATION] = np.sqrt(total / count) if count else 0.0
    record[FLAGS] = flags = flags if count else EMPTY
    return flags


@kernel
def follow(arm: Follower, sight: Sight, rows: Array, stop: int, records: Array) -> int:
    """Take the ring's rows up to `stop`, or until a window ends or the alarm changes. Return the last one's flags."""
    progress, flags = arm.progress[0], 0
    for k in range(stop - progress["count"]):
        row = rows[progress["count"] % len(rows)]
        valid = abs(row[TIME]) < HUGE and (progress["fresh"] != 0 or row[TIME] >= progress["time"])
        for i in range(MEASURED, len(row)):
            valid = valid and not abs(row[i]) >= HUGE
        if not valid:
            return INVALID
        disturbed, phase = progress["disturbed"], progress["phase"]
        flags = _step(arm, sight, rows, records[k])
        if progress["finished"] or disturbed != progress["disturbed"] or (disturbed and progress["phase"] < phase):
            return flags | DUE
    return flags


def compile_kernels() -> None:
    """Call each of an arm's kernels on nothing. Their argument types are the same for every arm."""
    none, indices = np.zeros((0, 0)), np.zeros((0, 0), dtype=np.int64)
    arm = Follower.empty(Regressor(Tape(indices, indices.ravel(), np.zeros((4, 0)), 0), indices), 1, 0, indices.ravel())
    follow(arm, UNWATCHED, none, 0, none)
    absorb(arm.mean, arm.root, none, arm.mean, arm.work)
    tabulate(arm.regressor, none, none[None])
    publish(arm.joints[:0], arm.motion, arm.sensors, 0.0, none)
    mean_inputs(none, 0, 0, arm.mean, arm.actuation, True, arm.drive, none[:, None])
