"""One sample's multistep row, solved for the new state and linearised in z.

A short step is one Adams–Moulton row across the window's states. A step that is long for the plant, or that a jump
of the input cuts off from the window, is a chain of such rows over unobserved nodes, of rising order.
"""

import numpy as np

from .._types import Array
from .factor import add, assign, dot, invert_in_place
from .field import set_planes, velocity
from .inputs import age, interpolate, row_at, shortfall
from .jit import inner
from .layout import MEASURED, POINT, TIME, WINDOW, Filter, Flow
from .multistep import BASHFORTH, MOULTON, multistep_row

# Rows of `Flow.small`, `Flow.square` and `Flow.wide`. The first four of `small` and `wide` are a ring of nodes.
STATE, GUESS, INPUT, TIMES, ROW, WEIGHTS, DENSITY, SPARE, SPARE_TOO, GAP, GAP_BY_LAG, COMMAND = range(4, 16)
LINE = 16  # The input that acts is LINE + time · the next row. Two more such pairs are its slopes to delay and lag.
JACOBIAN, SOLVER, TRANSITION, PRODUCT, SCATTER = range(5)
SLOPES, DIRECT, SUM = range(4, 7)

# The longest step, in radians of the plant's fastest motion, that a row with 1, 2 or 3 past nodes takes.
# Each keeps the relative truncation error under 1e-4.
_REACH = (0.03, 0.07, 0.12)


@inner
def _timing(f: Filter) -> tuple[float, float]:
    """The delay and the lag at POINT. A lag that is learned stays a little above 0, where it still has a slope."""
    settings, z = f.settings[0], f.vectors[POINT]
    delay = z[settings["delay_at"]] if settings["delay_at"] else settings["delay"]
    return delay, max(z[settings["lag_at"]], 1e-9 / settings["frequency"]) if settings["lag_at"] else settings["lag"]


@inner
def hold(f: Filter, u: Array) -> None:
    """Let the input that acts be u from now on."""
    for row in range(LINE, LINE + 6):
        assign(f.flow.small[row, : f.field.inputs], 1.0 if row == LINE else 0.0, u)


@inner
def _follow(f: Filter, rows: Array, k: int, source: int, start: float, end: float, begun: bool) -> None:
    """Let the input that acts be a lagging actuator's answer to the held input of row `source`, from start to end.

    The answer is an exponential that may be far faster than the step. The line with the same integral and first moment
    moves the plant alike, and is smooth at any lag.
    """
    small, column, (delay, lag) = f.flow.small, MEASURED + f.settings[0]["states"], _timing(f)
    u, m, first = rows[source % len(rows), column:], f.field.inputs, f.status[0]["first"]
    gap, by_lag, span = small[GAP, :m], small[GAP_BY_LAG, :m], end - start
    if not begun:
        shortfall(rows, column, first, k, start - delay, lag, True, gap, by_lag)
        assign(small[COMMAND, :m], 1.0, rows[row_at(rows, first, k, start - delay) % len(rows), column:])
    r = span / lag
    left = np.exp(-r)
    # Of exp(-s / lag) over the piece: its mean and its slope times the span, and their derivatives to r.
    mean = -np.expm1(-r) / r
    by_mean = (left - mean) / r if r > 1e-3 else r / 3.0 - 0.5
    tilt = -6.0 * (mean + 2.0 * by_mean) if r > 1e-3 else r * (0.5 * r - 1.0)
    by_tilt = -6.0 * (by_mean - 2.0 * (left + 2.0 * by_mean) / r) if r > 1e-3 else r - 1.0
    for i in range(m):
        size, change = gap[i] + u[i] - small[COMMAND, i], by_lag[i]
        small[LINE + 1, i] = -size * tilt / span
        small[LINE, i] = u[i] - size * mean
        small[LINE + 3, i] = -size * tilt / (span * lag)
        small[LINE + 2, i] = -size * mean / lag
        small[LINE + 5, i] = (size * by_tilt * r / lag - change * tilt) / span
        small[LINE + 4, i] = size * by_mean * r / lag - change * mean
        for row in range(LINE, LINE + 6, 2):
            small[row, i] -= small[row + 1, i] * (start + 0.5 * span)
        gap[i], by_lag[i], small[COMMAND, i] = size * left, (change + size * r / lag) * left, u[i]


