"""Posterior draws, the port output, the energy balance and interconnection."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from test_exact import ANCHORS, QUERIES, build, stream

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs._plants.system import slopes


@pytest.fixture(scope="module")
def learned():
    estimator = build()
    estimator.observe_many(*stream(25))
    return estimator


class Uncertain(rt.System):
    """A model with two inputs whose every answer, G included, is uncertain and correlated with the others."""

    def __init__(self, seed=0):
        structure = rt.Structure([[0, 1], [-1, 0]], np.diag([0.1, 0.3]), lambda x, p: [[0.2, x[1]], [1, 0.5]])
        super().__init__(structure, lambda x: x @ x / 2 + x[0] ** 4, lambda x: x + np.array([4 * x[0] ** 3, 0]))
        self.root = 0.02 * np.random.default_rng(seed).standard_normal((9, 9))

    def linearize(self, x):
        return super().linearize(x)._replace(cov=self.root @ self.root.T)

    def draws(self, x, seed):
        z = self.linearize(x).mean + np.random.default_rng(seed).standard_normal((100_000, 9)) @ self.root.T
        gradient, ports = z[:, 1:3], z[:, 5:].reshape(-1, 2, 2)
        return gradient, z[:, 3:5], ports, np.einsum("sij,si->sj", ports, gradient)


def test_a_draw_meets_the_anchors(learned):
    for x, energy in ANCHORS:
        assert learned.sample(0).hamiltonian(x).mean == pytest.approx(energy, abs=1e-9)


def test_draws_of_a_periodic_prior_have_its_covariance():
    prior = rt.ExactEstimator(rt.Structure.mechanical(angles=[0]), rt.Hyper(0.8, 2.0, 0.1))
    X = np.array([[0.5, 0.0], [3.0, 1.0], [0.5 + 2 * np.pi, 0.0]])
    energies = np.array([prior.sample(seed).hamiltonian(X).mean for seed in range(400)])
    np.testing.assert_allclose(energies.std(axis=0), prior.hamiltonian(X).std, rtol=0.15)
    np.testing.assert_allclose(energies[:, 0], energies[:, 2], atol=1e-9)


def test_drawn_plant_stores_no_more_than_it_is_supplied(learned):
    for seed in range(3):
        draw = learned.sample(seed)

        def rate(t, z, draw=draw):
            J, R, G = draw.structure.matrices(z[:2])
            gradient, push = draw.gradient(z[:2]).mean, G[:, 0] * np.sin(2 * t)
            return [*((J - R) @ gradient + push), gradient @ push]

        path = solve_ivp(rate, (0, 5), [1.0, 0.5, 0.0], rtol=1e-8, atol=1e-10).y.T
        assert (np.diff(draw.hamiltonian(path[:, :2]).mean - path[:, 2]) < 1e-8).all()


def test_port_output_and_balance_of_a_known_plant_are_the_textbook_ones():
    plant, (q, p), u = sims.duffing(), QUERIES.T, np.linspace(-1, 1, len(QUERIES))
    np.testing.assert_allclose(rt.port_output(plant, QUERIES).mean, p[:, None])
    balance = rt.energy_balance(plant, QUERIES, u)
    np.testing.assert_allclose([part.mean for part in balance], [p * u - 0.5 * p**2, p * u, 0.5 * p**2])
    assert not balance.stored.std.any()
    assert rt.energy_balance(plant, [q[0], 2.0]).stored.mean == pytest.approx(-2.0)
    with pytest.raises(ValueError, match="1 finite input"):
        rt.energy_balance(plant, QUERIES, [1.0, 2.0])


def test_port_moments_equal_those_of_monte_carlo():
    model, x, u = Uncertain(), np.array([0.3, -0.2]), np.array([0.5, -1.0])
    gradient, drift, _, y = model.draws(x, 1)
    output, balance = rt.port_output(model, x), rt.energy_balance(model, x, u)
    np.testing.assert_allclose(output.mean, y.mean(axis=0), atol=1e-3)
    np.testing.assert_allclose(output.cov, np.cov(y.T), rtol=0.03, atol=2e-5)
    loss = -(gradient * drift).sum(axis=1)
    for ours, values in zip(balance, (y @ u - loss, y @ u, loss), strict=True):
        assert ours.mean == pytest.approx(values.mean(), abs=1e-3) and ours.std == pytest.approx(values.std(), rel=0.02)


def test_interconnection_of_known_plants_is_the_coupled_equation():
    joined = rt.interconnect(sims.duffing(), sims.pendulum(), 2.0)
    q, p, angle, speed = x = np.array([0.4, -0.3, 1.0, 0.7])
    expected = [p, -q - 5 * q**3 - 0.5 * p - 2 * speed, speed, -5 * np.sin(angle) - 0.2 * speed + 2 * p]
    assert isinstance(joined, rt.Model) and (joined.structure.inputs, joined.structure.angles) == (2, (2,))
    np.testing.assert_allclose(joined.drift(x).mean, expected)
    J, R, _ = joined.structure.matrices(x)
    np.testing.assert_allclose((J - R) @ joined.gradient(x).mean, expected)


def test_interconnection_of_learned_plants_makes_and_loses_no_power(learned):
    other = Uncertain()
    joined, x = rt.interconnect(learned, other, [[1.0, -0.5]]), np.array([0.4, -0.3, 0.2, 0.7])
    for model, a, b in ((joined, learned, other), (drawn := joined.sample(0), *drawn._parts)):
        parts = [(a, x[:2]), (b, x[2:])]
        assert model.hamiltonian(x).mean == pytest.approx(sum(m.hamiltonian(z).mean for m, z in parts))
        own = sum(m.gradient(z).mean @ m.drift(z).mean for m, z in parts)
        assert model.gradient(x).mean @ model.drift(x).mean == pytest.approx(own)
    np.testing.assert_allclose(joined.linearize(x).jacobian, slopes(lambda z: joined.drift(z).mean, x), atol=1e-6)
    assert rt.interconnect(joined, learned, np.ones((3, 1))).drift(np.zeros((5, 6))).cov.shape == (5, 6, 6)
    twice = rt.interconnect(learned, learned.sample(0))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(twice)).drift(x).mean, twice.drift(x).mean)


def test_interconnection_carries_the_uncertainty_of_both_parts():
    a, b, x = Uncertain(1), Uncertain(2), np.array([0.4, -0.3, 0.2, 0.7])
    (_, fa, Ga, ya), (_, fb, Gb, yb) = a.draws(x[:2], 3), b.draws(x[2:], 4)
    drift = np.hstack([fa - np.einsum("sij,sj->si", Ga, yb), fb + np.einsum("sij,sj->si", Gb, ya)])
    np.testing.assert_allclose(rt.interconnect(a, b).drift(x).cov, np.cov(drift.T), rtol=0.05, atol=3e-4)


def test_ports_that_do_not_match_are_refused(learned):
    with pytest.raises(ValueError, match=r"shape \(1, 2\)"):
        rt.interconnect(learned, Uncertain())
    with pytest.raises(ValueError, match="no port"):
        rt.interconnect(learned, rt.ExactEstimator(rt.Structure([[0, 1], [-1, 0]])))
