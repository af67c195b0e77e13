"""One sample's multistep row, solved for the new state and linearised in z.

A short step is one Adams–Moulton row across the window's states. A step that is long for the plant, or that a jump
of the input cuts off from the window, is a chain of such rows over unobserved nodes, of rising order.
"""

import numpy as np

from rtmsphs._types import Array

from .drive import add_unknown_past, follow, hold, sample, timing
from .factor import invert_in_place
from .field import set_planes, velocity
from .inputs import age, row_at
from .jit import inner
from .lanes import add, assign
from .layout import MEASURED, POINT, TIME, WINDOW, Filter, Flow
from .multistep import adams_weights

# The longest step, in radians of the plant's fastest motion, that a row with 1, 2 or 3 past nodes takes.
# Each keeps the relative truncation error under 1e-4.
_REACH = (0.03, 0.07, 0.12)
PERSISTENCE = 0.25  # Radians of motion for which an error of the model stays much the same, however short the step.


@inner
def evaluate_node(f: Filter, rows: Array, k: int, known: int, when: float, x: Array, node: int) -> None:
    """dx/dt at x and the time `when` into the ring, with its slopes in `by_state` and `direct`."""
    settings, flow, drive = f.settings[0], f.flow, f.drive
    n, m, u = settings["states"], settings["inputs"], drive.now
    planes, delay_at, lag_at, band_at = MEASURED + n + m, settings["delay_at"], settings["lag_at"], settings["band_at"]
    if m > 0 and not settings["held"]:
        sample(f, rows, k, known, when)
    for j in range(m):
        u[j] = drive.line[j, 0] + when * drive.line[j, 1]
    if rows.shape[1] > planes:
        before, after = rows[(k - 1) % len(rows), planes:], rows[k % len(rows), planes:]
        set_planes(f.field, n, before, after, 1.0 - when / age(rows, k - 1, k))
    z, head, forces = f.vectors[POINT], settings["head"], len(f.axes)
    loads = f.field.tape.registers[0, f.field.tape.inputs - forces : f.field.tape.inputs]
    assign(loads, 1.0, z[head:])
    velocity(f.field, z, x, u, flow.rates[node & 3], flow.by_state, flow.by_input, flow.direct, head, forces)
    for j in range(forces):
        loads[j] = 0.0  # The tape also serves frozen copies, on which no force acts.
    for i in range(n if delay_at + lag_at + band_at else 0):
        for j in range(m):
            if delay_at:
                flow.direct[i, delay_at] += flow.by_input[i, j] * (drive.by_delay[j, 0] + when * drive.by_delay[j, 1])
            if lag_at:
                flow.direct[i, lag_at] += flow.by_input[i, j] * (drive.by_lag[j, 0] + when * drive.by_lag[j, 1])
            if band_at:
                flow.direct[i, band_at] += flow.by_input[i, j] * (drive.by_band[j, 0] + when * drive.by_band[j, 1])


@inner
def _chain_rule(flow: Flow, node: int) -> None:
    """The node's slopes to z, through the state's."""
    for i in range(len(flow.state)):
        slopes = flow.rate_slopes[node & 3, i]
        assign(slopes, 1.0, flow.direct[i])
        for j in range(len(flow.state)):
            if flow.by_state[i, j] != 0.0:
                add(slopes, flow.by_state[i, j], flow.slopes[j])


@inner
def _predict(flow: Flow, node: int, past: int) -> None:
    """`guess` from the Adams–Bashforth row, and the Adams–Moulton row's weights."""
    adams_weights(flow.times, past, past, flow.weights)
    for i in range(len(flow.state)):
        flow.guess[i] = flow.state[i]
        for j in range(past):
            flow.guess[i] += flow.weights[j] * flow.rates[(node - past + j) & 3, i]
    adams_weights(flow.times, past, past + 1, flow.weights)


@inner
def _correct(flow: Flow, node: int, past: int, frequency: float) -> None:
    """Solve x = state + Σ b[j] f[j] by one Newton step from `guess`, and carry the slopes and the scatter along."""
    jacobian, solver, weights, rates, residual = flow.by_state, flow.solver, flow.weights, flow.rates, flow.residual
    n, step = len(jacobian), flow.times[past] - flow.times[past - 1]
    for i in range(n):
        for j in range(n):
            solver[i, j] = (i == j) - weights[past] * jacobian[i, j]
        residual[i], total = flow.state[i] - flow.guess[i] + weights[past] * rates[node & 3, i], flow.sums[i]
        assign(total, weights[past], flow.direct[i])
        add(total, 1.0, flow.slopes[i])
        for j in range(past):
            residual[i] += weights[j] * rates[(node - past + j) & 3, i]
            add(total, weights[j], flow.rate_slopes[(node - past + j) & 3, i])
    invert_in_place(solver)
    _spread(flow, step)
    for i in range(n):
        change, slopes = solver[i, 0] * residual[0], flow.slopes[i]
        assign(slopes, solver[i, 0], flow.sums[0])
        for j in range(1, n):
            change += solver[i, j] * residual[j]
            add(slopes, solver[i, j], flow.sums[j])
        flow.state[i] = flow.guess[i] + change
        for j in range(n):
            rates[node & 3, j] += jacobian[j, i] * change
        # The truncation error is one order beyond the gap between predictor and corrector.
        error = change * step * frequency / 6.0
        flow.scatter[i, i] += error * error