@inner
def _sample_input(f: Filter, rows: Array, k: int, known: int, when: float) -> None:
    """Let the input that acts be the smooth one at `when`."""
    small, column, (delay, lag) = f.flow.small, MEASURED + f.settings[0]["states"], _timing(f)
    m, first = f.field.inputs, f.status[0]["first"]
    u, by_delay, by_lag, gap = small[LINE, :m], small[LINE + 2, :m], small[LINE + 4, :m], small[GAP, :m]
    interpolate(rows, column, first, k, known, when - delay, u, by_delay, small[SPARE : SPARE + 2])
    if lag > 0.0:
        shortfall(rows, column, first, k, when - delay, lag, False, gap, by_lag)
        add(u, -1.0, gap)
        assign(by_delay, 1.0 / lag, gap)
    for i in range(m):
        by_delay[i], by_lag[i] = -by_delay[i], -by_lag[i]


@inner
def evaluate_node(f: Filter, rows: Array, k: int, known: int, when: float, x: Array, node: int) -> None:
    """dx/dt at x and the time `when` into the ring, its slope to x into JACOBIAN and to z into DIRECT."""
    settings, field, small = f.settings[0], f.field, f.flow.small
    n, m = settings["states"], settings["inputs"]
    u, direct, planes = small[INPUT, :m], f.flow.wide[DIRECT], MEASURED + n + m
    if m > 0 and not settings["held"]:
        _sample_input(f, rows, k, known, when)
    for j in range(m):
        u[j] = small[LINE, j] + when * small[LINE + 1, j]
    if rows.shape[1] > planes:
        before, after = rows[(k - 1) % len(rows), planes:], rows[k % len(rows), planes:]
        set_planes(field, n, before, after, 1.0 - when / age(rows, k - 1, k))
    velocity(field, f.vectors[POINT], x, u, small[node & 3, :n], f.flow.square[JACOBIAN], f.flow.ports, direct)
    for place, row in ((settings["delay_at"], LINE + 2), (settings["lag_at"], LINE + 4)):
        for i in range(n if place else 0):
            direct[i, place] = dot(f.flow.ports[i], small[row]) + when * dot(f.flow.ports[i], small[row + 1])


@inner
def _chain_rule(wide: Array, jacobian: Array, node: int) -> None:
    """The node's slope to z, through the state's."""
    for i in range(len(jacobian)):
        assign(wide[node & 3, i], 1.0, wide[DIRECT, i])
        for j in range(len(jacobian)):
            if jacobian[i, j] != 0.0:
                add(wide[node & 3, i], jacobian[i, j], wide[SLOPES, j])


@inner
def _predict(small: Array, n: int, node: int, past: int) -> None:
    """GUESS from the Adams–Bashforth row, and the Adams–Moulton row's weights."""
    multistep_row(BASHFORTH, small[TIMES], past + 1, small[ROW], small[WEIGHTS])
    for i in range(n):
        small[GUESS, i] = small[STATE, i]
        for j in range(past):
            small[GUESS, i] += small[WEIGHTS, j] * small[(node - past + j) & 3, i]
    multistep_row(MOULTON, small[TIMES], past + 1, small[ROW], small[WEIGHTS])


@inner
def _correct(flow: Flow, node: int, past: int, frequency: float) -> None:
    """Solve x = STATE + Σ b[j] f[j] by one Newton step from GUESS, and carry the slopes and the scatter along."""
    small, square, wide, _ = flow
    jacobian, solver, weights = square[JACOBIAN], square[SOLVER], small[WEIGHTS]
    n, step = len(jacobian), small[TIMES, past] - small[TIMES, past - 1]
    for i in range(n):
        for j in range(n):
            solver[i, j] = (i == j) - weights[past] * jacobian[i, j]
        small[SPARE, i] = small[STATE, i] - small[GUESS, i]
        assign(wide[SUM, i], weights[past], wide[DIRECT, i])
        add(wide[SUM, i], 1.0, wide[SLOPES, i])
        for j in range(past + 1):
            small[SPARE, i] += weights[j] * small[(node - past + j) & 3, i]
            if j < past:
                add(wide[SUM, i], weights[j], wide[(node - past + j) & 3, i])
    invert_in_place(solver)
    _spread(square, small[DENSITY], step)
    for i in range(n):
        change = solver[i, 0] * small[SPARE, 0]
        assign(wide[SLOPES, i], solver[i, 0], wide[SUM, 0])
        for j in range(1, n):
            change += solver[i, j] * small[SPARE, j]
            add(wide[SLOPES, i], solver[i, j], wide[SUM, j])
        small[STATE, i] = small[GUESS, i] + change
        for j in range(n):
            small[node & 3, j] += jacobian[j, i] * change
        # The truncation error is one order beyond the gap between predictor and corrector.
        square[SCATTER, i, i] += (change * step * frequency / 6.0) ** 2


