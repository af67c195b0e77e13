"""Better gains by gradient descent through the QP, on roll-outs of plants drawn from the posterior."""

import copy
import math
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs import Model
from rtmsphs._errors import require
from rtmsphs._plants import checks
from rtmsphs._types import Array

from ._arguments import usable
from ._backends import differentiable, own_device
from ._local import driven, likely_period, parts, zero_order_hold
from ._models import Sampler
from ._qp import SOLVED, checked
from ._shaping import EnergyShaping, Gains
from ._thresholds import GAINS


class Tuning(NamedTuple):
    """The best gains found, and the roll-outs' mean cost at each iteration, from the gains it started with."""

    gains: Gains
    costs: Array


def tune_gains(
    controller: EnergyShaping,
    x0: ArrayLike,
    *,
    duration: float | None = None,
    weights: ArrayLike | None = None,
    effort: float = 0.0,
    samples: int = 4,
    iterations: int = 8,
    seed: int = 0,
) -> Tuning:
    """Lower ∫ Σ weights (x - target)² + effort |u|² dt from x0, and give `controller` the gains that do best.

    x0 is one state or several. The cost is the mean over `samples` plants drawn from the controller's model, which
    qpth steers as one batch. By default the weights are 1 on the states that no input drives, such as positions, and
    the duration is about three of the plant's time scales.
    """
    require("qpth.qp", "qpth")
    import torch

    if not isinstance(controller, EnergyShaping):
        raise ValueError(f"{controller!r} has no gains to tune. Give an EnergyShaping or a SwingUp.")
    if not all(isinstance(count, Integral) and count > 0 for count in (samples, iterations)):
        raise ValueError(f"samples = {samples} and iterations = {iterations} must be whole numbers of 1 or more.")
    rollouts = Rollouts(controller, x0, duration, weights, effort, samples, seed)
    tried, costs = [], []
    with own_device(), torch.inference_mode(False), torch.enable_grad():
        logs = torch.tensor(np.log([controller.gains.stiffness, controller.gains.damping]), requires_grad=True)
        # Only the signs of the gradient are used, since the cost's size depends on the plant's units.
        optimizer = torch.optim.Rprop([logs], lr=GAINS.first_step, step_sizes=GAINS.steps)
        for _ in range(iterations):
            optimizer.zero_grad()
            cost = rollouts.cost(logs)
            tried.append(Gains(*logs.detach().exp().tolist()))
            costs.append(cost.item())
            cost.backward()
            assert logs.grad is not None
            logs.grad.nan_to_num_(0.0, 0.0, 0.0)
            optimizer.step()
            logs.data.clamp_(-math.log(GAINS.widest), math.log(GAINS.widest))
    controller.gains = tried[int(np.argmin(np.nan_to_num(costs, nan=np.inf)))]
    return Tuning(controller.gains, np.array(costs))


