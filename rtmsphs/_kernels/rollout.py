"""One sample's multistep row, solved for the new state and linearised in z.

A short step is one Adams–Moulton row across the window's states. A step that is long for the plant, or that a jump
of the input cuts off from the window, is a chain of such rows over unobserved nodes, of rising order.
"""

import numpy as np

from .._types import Array
from .factor import add, assign, invert_in_place
from .field import velocity
from .inputs import age, interpolate, row_at
from .jit import inner
from .layout import MEASURED, POINT, PROCESS, RATE, ROUGHNESS, TIME, WINDOW, Filter, Flow
from .multistep import BASHFORTH, MOULTON, multistep_row
from .planes import load_tangents

# Rows of `Flow.small`, `Flow.square` and `Flow.wide`. The first four of `small` and `wide` are a ring of nodes.
STATE, GUESS, INPUT, INPUT_SLOPE, TIMES, ROW, WEIGHTS, DENSITY, SPARE, SPARE_TOO = range(4, 14)
JACOBIAN, SOLVER, TRANSITION, PRODUCT, SCATTER = range(5)
SLOPES, DIRECT, SUM = range(4, 7)

# The longest step, in radians of the plant's fastest motion, that a row with 1, 2 or 3 past nodes takes.
# Each keeps the relative truncation error under 1e-4.
_REACH = (0.03, 0.07, 0.12)


@inner
def evaluate_node(f: Filter, rows: Array, k: int, known: int, when: float, x: Array, node: int) -> None:
    """dx/dt at x and the time `when` into the ring, its slope to x into JACOBIAN and to z into DIRECT."""
    settings, field, small = f.settings[0], f.field, f.flow.small
    n, m, head = settings["states"], settings["inputs"], settings["head"]
    u, z = small[INPUT, :m], f.vectors[POINT]
    smooth = m > 0 and not settings["held"]
    if smooth:
        delay = z[head - 1] if settings["learn_delay"] else settings["delay"]
        interpolate(
            rows, MEASURED + n, f.status[0]["first"], k, known, when - delay, u, small[INPUT_SLOPE], small[SPARE:]
        )
    point = n + field.parameters.shape[1]
    planes, ports = MEASURED + n + m, point + len(field.basis.hessian)
    if rows.shape[1] > planes:
        before, after = rows[(k - 1) % len(rows), planes:], rows[k % len(rows), planes:]
        load_tangents(field.tape, ports + m, point, before, after, 1.0 - when / age(rows, k - 1, k))
    value, jacobian, direct = small[node & 3, :n], f.flow.square[JACOBIAN], f.flow.wide[DIRECT]
    if smooth and settings["learn_delay"]:
        # dx/dt is affine in u, so a difference gives its slope to the delay exactly.
        add(u, -1.0 / settings["frequency"], small[INPUT_SLOPE])
        velocity(field, z, x, u, small[SPARE], jacobian, direct)
        add(u, 1.0 / settings["frequency"], small[INPUT_SLOPE])
    velocity(field, z, x, u, value, jacobian, direct)
    if smooth and settings["learn_delay"]:
        for i in range(n):
            direct[i, head - 1] = (small[SPARE, i] - value[i]) * settings["frequency"]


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
    small, square, wide = flow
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
    small, square, wide = f.flow
    n, m, head, frequency = settings["states"], settings["inputs"], settings["head"], settings["frequency"]
    now, start = rows[k % len(rows), TIME], age(rows, k - 1, k)
    state, times = small[STATE, :n], small[TIMES]
    for i in range(n):
        # Errors of the model persist for a good part of a radian, however short the step.
        small[DENSITY, i] = f.sensors[PROCESS, i] + max(-start, 0.25 / frequency) * f.sensors[ROUGHNESS, i]
        for j in range(n):
            square[SCATTER, i, j] = 0.0

    past = _usable_nodes(status["times"], status["nodes"], now)
    if -start * frequency > _REACH[past - 1]:
        past = 1
    held = m > 0 and settings["held"] != 0
    delay = z[head - 1] if settings["learn_delay"] else settings["delay"]
    source = row_at(rows, status["first"], k, start - delay) if held else k
    node, begun = 0, False
    # Each turn integrates a piece over which the input is smooth.
    while start < 0.0:
        end = min(age(rows, source, k) + delay, 0.0) if held else 0.0
        if end > start or settings["learn_delay"]:
            if held:
                assign(small[INPUT, :m], 1.0, rows[source % len(rows), MEASURED + n :])
            for j in range(past):
                times[j] = start if j == past - 1 else status["times"][WINDOW - past + j] - now
                if not begun:
                    _select(state, wide[SLOPES], z, head + (WINDOW - past + j) * n)
                evaluate_node(f, rows, k, known, times[j], state, node)
                if begun and settings["learn_delay"]:
                    # A longer delay lets the old input act for longer, in place of the new one.
                    for i in range(n):
                        wide[SLOPES, i, head - 1] += small[(node - 1) & 3, i] - small[node & 3, i]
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
    assign(f.sensors[RATE], 1.0, small[(node - 1) & 3])


@inner
def _select(state: Array, slopes: Array, z: Array, first: int) -> None:
    """Make the window's state at z[first:] the current one."""
    for i in range(len(state)):
        state[i] = z[first + i]
        for j in range(slopes.shape[1]):
            slopes[i, j] = 0.0
        slopes[i, first + i] = 1.0