@inner
def _spread(square: Array, density: Array, step: float) -> None:
    """SCATTER ← T (SCATTER + Q/2) Tᵀ + Q/2, for the step's transition T and random walk Q."""
    n = square.shape[1]
    for i in range(n):
        square[SCATTER, i, i] += 0.5 * step * density[i]
        for j in range(n):
            total = 0.0
            for r in range(n):
                total += square[SOLVER, i, r] * square[JACOBIAN, r, j]
            square[TRANSITION, i, j] = (i == j) + step * total
    for source, target in ((SCATTER, PRODUCT), (PRODUCT, SCATTER)):
        for i in range(n):
            for j in range(n):
                total = 0.0
                for r in range(n):
                    total += square[TRANSITION, i, r] * square[source, j, r]
                square[target, i, j] = total
    for i in range(n):
        square[SCATTER, i, i] += 0.5 * step * density[i]


@inner
def _usable_nodes(times: Array, nodes: int, now: float) -> int:
    """How many of the window's nodes are spaced widely enough not to blow up the row's weights."""
    past = 1
    while past < nodes and 0.3 < (times[-past] - times[-past - 1]) / (now - times[-1]) < 3.0:
        past += 1
    return past


@inner
def rollout(f: Filter, rows: Array, k: int, known: int) -> None:
    """Integrate from the newest state in POINT to row k. Leave the result in STATE, SLOPES and SCATTER."""
    settings, status, z = f.settings[0], f.status[0], f.vectors[POINT]
    small, square, wide, _ = f.flow
    n, m, head, frequency = settings["states"], settings["inputs"], settings["head"], settings["frequency"]
    now, start = rows[k % len(rows), TIME], age(rows, k - 1, k)
    state, times = small[STATE, :n], small[TIMES]
    for i in range(n):
        # Errors of the model persist for a good part of a radian, however short the step.
        small[DENSITY, i] = f.sensors[i]["process"] + max(-start, 0.25 / frequency) * f.sensors[i]["roughness"]
        for j in range(n):
            square[SCATTER, i, j] = 0.0

    past = _usable_nodes(status["times"], status["nodes"], now)
    if -start * frequency > _REACH[past - 1]:
        past = 1
    held = m > 0 and settings["held"] != 0
    delay, lag = _timing(f)
    jumps = settings["delay_at"] != 0 and lag == 0.0  # Whether the slope to the delay lies in the input's jumps.
    source = row_at(rows, status["first"], k, start - delay) if held else k
    node, begun = 0, False
    # Each turn integrates a piece over which the input is smooth.
    while start < 0.0:
        end = min(age(rows, source, k) + delay, 0.0) if held else 0.0
        if end > start or jumps:
            if held and lag > 0.0:
                _follow(f, rows, k, source, start, end, begun)
            else:
                hold(f, rows[source % len(rows), MEASURED + n :])
            for j in range(past):
                times[j] = start if j == past - 1 else status["times"][WINDOW - past + j] - now
                if not begun:
                    _select(state, wide[SLOPES], z, head + (WINDOW - past + j) * n)
                evaluate_node(f, rows, k, known, times[j], state, node)
                if begun and jumps:
                    # A longer delay lets the old input act for longer, in place of the new one.
                    for i in range(n):
                        wide[SLOPES, i, settings["delay_at"]] += small[(node - 1) & 3, i] - small[node & 3, i]
                _chain_rule(wide, square[JACOBIAN], node)
                node += 1
            begun = True
        if end > start:
            turn = (end - start) * frequency
            parts = 0 if turn <= _REACH[past - 1] else int(np.ceil(turn / _REACH[2]))
            for part in range(parts + 1):
                # The chain opens with a trapezoid, so its first link is short.
                times[past] = end if part == parts else start + (end - start) * max(part, 1.0 / 3.0) / parts
                _predict(small, n, node, past)
                evaluate_node(f, rows, k, known, times[past], small[GUESS, :n], node)
                _correct(f.flow, node, past, frequency)
                if times[past] < 0.0:
                    _chain_rule(wide, square[JACOBIAN], node)
                node += 1
                if past < WINDOW:
                    past += 1
                else:
                    for j in range(WINDOW):
                        times[j] = times[j + 1]
            start, past = end, 1
        source += 1
    for i in range(n):
        f.sensors[i]["rate"] = small[(node - 1) & 3, i]


@inner
def _select(state: Array, slopes: Array, z: Array, first: int) -> None:
    """Make the window's state at z[first:] the current one."""
    for i in range(len(state)):
        state[i] = z[first + i]
        for j in range(slopes.shape[1]):
            slopes[i, j] = 0.0
        slopes[i, first + i] = 1.0