class Rollouts:
    """The closed loop as a torch graph. Models, laws and barriers are numpy code, and enter through their slopes."""

    def __init__(
        self,
        controller: EnergyShaping,
        x0: ArrayLike,
        duration: float | None,
        weights: ArrayLike | None,
        effort: float,
        samples: int,
        seed: int,
    ) -> None:
        controller._follow_band()
        self._controller = twin = copy.copy(controller)
        model, rng = twin.model, np.random.default_rng(seed)
        starts = checks.points(model.structure, x0)[0]
        plants: list[Model] = [model.sample(rng) for _ in range(samples)] if isinstance(model, Sampler) else [model]
        self._plants, self._starts = [plant for plant in plants for _ in starts], np.tile(starts, (len(plants), 1))

        goal = twin._target.at(0.0, 1.0)[0]
        local = model.linearize(goal)
        usual = likely_period(local)
        period = twin._period if twin._period > 0 else usual
        duration = GAINS.duration * max(period, usual) if duration is None else duration
        if not (0 < duration < math.inf and 0 <= effort < math.inf):
            raise ValueError(f"duration = {duration} must be positive and effort = {effort} at least 0, both finite.")
        self._ticks = max(2, min(round(duration / period), GAINS.most_ticks))
        twin._period = duration / self._ticks
        twin._next_review, twin._lead = 0, 0.0
        twin._remember(starts[0], 0.0)
        if twin._pose(starts[0], 0.0, None)[2].status != "ok":
            raise ValueError("The model is not fit to steer with yet. Run the loop for a while, then tune.")

        free = ~driven(local, GAINS.driven)
        if (dof := model.structure.dof) is not None:
            free = np.arange(len(goal)) < dof
        default = free if free.any() else 1.0
        self._weights = checks.per_state(model.structure, "weights", default if weights is None else weights)
        if not np.all((self._weights >= 0) & (self._weights < np.inf)):
            raise ValueError(f"weights = {weights!r} is not usable. Give finite weights of 0 or more.")
        self._effort = effort
        sizes = np.maximum(np.abs(starts).max(axis=0), np.abs(goal))
        self._nudges = 1e-6 * np.append(np.where(sizes > 0, sizes, sizes.max() or 1.0), [1.0, 1.0])

    def cost(self, logs: Any) -> Any:
        """The mean cost, for the logarithms of the two gains as a tensor."""
        import torch

        twin, period = self._controller, self._controller._period
        x, total = torch.from_numpy(self._starts), 0.0
        for tick in range(self._ticks):
            u = self._inputs(torch.cat([x, logs.expand(len(x), 2)], 1), tick * period)
            both = torch.cat([x, u], 1)
            x = _attach(both, [_advance(p, row, period) for p, row in zip(self._plants, _rows(both), strict=True)])
            goal = twin._target.at((tick + 1) * period, period)[0]
            error = _attach(x, [(twin._error(row, goal), np.eye(len(row))) for row in _rows(x)])
            total = total + period * (error**2 @ torch.from_numpy(self._weights) + self._effort * (u**2).sum(1)).mean()
        return total

    def _inputs(self, arguments: Any, t: float) -> Any:
        """The controller's inputs, for rows of [x, the gains' logarithms]."""
        import torch

        twin, k = self._controller, self._controller._m + 1
        flat = _attach(arguments, [self._expand(row, t) for row in _rows(arguments)])
        r = len(twin._program.groups)
        scale, wanted, rows, bounds, lower, upper = flat.split([1, k, r * k, r, k, k], 1)
        qp = wanted, rows.reshape(-1, r, k), bounds, lower, upper
        problems = list(zip(*map(_rows, qp), strict=True))
        # An infeasible problem would spoil qpth's whole batch. It gets the fallback's input, and no gradient.
        plain = [checked(twin._program.backend.one(*problem), problem, twin._program.groups) for problem in problems]
        points = torch.from_numpy(np.array([point for point, _ in plain]))
        if (feasible := torch.tensor([outcome is SOLVED for _, outcome in plain])).any():
            solved = differentiable(*(part[feasible] for part in qp))
            points = points.index_put((feasible,), torch.where(solved.isfinite(), solved, points[feasible]))
        return scale * points[:, :-1] + 0 * arguments[:, -1:]

    def _expand(self, arguments: Array, t: float) -> tuple[Array, Array]:
        """A step's scale and QP as one vector, and its slopes."""

        def flat(point: Array) -> Array:
            self._controller.gains = Gains(*np.exp(point[-2:]))
            state, program = point[:-2].copy(), self._controller._program
            if usable(state):
                self._controller._pose(state, t, None)
            else:
                self._controller._refuse(state)
            return np.concatenate([[program.scale], *(part.ravel() for part in program.qp)])

        value = flat(arguments)
        with np.errstate(invalid="ignore"):
            slopes = np.array([flat(arguments + nudge) - value for nudge in np.diag(self._nudges)]).T / self._nudges
        return value, np.nan_to_num(slopes, nan=0.0, posinf=0.0, neginf=0.0)


def _advance(plant: Model, both: Array, period: float) -> tuple[Array, Array]:
    """The next state and its slopes in [x, u], by an exponential step, which a stiff plant cannot upset."""
    n = plant.structure.states
    local = plant.linearize(both[:n])
    _, drift, G = parts(local)
    flow = zero_order_hold(local.jacobian, np.eye(n), period)
    return both[:n] + flow[:, n:] @ (drift + G @ both[n:]), np.hstack([flow[:, :n], flow[:, n:] @ G])


def _attach(arguments: Any, expansions: list[tuple[Array, Array]]) -> Any:
    """Values computed outside torch, as a tensor with the given slopes in `arguments`."""
    values, slopes = (arguments.new_tensor(np.array(part)) for part in zip(*expansions, strict=True))
    return values + (slopes @ (arguments - arguments.detach())[..., None])[..., 0]


def _rows(tensor: Any) -> Array:
    return tensor.detach().numpy().copy()
