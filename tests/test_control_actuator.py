"""Steering and guarding through an actuator with a delay or a lag."""

import numpy as np
import pytest
from scipy.linalg import expm

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs._plants.frozen import frozen_of
from rtmsphs.controllers import Barrier, EnergyCap, EnergyShaping, SafetyFilter, SwingUp
from rtmsphs.controllers._actuator import Actuator
from rtmsphs.sims._tasks import Guarded, final_error, pump
from rtmsphs.tools.benchmarks.control.slow_actuator import PERIOD, SlowPendulum, trial

pytestmark = pytest.mark.filterwarnings("error:The loop is lost")
EXACT = {"period": PERIOD, "jitter": 0, "noise": 0}


class Known(sims.Plant):
    """A user's model that states its actuator."""

    def __init__(self, energy, slope, damping, gain, input_delay=0.0, input_lag=0.0):
        super().__init__(
            rt.Structure([[0, 1], [-1, 0]], [[0, 0], [0, damping]], [[0], [gain]]),
            lambda x: energy(x[0]) + x[1] ** 2 / 2,
            lambda x: (slope(x[0]), x[1]),
        )
        self.input_delay, self.input_lag = input_delay, input_lag


def pendulum(**actuator):
    return Known(lambda q: 20 * (1 - np.cos(q)), lambda q: 20 * np.sin(q), 0.3, 15.0, **actuator)


class Wall(Barrier):
    def margin(self, x):
        return 0.6 - x[0]


@pytest.mark.parametrize(("delay", "lag"), [(0.1, 0.0), (0.0, 0.05), (0.033, 0.2)])
def test_the_state_ahead_is_that_of_the_exact_linear_solution(delay, lag):
    rng, model = np.random.default_rng(0), Known(lambda q: 2 * q * q, lambda q: 4 * q, 0.3, 1.5, delay, lag)
    t, U = np.cumsum(rng.uniform(0.005, 0.015, 60)), rng.normal(1, 1, 60)
    # The state [q, v, force, command]. A very short lag stands for none.
    A = np.array([[0, 1, 0, 0], [-4, -0.3, 1.5, 0], np.array([0, 0, -1, 1]) / (lag or 1e-9), [0, 0, 0, 0]])

    def truth(end):
        z, edges = np.array([0.3, 0, 0, 0]), np.minimum([0, *(t + delay), np.inf], end)
        for u, dt in zip([0, *U], np.diff(edges), strict=True):
            z = expm(A * dt) @ [*z[:3], u]
        return z

    actuator = Actuator(1)
    for k, now in enumerate(t):
        ahead, later = actuator.ahead(frozen_of(model), model, truth(now)[:2], now, 0.01, None), truth(now + delay)
        np.testing.assert_allclose(ahead, later[:2] + lag * (A @ later)[:2], atol=2e-4)
        actuator.send(U[k : k + 1])


def test_a_pendulum_is_steered_through_a_lag_from_no_knowledge():
    error, chatter, ok = trial("EnergyShaping", "50 ms lag", "given", 4.0, 0)
    assert error < 0.02
    assert chatter < 0.1
    assert ok == 1


def test_a_moving_target_is_followed_on_time():
    actuator = {"input_delay": 0.1, "input_lag": 0.05}
    controller = EnergyShaping(pendulum(**actuator), lambda t: [0.5 * np.sin(2 * t), np.cos(2 * t)], 3)
    run = sims.simulate(SlowPendulum(**actuator), controller, duration=2.5, **EXACT)
    np.testing.assert_allclose(run.x[-200:, 0], 0.5 * np.sin(2 * run.t[-200:]), atol=0.01)


def test_a_pendulum_is_swung_up_through_a_lag():
    controller = SwingUp(pendulum(input_lag=0.05), [np.pi, 0], 0.7)
    run = sims.simulate(SlowPendulum(input_lag=0.05), controller, duration=7, **EXACT | {"period": 0.02})
    assert final_error(run, np.pi, angle=True) < 0.02


@pytest.mark.parametrize("actuator", [{"input_delay": 0.1}, {"input_lag": 0.05}], ids=str)
def test_a_filter_keeps_its_barriers(actuator):
    model = pendulum(**actuator)
    capped = Guarded(pump(3), SafetyFilter(model, EnergyCap(5.0), 3))
    run = sims.simulate(SlowPendulum(**actuator), capped, duration=1.5, **EXACT)
    assert 0.9 < model.hamiltonian(run.x).mean.max() / 5 < 1.02
    walled = Guarded(lambda x, t: 3.0, SafetyFilter(model, Wall(), 3))
    assert 0.59 < sims.simulate(SlowPendulum(**actuator), walled, duration=1, **EXACT).x[:, 0].max() < 0.605


def test_a_law_behind_a_filter_predicts_from_what_was_really_sent():
    estimator = rt.Estimator(rt.Structure.mechanical(angles=[0]), input_delay=0.1)
    law, options = EnergyShaping(estimator, [1, 0], 3), EXACT | {"noise": 0.002}
    learning = sims.simulate(SlowPendulum(0.1), law, estimator, duration=2, **options)
    assert learning.x[-1, 0] == pytest.approx(1, abs=0.02)
    assert learning.u[-50:].std() < 0.3
    run = sims.simulate(
        SlowPendulum(0.1), Guarded(law, SafetyFilter(estimator, Wall(), 3)), estimator, duration=3, **options
    )
    assert 0.58 < run.x[:, 0].max() < 0.605
    # At rest on the wall, the law asks what it would ask there of an instant actuator.
    instant = EnergyShaping(pendulum(), [1, 0], 3)
    expected = [instant(x, k * PERIOD) for k, x in enumerate([run.x[0], run.x[-1]])][1]
    assert law(run.estimate[-1], run.t[-1]) == pytest.approx(expected, rel=0.05)
