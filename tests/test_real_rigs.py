"""The benchmarks' rigs have the flaws that they claim, and their events are what they say."""

import math

import numpy as np
import pytest

from rtmsphs.tools import benchmarks
from rtmsphs.tools.benchmarks.disturbances import dead_band, events, payload, pushes
from rtmsphs.tools.benchmarks.planning import mechanism_swing_up
from rtmsphs.tools.benchmarks.rigs import mujoco as mujoco_rigs
from rtmsphs.tools.benchmarks.rigs.flawed import DESIGNS, RealRig

EACH_RIG = pytest.mark.parametrize("name", DESIGNS)


class Unsteered:
    """Stands in for the loop, with one constant command."""

    def __init__(self, rig, share=0.0):
        self.rig, self.u = rig, np.array([share * rig.design.limit])

    def step(self, torque=None, powered=True):
        self.rig.advance(self.u, torque, powered)


@EACH_RIG
def test_a_rig_moves_only_once_a_command_has_passed_its_delay_dead_band_and_stiction(name):
    design = RealRig(DESIGNS[name], 0).design
    weak, strong = RealRig(DESIGNS[name], 0), RealRig(DESIGNS[name], 0)
    speeds = []
    for _ in range(50):
        weak.advance(np.array([design.dead_band * design.limit + 0.9 * design.stiction[0]]))
        strong.advance(np.array([design.dead_band * design.limit + 1.5 * design.stiction[0]]))
        speeds.append(strong.x[2])
    assert abs(weak.x[0]) < 0.1 * design.resolution[0] < 0.1 * strong.x[0]
    assert np.flatnonzero(speeds)[0] == design.delay


@pytest.mark.parametrize("name", ["rotary-pendulum", "lab-cart-pole", "hobby-cart-pole"])
def test_full_input_ends_at_the_stop(name):
    loop = Unsteered(RealRig(DESIGNS[name], 0), 1.0)
    for _ in range(300):
        loop.step()
    assert loop.rig.at_stop
    assert loop.rig.x[0] == pytest.approx(DESIGNS[name].stop, rel=0.01)


def test_a_seed_varies_the_rig_and_its_encoders_give_whole_counts():
    design = DESIGNS["lab-cart-pole"]
    rigs = [RealRig(design, seed) for seed in range(20)]
    shares = np.array([rig.design.masses for rig in rigs]) / design.masses
    assert 0.85 <= shares.min() < 0.9 < 1.1 < shares.max() <= 1.15
    rig = rigs[0]
    assert rig.unit == pytest.approx(sum(rig.design.masses))
    rig.x = np.array([0.1234, 2.0, 1.0, 1.0])
    counts = rig.read()[:2] / design.resolution
    assert counts == pytest.approx(counts.round())
    assert counts == pytest.approx(rig.x[:2] / design.resolution, abs=1.5)
    assert np.isnan(rig.read()[2:]).all()


def test_a_mass_at_the_tip_adds_its_inertia_and_its_weight():
    rig = mujoco_rigs.cart_pole(cart=1e9, pole=0.3, length=0.5, tip=0.2)
    inertia, moment = 0.3 * 0.5**2 / 3 + 0.2 * 0.5**2, 0.3 * 0.25 + 0.2 * 0.5
    assert rig.inertia([0, 0])[1] == pytest.approx([moment, inertia])
    assert rig.acceleration([0, math.pi / 2, 0, 0])[1] == pytest.approx(-9.81 * moment / inertia)


@EACH_RIG
def test_the_hand_turns_the_pole_by_a_radian_and_holds_it(name):
    rig = RealRig(DESIGNS[name], 0)
    rig.x = rig.body.top
    events.hand(Unsteered(rig), -1.0)
    assert rig.t == 1.5
    assert rig.pole @ rig.x[:2] == pytest.approx(math.pi - 1, abs=0.1)


@EACH_RIG
def test_with_the_motor_off_no_command_arrives_and_the_pole_falls(name):
    rigs = [RealRig(DESIGNS[name], 0) for _ in range(2)]
    for rig, share in zip(rigs, (0.0, 1.0), strict=True):
        rig.x = rig.body.top
        events.motor_off(Unsteered(rig, share), 1.0)
    assert np.array_equal(rigs[0].x, rigs[1].x)
    assert abs(rigs[0].pole @ rigs[0].x[:2] - math.pi) > 0.5


def test_a_knock_gives_the_pole_the_stated_impulse():
    # With the cart held, a level pole gets 4 - 1 times gravity's torque at first. A long pole hardly turns meanwhile.
    design = DESIGNS["lab-cart-pole"]._replace(masses=(1e6, 1.0), lengths=(0.0, 10.0))
    rig = RealRig(design, 0)
    rig.x = np.array([0, math.pi / 2, 0, 0])
    events.knock(Unsteered(rig), 1.0)
    assert rig.x[3] == pytest.approx(3 * (3 * 9.81 / (2 * 10.0)) * 0.15, rel=0.01)


def test_a_rig_with_flaws_swings_up_from_no_knowledge():
    instant, ramping = mechanism_swing_up.real_rows(benchmarks.Settings(quick=True), 1)
    assert instant[4].met and ramping[4].met


@pytest.mark.parametrize(
    ("module", "small", "rows"),
    [
        (events, {"EVENTS": {"hand": events.hand}, "DESIGNS": {"lab-cart-pole": DESIGNS["lab-cart-pole"]}}, 1),
        (pushes, {"CASES": pushes.CASES[:2]}, 1),
        (payload, {}, 2),
        (dead_band, {}, 1),
    ],
    ids=["events", "pushes", "payload", "dead-band"],
)
def test_a_quick_benchmark_fills_its_table(module, small, rows, monkeypatch):
    for name, value in small.items():
        monkeypatch.setattr(module, name, value)
    table = module.run(benchmarks.Settings(quick=True))
    assert len(table.as_json()["rows"]) == rows
    assert not any(math.isnan(figure.value) for figure in table.figures)
