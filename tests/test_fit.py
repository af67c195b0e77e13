"""The marginal likelihood and `fit`."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from test_exact import STRUCTURE, coefficients, pushes, stream

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs._learners.exact.devices import Host
from rtmsphs._learners.exact.rows import Stencil
from rtmsphs._learners.exact.training import multistep_likelihood, trained
from rtmsphs.tools.paper import protocol


@pytest.fixture
def fit():
    pytest.importorskip("torch")
    return rt.fit


def spring(damping=0.3, gain=0.7, loss=lambda d: d):
    R, G = (lambda x, p: [[0, 0], [0, loss(p["damping"])]]), (lambda x, p: [[0], [p["gain"]]])
    return rt.Structure([[0, 1], [-1, 0]], R, G, {"damping": damping, "gain": gain})


def recording(seed=0, count=50):
    rng = np.random.default_rng(seed)
    t = np.cumsum(rng.uniform(0.15, 0.25, count))
    X = sims.mass_spring(damping=0.5).trajectory(rng.uniform(1, 2, 2), t, lambda s: np.cos(1.5 * s))
    return X + 0.005 * rng.standard_normal(X.shape), t, np.cos(1.5 * t)


def test_loss_is_the_dense_negative_log_marginal_likelihood():
    X, t, U = stream(12)
    loss = multistep_likelihood(Stencil(STRUCTURE, "bdf2", False), [(X, t, U[:, None])], Host())
    theta = loss.starts()[0]
    shape, noise, _ = loss.unpack(theta)
    lengths, signal, _ = loss.kernel.prior(shape)

    def k_phs(x, z):
        d, (J, R, _), (Jz, Rz, _) = (x - z) / lengths**2, STRUCTURE.matrices(x), STRUCTURE.matrices(z)
        return signal**2 * np.exp(-d @ (x - z) / 2) * (J - R) @ (np.diag(lengths**-2) - np.outer(d, d)) @ (Jz - Rz).T

    A, B = (np.kron(M, np.eye(2)) for M in coefficients("bdf2", t))
    K = B @ np.block([[k_phs(x, z) for z in X] for x in X]) @ B.T + noise[0] ** 2 * A @ A.T
    expected = -multivariate_normal(cov=K).logpdf(A @ X.ravel() - B @ pushes(X, U).ravel())
    assert loss(theta)[0] + len(K) / 2 * np.log(2 * np.pi) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("structure", [STRUCTURE, rt.Structure.mechanical(friction="coulomb", angles=[0])])
@pytest.mark.parametrize("shared_noise", [True, False])
def test_gradient_equals_finite_differences(structure, shared_noise):
    X, t, U = stream(15)
    X[7, 0] = np.nan
    loss = multistep_likelihood(Stencil(structure, "am3", False), [(X, t, U[:, None])], Host(), shared_noise)
    theta = loss.starts()[0] + np.linspace(0.1, 0.3, len(loss.bounds))
    differences = [(loss(theta + e)[0] - loss(theta - e)[0]) / 2e-5 for e in 1e-5 * np.eye(len(theta))]
    np.testing.assert_allclose(loss(theta)[1], differences, rtol=1e-5, atol=1e-6)


@pytest.mark.extras
def test_fit_recovers_parameters_and_noise_from_episodes_and_goes_on_observing(fit, capfd):
    second = recording(1, 40)
    X, t, U = zip(recording(0, 40), (column[:30] for column in second), strict=True)
    rt.ExactEstimator(spring()), capfd.readouterr()  # A first-time compile announces itself.
    estimator = fit(spring(), X, t, U, "am4", "sampled")
    assert estimator.params["damping"].mean == pytest.approx(0.5, abs=0.02)
    assert estimator.params["gain"].mean == pytest.approx(1.0, abs=0.02)
    assert estimator.hyper.noise == pytest.approx(0.005, rel=0.25)
    assert estimator.samples == 70 and capfd.readouterr() == ("", "")
    more = estimator.observe_many(*(column[30:] for column in second))
    assert more.accepted.all() and np.sqrt(np.mean(more.innovation**2)) < 2


@pytest.mark.extras
def test_fit_honours_bounds_priors_and_fixed_parameters(fit):
    bounded = fit(spring(rt.Parameter(0.3, upper=0.4), rt.Parameter(0.98, std=0)), *recording(), "am4", "sampled")
    assert bounded.params["damping"].mean == pytest.approx(0.4) and bounded.params["gain"].mean == 0.98
    pinned = fit(spring(rt.Parameter(0.3, std=1e-4)), *recording(), "am4", "sampled")
    assert 0.3 < pinned.params["damping"].mean < 0.301


@pytest.mark.extras
def test_fit_learns_a_parameter_that_enters_nonlinearly(fit):
    structure = spring(rt.Parameter(8.0, lower=0.01), loss=lambda d: 1 / d)
    assert fit(structure, *recording(), "am4", "sampled").params["damping"].mean == pytest.approx(2.0, abs=0.1)


@pytest.mark.extras
def test_fit_gives_the_same_plant_in_other_units(fit):
    X, t, U = recording()
    plain = fit(rt.Structure.mechanical(), X, t, U, "am4", "sampled", shared_noise=False)
    scaled = fit(rt.Structure.mechanical(), X * [1e3, 1], t * 1e3, U * 7, "am4", "sampled", shared_noise=False)
    assert plain.params["damping"].mean == pytest.approx(0.5, abs=0.02)
    assert scaled.params["damping"].mean * 1e3 == pytest.approx(plain.params["damping"].mean, rel=1e-2)
    np.testing.assert_allclose(scaled.hyper.noise, plain.hyper.noise * [1e3, 1], rtol=1e-2)


@pytest.mark.extras
def test_adam_finds_the_minimum_that_the_study_finds(fit):
    structure, data = sims.van_der_pol().structure, protocol.data("van-der-pol", 0.05, 0)
    stencil = Stencil(structure, "ab3", False)
    loss = multistep_likelihood(stencil, [data], Host())
    ours, studied = fit(structure, *data, inputs="sampled"), trained(loss, loss.optimum(), stencil, [data])
    np.testing.assert_allclose(ours.hyper.lengthscales, studied.hyper.lengthscales, rtol=0.02)
    assert ours.params["damping"].mean == pytest.approx(studied.params["damping"].mean, rel=0.02)


@pytest.mark.extras
def test_fit_refuses_too_little_and_too_much(fit):
    with pytest.raises(ValueError, match="fewer than two rows"):
        fit(spring(), *recording(count=4))
    with pytest.raises(ValueError, match=r"at most 6000.*Estimator"):
        fit(spring(), *stream(3001))
    X, t, U = recording()
    with pytest.raises(ValueError, match="episodes"):
        fit(spring(), [X], [t, t], [U, U])
