"""Controllers on other kinds of model: miscalibrated sensors, a mechanism, and a user's own."""

import numpy as np
import pytest

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs.controllers import Barrier, EnergyCap, EnergyShaping, SafetyFilter, SwingUp
from rtmsphs.sims._tasks import Guarded, final_error
from rtmsphs.tools.benchmarks.rigs.mujoco import RIGS

pytestmark = pytest.mark.filterwarnings("error:The (loop|target)")


class Sensed:
    """A plant whose velocities are read as unit · v + zero."""

    def __init__(self, plant, unit, zero):
        dof = plant.structure.states // 2
        self._plant, self._unit, self.x0 = plant, np.repeat([1, unit], dof), np.repeat([0.0, zero], dof)

    def step(self, x, u, dt):
        return self._plant.step((x - self.x0) / self._unit, u, dt) * self._unit + self.x0


def taught(plant, structure):
    estimator = rt.Estimator(structure)
    sims.simulate(plant, lambda x, t: 1.5 * np.sin(1.7 * t) + np.sin(3.1 * t), estimator, duration=15, noise=0.005)
    return estimator


@pytest.mark.parametrize(
    ("plant", "target"),
    [
        pytest.param(sims.duffing(), [0.6, 0], id="free form"),
        pytest.param(sims.pendulum(), [1.0, 0], id="mechanical"),
        pytest.param(sims.chain(2), [0.3, 0.6, 0, 0], id="underactuated", marks=pytest.mark.extras),
    ],
)
def test_a_target_at_rest_is_reached_whatever_the_velocity_reads_there(plant, target):
    sensed = Sensed(plant, 1, 0.1)
    estimator = taught(sensed, plant.structure)
    controller = EnergyShaping(estimator, target, 8)
    run = sims.simulate(sensed, controller, duration=22, period=0.08, noise=0)
    assert final_error(run, target[0]) < 0.01
    assert controller.target.tolist() == target
    with pytest.raises(ValueError, match="not an equilibrium"):
        EnergyShaping(estimator.freeze(), np.add(target, 5 * sensed.x0), 8)


@pytest.fixture(scope="module")
def reversed_sensor():
    sensed = Sensed(sims.pendulum(), -1, 0.1)
    return sensed, taught(sensed, rt.Structure.mechanical(angles=[0]))


@pytest.mark.parametrize("sign", [1, -1], ids=["as dq/dt", "as the sensor reads it"])
def test_a_moving_target_is_followed_with_a_reversed_velocity_sensor(reversed_sensor, sign):
    sensed, estimator = reversed_sensor
    controller = EnergyShaping(estimator, lambda t: [0.5 * np.sin(2 * t), sign * np.cos(2 * t)], 8)
    run = sims.simulate(sensed, controller, duration=5, noise=0)
    np.testing.assert_allclose(run.x[-100:, 0], 0.5 * np.sin(2 * run.t[-100:]), atol=0.01)


@pytest.fixture(scope="module")
def arm():
    rig = RIGS["two-link-arm"]()
    estimator, limits = rt.Estimator(rig.unknown()), (-3 * rig.limits, 3 * rig.limits)
    options = {"x0": rig.x0, "period": 0.01, "jitter": 0, "noise": rig.noise(), "duration": 3}
    run = sims.simulate(rig, EnergyShaping(estimator, [0.8, 0.6, 0, 0], limits), estimator, **options)
    estimator.new_episode()
    estimator.observe_many(*rig.sines(0, 4))
    return rig, estimator, options, run


def test_an_arm_is_steered_from_no_knowledge(arm):
    np.testing.assert_allclose(arm[3].x[-1, :2], [0.8, 0.6], atol=0.01)


def test_an_arm_keeps_an_energy_cap_and_a_joint_limit(arm):
    class Elbow(Barrier):
        def margin(self, x):
            return 0.7**2 - x[1] ** 2

    rig, estimator, options, _ = arm
    cap = float(estimator.hamiltonian([1.0, 0, 0, 0]).mean)
    guard = SafetyFilter(estimator, [EnergyCap(cap), Elbow()], (-rig.limits, rig.limits))
    run = sims.simulate(rig, Guarded(lambda x, t: np.copysign(rig.limits, x[2:]), guard), estimator, **options)
    assert 0.9 < estimator.hamiltonian(run.x).mean.max() / cap < 1.02
    assert 0.6 < np.abs(run.x[:, 1]).max() < 0.71


class Bare:
    """Only what `Model` asks for."""

    def __init__(self, plant):
        self.structure, self.linearize = plant.structure, plant.linearize
        self.hamiltonian, self.gradient, self.drift = plant.hamiltonian, plant.gradient, plant.drift


@pytest.mark.parametrize("law", [EnergyShaping, SwingUp])
def test_a_model_with_only_the_protocol_steers_as_the_plant_does(law):
    plant = sims.duffing()
    ours, theirs = (
        sims.simulate(plant, law(model, [0.8, 0], 8, EnergyCap(2.0)), x0=[0, 0], duration=1.5)
        for model in (plant, Bare(plant))
    )
    np.testing.assert_array_equal(ours.u, theirs.u)
