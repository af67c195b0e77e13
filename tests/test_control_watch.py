"""A lost loop says so, once, and a sound one does not."""

import warnings

import numpy as np
import pytest

import rtmsphs as rt
from rtmsphs import sims
from rtmsphs.controllers import Barrier, EnergyCap, EnergyShaping, Planner, SafetyFilter, SwingUp
from rtmsphs.sims._tasks import Guarded, pump
from rtmsphs.tools.benchmarks.rigs.mujoco import RIGS

DUFFING, PENDULUM = sims.duffing(), sims.pendulum()
SPRING, FREE = sims.mass_spring(), sims.mass_spring(stiffness=0.0)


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
    "planner's sign": (
        lambda: (lambda x, u: [x[1], -x[0] - x[1] - u[0]], Planner(SPRING, [0.8, 0], 8)),
        "moves away",
        "wrong sign",
    ),
    "cost out of reach": (
        lambda: (PENDULUM, Planner(sims.pendulum(5, 2), None, 1, cost=lambda x, u, t: 1 + np.cos(x[0]))),
        "stays off",
        "No plan",
    ),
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
    assert symptom in caught[0] or "cannot be held" in caught[0]  # A known model may rule the target out at once.
    assert symptom in controller.last.message
    assert cause in controller.last.message


def test_a_learned_model_explains_a_target_just_out_of_reach():
    estimator = rt.Estimator(rt.Structure.mechanical())
    controller = shaping(estimator, limits=3.2)  # The target needs 3.36.
    assert len(watched(DUFFING, controller, estimator, period=0.02, duration=10, noise=0.002)[1]) == 1
    assert controller.last.status == "lost"
    assert "outside the limits" in controller.last.message
    controller.target = [0.3, 0]
    assert watched(DUFFING, controller, estimator, duration=2)[0][-1] == "ok"


def test_a_planner_that_is_knocked_from_a_stable_target_is_not_falling():
    estimator, knocked = rt.Estimator(PENDULUM.structure), Miswired(PENDULUM, lambda U: U[-1] + 8 * (12 < len(U) < 16))
    assert not watched(knocked, Planner(estimator, [0, 0], 3), estimator, noise=0.002, duration=4)[1]


def test_a_cart_pole_is_referred_to_the_planner():
    rig = RIGS["cart-pole"]()
    estimator = rt.Estimator(rig.unknown())
    estimator.observe_many(*rig.sines(0, 3))
    controller = EnergyShaping(estimator, rig.top, 10)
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


def test_a_slow_first_model_does_not_put_off_the_alarm():
    guard = SafetyFilter(sims.mass_spring(stiffness=1e-8), EnergyCap(1.0), 8)

    def law(x, t):
        if t > 0.5 and guard.model is not DUFFING:
            guard.model = DUFFING
        return guard(x, t, pump(8)(x, t))

    assert "stays broken" in watched(Miswired(DUFFING, lambda U: U[-6]), law, duration=16, noise=0.005)[1][0]


def test_a_fall_from_an_upright_start_is_reported_before_the_pole_is_level():
    planner = Planner(PENDULUM, [np.pi, 0], 0.2)
    with pytest.warns(RuntimeWarning, match="falling"):
        run = sims.simulate(PENDULUM, planner, x0=[np.pi - 0.1, 0], duration=2, noise=0)
    assert np.cos(run.x[[step.status for step in run.steps].index("lost"), 0]) < 0


class Dragged:
    """A controller whose target is assigned anew at every step."""

    def __init__(self, controller, position):
        self._controller, self._position = controller, position

    def __call__(self, x, t):
        self._controller.target = [self._position(t), 0]
        u, self.last = self._controller(x, t), self._controller.last
        return u


SOUND = {
    "noise": lambda: (DUFFING, shaping(), {"noise": 0.1}),
    "resting on a limit": lambda: (DUFFING, shaping(target=[0, 0], limits=(0, 8)), {}),
    "kicks": lambda: (Miswired(DUFFING, lambda U: U[-1] + 15 * (len(U) % 70 < 3)), shaping(), {"noise": 0.002}),
    "sine": lambda: (DUFFING, shaping(target=lambda t: [0.5 * np.sin(2 * t), 0]), {"noise": 0}),
    "steps": lambda: (DUFFING, shaping(target=lambda t: [0.6 * (-1) ** int(t), 0]), {}),
    "dragged": lambda: (DUFFING, Dragged(shaping(), lambda t: 0.7 * np.sin(t)), {"noise": 0}),
    "wall": lambda: (DUFFING, shaping(barriers=Wall()), {}),
    "cap": lambda: (DUFFING, shaping(barriers=EnergyCap(0.3)), {"noise": 0.01}),
    "back under a cap": lambda: (
        SPRING,
        Guarded(pump(8), SafetyFilter(SPRING, EnergyCap(0.1), 0.1)),
        {"x0": [3, 0], "period": 0.1, "duration": 60},
    ),
    "from hanging, the target jumps up": lambda: (
        PENDULUM,
        Planner(PENDULUM, lambda t: [np.pi * (t > 0.2), 0], 1),
        {"noise": 0, "duration": 3},
    ),
    "settled, the target is put up": lambda: (
        PENDULUM,
        Dragged(Planner(PENDULUM, [0, 0], 1), lambda t: np.pi * (t > 5)),
        {"noise": 0},
    ),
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
