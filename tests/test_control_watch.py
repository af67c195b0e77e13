"""A lost loop says so, once, and a sound one does not."""

import warnings

import numpy as np
import pytest

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs.controllers import Barrier, EnergyCap, EnergyShaping, SafetyFilter, SwingUp
from rtmsphs.sims._tasks import Guarded, pump
from rtmsphs.tools.benchmarks.rigs.mujoco import RIGS

DUFFING, FREE = sims.duffing(), sims.mass_spring(stiffness=0.0)


class Miswired:
    """A plant whose input is `change(inputs so far)`."""

    def __init__(self, plant, change):
        self._plant, self._change, self._inputs = plant, change, [0.0] * 10

    def step(self, x, u, dt):
        self._inputs.append(u[0])
        return self._plant.step(x, self._change(self._inputs), dt)


class Wall(Barrier):
    def margin(self, x):
        return 0.6 - x[0]


def watched(plant, controller, estimator=None, **options):
    """The statuses of a run, and its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        run = sims.simulate(plant, controller, estimator, **{"x0": [0, 0], "period": 0.04, "duration": 8} | options)
    return [step.status for step in run.steps], [str(warning.message) for warning in caught]


def shaping(model=DUFFING, target=(0.8, 0), limits=8, **options):
    return EnergyShaping(model, target, limits, **options)


LOST = {
    "delay": (lambda: (Miswired(DUFFING, lambda U: U[-6]), shaping()), "oscillates", "input_delay"),
    "wrong sign": (lambda: (Miswired(FREE, lambda U: -U[-1]), shaping(FREE)), "moves away", "wrong sign"),
    "no input": (lambda: (Miswired(DUFFING, lambda U: 0), shaping()), "stays off", "not reach the plant"),
    "weak": (lambda: (sims.pendulum(), shaping(sims.pendulum(), [np.pi, 0], 1.5)), "saturated", "Planner"),
    "friction": (lambda: (sims.pendulum(5, 2), SwingUp(sims.pendulum(5, 2), [np.pi, 0], 1)), "saturated", "Planner"),
    "too fast": (lambda: (DUFFING, shaping(target=lambda t: [np.sin(7 * t), 7 * np.cos(7 * t)])), "saturated", "tight"),
    "cap": (
        lambda: (Miswired(DUFFING, lambda U: U[-6]), Guarded(pump(8), SafetyFilter(DUFFING, EnergyCap(1.0), 8))),
        "EnergyCap",
        "input_delay",
    ),
}


@pytest.mark.parametrize("case", LOST)
def test_a_lost_loop_names_its_cause_in_one_warning(case):
    build, symptom, cause = LOST[case]
    plant, controller = build()
    statuses, caught = watched(plant, controller, duration=16, noise=0.005)
    assert "lost" in statuses
    assert "ok" not in statuses[-100:]
    assert len(caught) == 1
    assert symptom in controller.last.message
    assert cause in controller.last.message


def test_a_learned_model_explains_a_target_beyond_the_limits():
    estimator = rt.Estimator(rt.Structure.mechanical())
    controller = shaping(estimator, limits=2)
    assert len(watched(DUFFING, controller, estimator, period=0.02, duration=10)[1]) == 1
    assert controller.last.status == "lost"
    assert "outside the limits" in controller.last.message
    controller.target = [0.3, 0]
    assert watched(DUFFING, controller, estimator, duration=2)[0][-1] == "ok"


@pytest.mark.parametrize("law", [EnergyShaping, SwingUp])
def test_a_cart_pole_is_referred_to_the_planner(law):
    rig = RIGS["cart-pole"]()
    estimator = rt.Estimator(rig.unknown())
    estimator.observe_many(*rig.sines(0, 3))
    controller = law(estimator, rig.top, 10)
    statuses, caught = watched(rig, controller, estimator, x0=rig.x0, noise=rig.noise(), period=0.01, duration=5)
    assert "ok" not in statuses[-100:]
    assert len(caught) == 1
    assert "Planner" in controller.last.message


def test_an_input_that_never_acts_is_reported():
    controller = shaping(rt.Estimator(rt.Structure.mechanical()))
    with pytest.warns(RuntimeWarning, match="input reaches the plant") as caught:
        for k in range(1100):
            controller([0, 0], 0.01 * k)
    assert (len(caught), caught[0].filename, controller.last.status) == (1, __file__, "probing")


def test_the_alarm_ends_when_the_fault_does():
    plant = Miswired(DUFFING, lambda U: U[-6] if len(U) < 200 else U[-1])
    statuses, caught = watched(plant, shaping(), duration=13)
    assert (statuses[180], statuses[-1], len(caught)) == ("lost", "ok", 1)


class Dragged:
    """A controller whose target is assigned anew at every step."""

    def __init__(self):
        self._controller = shaping()

    def __call__(self, x, t):
        self._controller.target = [0.7 * np.sin(t), 0]
        u, self.last = self._controller(x, t), self._controller.last
        return u


SOUND = {
    "noise": lambda: (DUFFING, shaping(), {"noise": 0.1}),
    "resting on a limit": lambda: (DUFFING, shaping(target=[0, 0], limits=(0, 8)), {}),
    "kicks": lambda: (Miswired(DUFFING, lambda U: U[-1] + 15 * (len(U) % 70 < 3)), shaping(), {"noise": 0.002}),
    "sine": lambda: (DUFFING, shaping(target=lambda t: [0.5 * np.sin(2 * t), 0]), {"noise": 0}),
    "steps": lambda: (DUFFING, shaping(target=lambda t: [0.6 * (-1) ** int(t), 0]), {}),
    "dragged": lambda: (DUFFING, Dragged(), {"noise": 0}),
    "wall": lambda: (DUFFING, shaping(barriers=Wall()), {}),
    "cap": lambda: (DUFFING, shaping(barriers=EnergyCap(0.3)), {"noise": 0.01}),
    "far": lambda: (FREE, shaping(FREE, [100, 0], 1), {"period": 0.2, "duration": 60}),
    "slow swing-up": lambda: (
        sims.pendulum(5, 0.01),
        SwingUp(sims.pendulum(5, 0.01), [np.pi, 0], 0.3),
        {"period": 0.08, "duration": 35, "noise": 0.005},
    ),
    "chain": lambda: (
        sims.chain(2),
        shaping(sims.chain(2), [0.3, 0.6, 0, 0]),
        {"x0": np.zeros(4), "period": 0.15, "duration": 30},
    ),
}


@pytest.mark.parametrize("case", SOUND)
def test_a_sound_loop_raises_no_alarm(case):
    plant, controller, options = SOUND[case]()
    statuses, caught = watched(plant, controller, **options)
    assert "lost" not in statuses
    assert not caught
