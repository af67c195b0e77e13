"""What uses torch works whatever defaults the user's own code has set in it."""

from contextlib import contextmanager

import numpy as np
import pytest

import rtmsphs as rt
from rtmsphs import controllers, sims
from rtmsphs.tools.benchmarks.control.solvers import random_problems

pytestmark = pytest.mark.extras


@contextmanager
def other_defaults():
    """The device "meta" holds no numbers, so any tensor that strays there fails as it would on a GPU."""
    import torch

    torch.set_default_device("meta")
    torch.set_default_dtype(torch.float16)
    try:
        with torch.inference_mode():
            yield
    finally:
        torch.set_default_device(None)
        torch.set_default_dtype(torch.float32)


def test_qpth_solves_as_daqp_does():
    problems = random_problems(10)
    with other_defaults():
        found = controllers.solve_qp(problems, "qpth").z
    np.testing.assert_allclose(found, controllers.solve_qp(problems).z, atol=1e-6)


def test_gains_are_tuned_alike():
    def costs():
        controller = controllers.EnergyShaping(sims.duffing(), [0.8, 0.0], 8)
        return controllers.tune_gains(controller, [0.0, 0.0], duration=0.15, iterations=2).costs

    with other_defaults():
        found = costs()
    np.testing.assert_allclose(found, costs(), rtol=1e-9)
    assert len(set(found)) == 2


def test_the_exact_estimator_stays_on_its_device():
    plant, t = sims.duffing(), 0.05 * np.arange(30)
    X = plant.trajectory([1, 0], t, np.cos)

    def drift(device):
        estimator = rt.ExactEstimator(plant.structure, window=20, device=device)
        estimator.observe_many(X, t, np.cos(t))
        fitted = rt.fit(plant.structure, X, t, np.cos(t), device=device)
        return estimator.drift(X).mean, fitted.drift(X).mean, estimator.sample(0).drift(X).mean

    with other_defaults():
        found = drift("cpu")
    np.testing.assert_allclose(found, drift(None), atol=1e-3)