@inner
def _turned_product(left: Array, right: Array, out: Array) -> None:
    """out = (left · right)ᵀ."""
    for i in range(len(out)):
        for j in range(len(out)):
            total = 0.0
            for r in range(len(out)):
                total += left[i, r] * right[r, j]
            out[j, i] = total


@inner
def _spread(flow: Flow, step: float) -> None:
    """scatter ← T (scatter + Q/2) Tᵀ + Q/2, for the step's transition T and random walk Q."""
    scatter, transition, product = flow.scatter, flow.transition, flow.product
    _turned_product(flow.solver, flow.by_state, product)
    for i in range(len(scatter)):
        scatter[i, i] += 0.5 * step * flow.density[i]
        for j in range(len(scatter)):
            transition[i, j] = (i == j) + step * product[j, i]
    _turned_product(transition, scatter, product)
    _turned_product(transition, product, scatter)
    for i in range(len(scatter)):
        scatter[i, i] += 0.5 * step * flow.density[i]


@inner
def _usable_nodes(f: Filter, now: float) -> int:
    """How many of the window's nodes are spaced widely enough not to blow up the row's weights."""
    past, times = 1, f.status[0]["times"]
    while past < f.status[0]["nodes"] and 0.3 < (times[-past] - times[-past - 1]) / (now - times[-1]) < 3.0:
        past += 1
    return past


@inner
def _select(flow: Flow, z: Array, first: int) -> None:
    """Make the window's state at z[first:] the current one."""
    for i in range(len(flow.state)):
        flow.state[i] = z[first + i]
        for j in range(flow.slopes.shape[1]):
            flow.slopes[i, j] = 0.0
        flow.slopes[i, first + i] = 1.0


@inner
def rollout(f: Filter, rows: Array, k: int, known: int) -> None:
    """Integrate from the newest state in POINT to row k. Leave the result in `state`, `slopes` and `scatter`."""
    settings, status, flow, times = f.settings[0], f.status[0], f.flow, f.flow.times
    n, m, window, frequency = settings["states"], settings["inputs"], settings["window"], settings["frequency"]
    now, start = rows[k % len(rows), TIME], age(rows, k - 1, k)
    for i in range(n):
        flow.density[i] = f.sensors[i]["process"] + max(-start, PERSISTENCE / frequency) * f.sensors[i]["roughness"]
        for j in range(n):
            flow.scatter[i, j] = 0.0

    past = _usable_nodes(f, now)
    if -start * frequency > _REACH[past - 1]:
        past = 1
    held = m > 0 and settings["held"] != 0
    delay, lag = timing(f)
    jumps = settings["delay_at"] != 0 and lag == 0.0  # Whether the slope to the delay lies in the input's jumps.
    source = row_at(rows, status["first"], k, start - delay) if held else k
    node, begun = 0, False
    # Each turn integrates a piece over which the input is smooth.
    while start < 0.0 and source <= k:  # A delay that is NaN would never end it.
        end = min(age(rows, source, k) + delay, 0.0) if held else 0.0
        if end > start or jumps:
            if held and lag > 0.0:
                follow(f, rows, k, source, start, end, begun)
            else:
                hold(f, rows, source)
            for j in range(past):
                times[j] = start if j == past - 1 else status["times"][WINDOW - past + j] - now
                if not begun:
                    _select(flow, f.vectors[POINT], window + (WINDOW - past + j) * n)
                evaluate_node(f, rows, k, known, times[j], flow.state, node)
                if begun and jumps:
                    # A longer delay lets the old input act for longer, in place of the new one.
                    for i in range(n):
                        flow.slopes[i, settings["delay_at"]] += flow.rates[(node - 1) & 3, i] - flow.rates[node & 3, i]
                _chain_rule(flow, node)
                node += 1
            if not begun and delay + lag > 0.0:
                add_unknown_past(f, rows, k, delay, lag)
            begun = True
        if end > start:
            turn = (end - start) * frequency
            parts = 0 if turn <= _REACH[past - 1] else int(np.ceil(turn / _REACH[2]))
            for part in range(parts + 1):
                # The chain opens with a trapezoid, so its first link is short.
                times[past] = end if part == parts else start + (end - start) * max(float(part), 1.0 / 3.0) / parts
                _predict(flow, node, past)
                evaluate_node(f, rows, k, known, times[past], flow.guess, node)
                _correct(flow, node, past, frequency)
                if times[past] < 0.0:
                    _chain_rule(flow, node)
                node += 1
                if past < WINDOW:
                    past += 1
                else:
                    for j in range(WINDOW):
                        times[j] = times[j + 1]
            start, past = end, 1
        source += 1
    for i in range(n):
        f.sensors[i]["rate"] = flow.rates[(node - 1) & 3, i]
