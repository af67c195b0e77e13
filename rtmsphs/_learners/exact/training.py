"""The paper's batch training."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtmsphs._arguments.clock import Clock
from rtmsphs._display.progress import progress
from rtmsphs._plants import checks
from rtmsphs._plants.model import Hyper
from rtmsphs._plants.structure import Structure
from rtmsphs._types import Array

from .devices import Device, Torch
from .estimator import ExactEstimator
from .likelihood import EnergyKernel, Likelihood
from .rows import Blocks, Stencil, Trail, joined, no_blocks, nodes_at
from .terms import Terms

MAX_ROWS = 6_000  # A step holds about ten matrices of this order: 3 GB.

Episode = tuple[Array, Array, Array]

_TRIAL_STEPS, _FINAL_STEPS = 30, 60  # Adam's steps from each start, and then from the best.


def fit(
    structure: Structure,
    X: ArrayLike | Sequence[ArrayLike],
    t: checks.Times | Sequence[checks.Times],
    U: ArrayLike | Sequence[ArrayLike] | None = None,
    scheme: str = "ab3",
    inputs: str = "held",
    device: object = None,
    *,
    anchors: checks.Anchors | None = None,
    shared_noise: bool = True,
) -> ExactEstimator:
    """Learn the hyperparameters and the parameters of J, R and G by Adam on the marginal likelihood, in torch.

    X, t and U are one recording, as `observe_many` takes it, or lists with one entry an episode. Parameters stay
    within their bounds; `std` is the width of a Gaussian prior about the guess, and 0 fixes it. As in the paper all
    sensors share one noise, unless `shared_noise` is false. The result holds the data and can go on observing.
    """
    anchors = None if anchors is None else list(anchors)
    blank = ExactEstimator(structure, scheme=scheme, inputs=inputs, anchors=anchors, device=device)
    clock = Clock()
    episodes = _episodes(structure, X, t, U, clock)
    check_size(structure, sum(len(times) for _, times, _ in episodes))
    torch = Torch("cpu" if device is None else device)
    likelihood = multistep_likelihood(blank._stencil, episodes, torch, shared_noise)

    starts = likelihood.starts()
    with progress("Fitting", len(starts) * _TRIAL_STEPS + _FINAL_STEPS + 1) as bar:
        advance = partial(bar, 1)
        trials = [_adam(torch, likelihood, start, _TRIAL_STEPS, advance) for start in starts]
        _, theta = _adam(torch, likelihood, min(trials, key=lambda trial: trial[0])[1], _FINAL_STEPS, advance)
        # Adam circles a minimum without settling in it.
        _, theta = likelihood.minimize(theta)
        estimator = trained(likelihood, theta, blank._stencil, episodes, anchors, device)
    estimator._clock = clock  # The last episode may go on, in dates if it began in them.
    return estimator


def check_size(structure: Structure, samples: int) -> None:
    """Refuse more samples than batch training can hold."""
    if (rows := samples * structure.states) > MAX_ROWS:
        raise ValueError(
            f"That makes {rows} rows, and training takes at most {MAX_ROWS} ({MAX_ROWS // structure.states} samples). "
            "Fit on a part and observe the rest, or use Estimator, which tunes itself on a stream of any length."
        )


def tabulate(stencil: Stencil, episodes: Sequence[Episode]) -> tuple[Array, Blocks]:
    """The nodes' states and the blocks that an estimator would make of the episodes."""
    states: list[Array] = []
    blocks = [no_blocks(stencil.structure)]
    for episode in episodes:
        trail = Trail.start(stencil.structure)
        for x, t, u in zip(*episode, strict=True):
            trail, stored, block = stencil.advance(trail, len(states), x, t, u)
            if stored is not None:
                states.append(stored)
                blocks.append(block)
    table = joined(*blocks)
    if table.b.any(axis=1).sum() < 2:
        raise ValueError(
            f"The data give fewer than two rows of {stencil.scheme!r}. Give longer runs of complete samples, or use "
            "Estimator if a component is never measured."
        )
    return np.array(states), table


def multistep_likelihood(
    stencil: Stencil, episodes: Sequence[Episode], device: Device, shared_noise: bool = True
) -> Likelihood[EnergyKernel]:
    """The paper's training loss on the episodes."""
    structure, (X, blocks) = stencil.structure, tabulate(stencil, episodes)
    terms = Terms(structure, blocks, lambda values: nodes_at(structure, values, X))
    return Likelihood(EnergyKernel(terms), terms, device, shared_noise)


def trained(
    likelihood: Likelihood[EnergyKernel],
    theta: Array,
    stencil: Stencil,
    episodes: Sequence[Episode],
    anchors: checks.Anchors | None = None,
    device: object = None,
) -> ExactEstimator:
    """The estimator at θ, after it has observed the episodes."""
    shape, noise, values = likelihood.unpack(theta)
    prior = likelihood.kernel.prior(shape)
    hyper = Hyper(prior.lengthscales, prior.signal, noise)
    inputs = "held" if stencil.held else "sampled"
    estimator = ExactEstimator(stencil.structure, hyper, stencil.scheme, inputs, anchors, device=device)
    estimator._fix_parameters(values)
    for episode in episodes:
        estimator.new_episode()
        estimator.observe_many(*episode)
    return estimator


def _adam(
    device: Torch, likelihood: Likelihood[EnergyKernel], start: Array, steps: int, advance: Callable[[], None]
) -> tuple[float, Array]:
    """The least loss that Adam meets, and its θ. Each step is projected back into the bounds."""
    theta, lower, upper = (device.put(vector) for vector in (start, *likelihood.bounds.T))
    optimizer, best = device.xp.optim.Adam([theta], lr=0.15, betas=(0.8, 0.9)), (math.inf, start)
    for step in range(steps):
        point = device.get(theta).copy()
        if step % 5 == 0:
            likelihood.relinearize(point)
        loss, gradient = likelihood(point)
        if loss < best[0]:
            best = loss, point
        if math.isfinite(loss):
            theta.grad = device.put(gradient)
            optimizer.step()
            theta.clamp_(lower, upper)
        else:
            theta.copy_(device.put(best[1]))
            optimizer.param_groups[0]["lr"] /= 2
        advance()
    return best


def _episodes(structure: Structure, X: Any, t: Any, U: Any, clock: Clock) -> list[Episode]:
    if isinstance(t, list | tuple):
        several = any(np.ndim(entry) and len(entry) != 1 for entry in t)  # Else it is a vector or a column.
    else:
        several = np.ndim(t) == 2 and np.shape(t)[1] > 1 and np.ndim(X) == 3
    if not several:
        return [checks.samples(structure, X, t, U, clock=clock)]
    U = [None] * len(t) if U is None else U
    if not len(X) == len(t) == len(U):
        raise ValueError(f"X, t and U have {len(X)}, {len(t)} and {len(U)} episodes. Give each one entry an episode.")
    return [checks.samples(structure, *episode, clock=clock) for episode in zip(X, t, U, strict=True)]
