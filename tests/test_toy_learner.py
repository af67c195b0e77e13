"""A learner and a finding, added as docs/architecture.md says: least squares for dx/dt = A x + B u."""

import copy
import math

import numpy as np
import pytest

import rtmsphs as rt
from rtmsphs._findings.sentences import SENTENCES
from rtmsphs._kernels.layout import DUE, FLAGS, INNOVATION, INVALID, MEASURED, TIME
from rtmsphs._learners.learner import Learner, Refit
from rtmsphs._learners.posterior import Posterior
from rtmsphs._loop.loop import LEARNERS
from rtmsphs._plants.kinds.kind import Kind


class LinearPosterior(Posterior):
    def __init__(self, structure, weights):
        self.structure, self.A, self.B = structure, weights[:, :2], weights[:, 2:]

    def linearize(self, x):
        mean = np.concatenate([[x @ x / 2], x, self.A @ x, self.B.ravel()])
        return rt.Local(mean, np.zeros((len(mean),) * 2), np.eye(2), self.A, self.A)


def solve(gram):
    yield
    return np.linalg.solve(gram[:3, :3], gram[:3, 3:]).T


class LeastSquares(Learner):
    def __init__(self, structure, options, history):
        super().__init__(structure, options, history)
        self.saved = {"count": 0, "first": 0, "fresh": 1, "gram": 1e-9 * np.eye(5), "weights": np.zeros((2, 3))}

    @property
    def progress(self):
        return self.saved

    def update(self, stop, records):
        saved, k = self.saved, self.saved["count"]
        old, new = self.history.between(k - 1, k + 1)
        if not (saved["fresh"] or new[TIME] > old[TIME]):
            return INVALID
        if not saved["fresh"]:
            x, before = new[MEASURED:-1], old[MEASURED:-1]
            row = np.concatenate([(x + before) / 2, new[-1:], (x - before) / (new[TIME] - old[TIME])])
            saved["gram"] = saved["gram"] + np.outer(row, row)
        saved.update(count=k + 1, first=k if saved["fresh"] else saved["first"], fresh=0)
        records[0, [FLAGS, INNOVATION]] = 0
        return DUE * (saved["count"] % 50 == 0)

    def plan(self, busy):
        return None if busy else Refit(solve, self.saved["gram"], self.saved["count"])

    def adopt(self, result, most):
        self.saved["weights"] = result
        return True

    def posterior(self, borrowed=False):
        return LinearPosterior(self.structure, self.saved["weights"])

    @property
    def state(self):
        return rt.Gaussian(
            self.history.between(self.saved["count"] - 1, self.saved["count"])[0, MEASURED:-1], np.zeros((2, 2))
        )

    def assess(self):
        rate = np.linalg.eigvals(self.saved["weights"][:, :2]).real.max()
        findings = (rt.Finding("unstable", (0,), {"seconds": 1 / rate}),) if rate > 0 else ()
        return rt.Health(math.nan, math.nan, 0.0, {}, False, findings=findings)

    def export(self):
        return dict(self.saved)

    def restore(self, tree):
        self.saved = dict(tree)


@pytest.fixture
def estimator(monkeypatch):
    """It has seen dx/dt = [x₁, x₀ + u], whose solution under u = 1 from the origin is known."""
    monkeypatch.setitem(LEARNERS, Kind, LeastSquares)
    monkeypatch.setitem(SENTENCES, "unstable", ("{subject} grows e-fold in {seconds:.2g} s.",))
    estimator, t = rt.Estimator(rt.Structure(J=[[0, 1], [-1, 0]], G=[[0], [1]])), np.linspace(0, 2, 200)
    estimator.observe_many(np.column_stack([np.cosh(t) - 1, np.sinh(t)]), t, np.ones(200))
    return estimator


def test_loop_feeds_refits_and_queries_it(estimator):
    np.testing.assert_allclose(estimator.drift([0.3, 0.5]).mean, [0.5, 0.3], atol=1e-3)
    np.testing.assert_allclose(estimator.freeze()([0.3, 0.5], 2.0), [0.5, 2.3], atol=1e-3)
    with pytest.raises(rt.SampleError, match="new_episode"):
        estimator.observe([0.0, 0.0], 1.0, 0.0)
    with pytest.raises(ValueError, match="no predict"):
        estimator.predict([0.0, 0.0], [0.0, 1.0], [0.0, 0.0])


def test_its_finding_is_data_and_words(estimator):
    health = estimator.health()
    assert health.findings[0].figures["seconds"] == pytest.approx(1.0, abs=1e-3)
    assert health.warnings == ("x[0] grows e-fold in 1 s.",) and not health.trustworthy


def test_loop_saves_it(estimator, tmp_path):
    estimator.save(tmp_path / "toy.rtm")
    for twin in rt.load(tmp_path / "toy.rtm"), copy.deepcopy(estimator):
        assert twin.samples == 200
        np.testing.assert_array_equal(twin.drift([0.3, 0.5]).mean, estimator.drift([0.3, 0.5]).mean)
