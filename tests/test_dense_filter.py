"""On a linear plant with unknown forces, the whole filter is one Gaussian regression, which dense algebra solves."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

import rtmsphs as rt
from rtmsphs._kernels.layout import FRESH, MEASURED, TIME
from rtmsphs._learners.filter import prior
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._learners.filter.tuning.samples.survey import survey

STIFFNESS, DAMPING, NOISE, COUNT = 4.0, 0.5, 0.02, 300
A = np.array([[0, 1], [-STIFFNESS, -DAMPING]])


def exact_step(h):
    """The transition, the effect of a held unit force, and the covariance of a unit white force, by Van Loan."""
    flow = expm(h * np.block([[A, np.array([[0], [1]])], [np.zeros((1, 3))]]))
    loan = expm(h * np.block([[-A, np.diag([0, 1])], [np.zeros((2, 2)), A.T]]))
    return flow[:2, :2], flow[:2, 2], flow[:2, :2] @ loan[:2, 2:]


def dense_posterior(t, U, y, start, walk):
    """Of [force, gain, the last state], from the prior `start` over [force, gain, the first state]."""
    path, blocks = [np.eye(2, 2 + 2 * COUNT, 2)], [start.cov]
    for k in range(1, COUNT):
        transition, push, spread = exact_step(t[k] - t[k - 1])
        state = transition @ path[-1] + np.eye(2, 2 + 2 * COUNT, 2 + 2 * k)
        state[:, :2] += np.outer(push, [1, U[k]])
        path.append(state)
        blocks.append(walk[1] ** 2 * spread + np.diag([walk[0] ** 2 * (t[k] - t[k - 1]), 0]))
    mean, cov, seen = np.pad(start.mean, (0, 2 * COUNT - 2)), block_diag(*blocks), np.isfinite(y)
    read, wanted = np.array(path)[seen, 0], np.vstack([np.eye(2, len(mean)), path[-1]])
    gain = np.linalg.solve(read @ cov @ read.T + NOISE**2 * np.eye(len(read)), read @ cov).T
    return rt.Gaussian(wanted @ (mean + gain @ (y[seen] - read @ mean)), wanted @ (cov - gain @ read @ cov) @ wanted.T)


@pytest.mark.parametrize(("process", "tolerance"), [(0.0, 0.005), (0.05, 0.02)])
def test_streaming_posterior_equals_dense_posterior(process, tolerance):
    rng = np.random.default_rng(0)
    t, x, y = np.cumsum(rng.uniform(0.005, 0.015, COUNT)), np.array([0.3, 0.0]), [0.3]
    U = np.sin(3 * t) + rng.normal(0, 0.5, COUNT)
    for h, u in zip(np.diff(t), U[1:], strict=True):
        transition, push, _ = exact_step(h)
        x = transition @ x + push * (0.7 + 1.5 * u)
        y.append(x[0])
    y = np.where((rng.random(COUNT) < 0.2) & (t > t[0]), np.nan, rng.normal(y, NOISE))

    params = {"damping": rt.Parameter(DAMPING, std=0), "gain": rt.Parameter(1.0, std=2.0)}
    setup = rt.Estimator(rt.Structure.mechanical(params=params))._loop.options
    rows = np.zeros((COUNT, setup.width))
    rows[:, TIME], rows[0, FRESH], rows[:, MEASURED:] = t, 1, np.column_stack([y, y * np.nan, U])
    seen = survey(setup, rows)
    design = prior.first_design(setup, prior.scales(setup, seen, np.zeros(0)))
    design = replace(design, kept=np.arange(2), noise=np.full(2, NOISE), process=np.array([0, process]))
    # V keeps its tilt, which is the unknown force, and its square, which is pinned to the true spring.
    slopes = prior.features_at(prior.basis(setup, design), np.array([[0.0, 0], [1.0, 0]]))[:, 1]
    spring = STIFFNESS / (slopes[1, 1] - slopes[0, 1])
    assert slopes[0, 0] == pytest.approx(slopes[1, 0])
    model = Filter(setup, replace(design, weights=np.array([0.0, spring]), unresolved=0.0)).start()
    model.arrays.factor[1, 1] *= 1e-9
    model.resume(rows, COUNT)

    widths = [slopes[0, 0], 2.0, 30 * (seen.spread[0] + NOISE), 2 * (seen.spread[1] + NOISE)]
    start = rt.Gaussian(np.array([-spring * slopes[0, 1], 1.0, y[0], seen.centre[1]]), np.diag(np.square(widths)))
    dense = dense_posterior(t, U, y, start, design.walk(setup.kind.balance))
    drift, gain, state = model.local(np.zeros(2)), model.parameters()["gain"], model.arrays.state
    mean, variance = [drift.mean[4], gain[0], *state[0]], [drift.cov[4, 4], gain[1], *np.diagonal(state[1:])]
    np.testing.assert_allclose((mean - dense.mean) / dense.std, 0, atol=tolerance)
    np.testing.assert_allclose(np.sqrt(variance), dense.std, rtol=tolerance)
    assert state[1, 1] == pytest.approx(dense.cov[2, 3], rel=2 * tolerance)
