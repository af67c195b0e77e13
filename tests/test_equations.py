"""The printed equations are the plant's own, and say so when it has none."""

import json
import math
import re
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import odeint

import rtmsphs as rt
from rtmsphs.export import equations
from rtmsphs.export._formulas import concise
from rtmsphs.sims import chain, duffing
from rtmsphs.tools.benchmarks.export import equations as equations_benchmark
from rtmsphs.tools.commands import main

mechanical = rt.Structure.mechanical


def push(t):
    return np.sin(0.7 * t) + np.sin(1.9 * t) + np.sin(4.1 * t)


def record(force, strength=1.0):
    """20 s of dv/dt = force(q, v) + u."""
    t = 0.02 * np.arange(1000)
    X = odeint(lambda x, s: [x[1], force(*x) + strength * push(s)], [1, 0], t, rtol=1e-9, atol=1e-9)
    return X + np.random.default_rng(0).normal(0, [0.002, 0.01], X.shape), t, strength * push(t)


def taught(structure, samples, **options):
    estimator = rt.Estimator(structure, inputs="sampled", **options)
    estimator.observe_many(*samples)
    return estimator


def gravity(q, v):
    return -20 * math.sin(q) - 0.3 * v


def hardening(q, v):
    return -q - 5 * q**3 - 0.5 * v


@cache
def pendulum():
    return taught(mechanical(angles=[0], friction="coulomb"), record(gravity, 2))


def assert_terms(found, truth, slack=0.0):
    """Exactly the true terms, each within four of its deviations, which are small."""
    assert {(term.quantity, term.name) for term in found.terms} == set(truth) and not found.curves
    for quantity, name, value, std in found.terms:
        true = truth[quantity, name]
        assert abs(value - true) <= 4 * std + slack * abs(true) and std < 0.1 * abs(true)
    assert found.left_out < 0.03


def test_a_pendulum_is_one_cosine_without_casadi(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    found = equations(pendulum())
    assert_terms(found, {("V", "cos q"): -20, ("damping", ""): 0.3, ("gain", ""): 1})
    assert "dv/dt = -dV/dq - damping v + gain u" in str(found)
    assert re.search(r"V = -(19\.9|20\.0)\d+\(\d+\) cos q\n", str(found))
    assert re.search(r"V &= -[\d.]+\(\d+\)\\,\\cos q", found.latex())
    assert json.loads(json.dumps(found.as_json()))["terms"][0]["name"] == "cos q"
    assert found.terms[-1].std == pytest.approx(pendulum().params["gain"].std)


def test_a_pendulum_whose_angle_was_not_declared_is_still_one_cosine():
    found = equations(taught(mechanical(), record(gravity, 2)))
    assert_terms(found, {("V", "cos q"): -20, ("damping", ""): 0.3, ("gain", ""): 1})


@pytest.mark.parametrize(("unit", "origin", "q"), [(1, 0, "q"), (1e-30, 0, "q"), (1, 500, "(q - 500)")])
def test_duffing_has_two_powers_in_any_unit_and_far_from_zero(unit, origin, q):
    X, t, U = record(hardening)
    found = equations(taught(mechanical(), (X * unit + [origin, 0], t, U), anchors=[([origin, 0], 0)]))
    truth = {("V", f"{q}^2"): 0.5, ("V", f"{q}^4"): 1.25 / unit**2, ("damping", ""): 0.5, ("gain", ""): unit}
    assert_terms(found, truth)


def test_a_free_form_energy_and_its_parameters():
    found = equations(taught(duffing().structure, record(hardening)), states=["q", "p"])
    truth = {("H", "q^2"): 0.5, ("H", "q^4"): 1.25, ("H", "p^2"): 0.5, ("damping", ""): 0.5, ("gain", ""): 1}
    assert_terms(found, truth)


def test_springs_between_masses_are_powers_of_differences():
    plant, t = chain(3), 0.05 * np.arange(600)
    X = plant.trajectory(plant.x0, t, push) + np.random.default_rng(0).normal(0, 0.005, (600, 6))
    truth = {("V", f"{s}^{k}"): 1 / k for s in ("q0", "(q0 - q1)", "(q1 - q2)") for k in (2, 4)}
    truth |= {(f"M[{i},{i}]", ""): 1 for i in range(3)} | {(f"damping_{i}_{i}", ""): 0.1 for i in range(3)}
    assert_terms(equations(taught(plant.structure, (X, t, push(t)))), truth | {("gain_2_0", ""): 1})


def test_a_cart_pole_has_the_terms_of_its_rigid_bodies():
    samples = equations_benchmark.data("cart-pole", equations_benchmark.DENSE, seed=0)
    estimator = equations_benchmark.learned("cart-pole", samples._make(part[:600] for part in samples))
    found = equations(estimator, ["x", "theta", "v", "omega"])
    truth = {("M[0,0]", ""): 1, ("M[0,1]", "cos theta"): 0.125, ("M[1,1]", ""): 1 / 24, ("V", "cos theta"): -1.22625}
    assert_terms(found, truth | {("damping_0_0", ""): 0.1, ("gain_0_0", ""): 1})
    assert "q = (x, theta)" in str(found) and "M[0,0] = 1\n" in str(found)


def test_a_curve_on_one_axis_does_not_hide_the_terms_of_another():
    (spring, t, U), (swing, *_) = record(lambda q, v: -4 * math.tanh(3 * q) - 0.5 * v), record(gravity)
    structure = mechanical(2, angles=[1], params={"inverse_inertia_1": rt.Parameter(1, std=0)})
    found = equations(taught(structure, (np.stack([spring, swing], axis=2).reshape(-1, 4), t, U)))
    assert found.curves == ["V"]
    assert [term[1:3] for term in found.terms if term.quantity == "V"] == [("cos q1", pytest.approx(-20, abs=0.2))]


def test_a_learned_friction_is_named():
    samples = record(lambda q, v: -9 * q - 0.4 * v * abs(v) - 0.3 * math.tanh(v / 0.03), 2)
    found = equations(taught(mechanical(friction="learned"), samples))
    truth = {("V", "q^2"): 4.5, ("friction", "sign v"): 0.3, ("friction", "v |v|"): 0.4, ("gain", ""): 1}
    assert_terms(found, truth, slack=0.02)


def test_a_velocity_in_other_units_is_stated():
    X, t, U = record(gravity, 2)
    found = equations(taught(mechanical(angles=[0]), (X * [1, 60] + [0, 9], t, U)))
    truth = {("V", "cos q"): -20 * 60**2, ("damping", ""): 0.3, ("gain", ""): 60}
    assert_terms(found, truth | {("velocity_unit", ""): 1 / 60, ("velocity_zero", ""): 9})
    assert "dq/dt = velocity_unit (v - velocity_zero)" in str(found)


@pytest.mark.parametrize(
    "spring",
    [lambda q: 4 * math.tanh(3 * q), lambda q: 8 * math.tanh(q), lambda q: 9 * (q - min(max(q, -0.4), 0.4))],
    ids=["saturating", "gently saturating", "backlash"],
)
def test_no_formula_is_invented_for_a_curve_that_has_none(spring):
    found = equations(taught(mechanical(), record(lambda q, v: -spring(q) - 0.5 * v)))
    assert found.curves == ["V"] and [term.quantity for term in found.terms] == ["damping", "gain"]
    assert found.left_out > 0.5 and "V = a curve with no short formula" in str(found)


def test_the_share_left_out_is_that_of_the_force_that_has_no_term():
    X, t, U = record(lambda q, v: gravity(q, v) + 0.5 * math.sin(7 * q), 3)
    found = equations(taught(mechanical(angles=[0]), (X, t, U)))
    assert found.curves == ["V"] and found.terms[0][:3] == ("V", "cos q", pytest.approx(-20, abs=0.2))
    share = np.std(0.5 * np.sin(7 * X[:, 0])) / np.std([gravity(*x) for x in X] + U)
    assert found.left_out == pytest.approx(share, rel=0.3)


def test_the_exact_estimator_has_equations_too():
    X, t, U = record(lambda q, v: -4 * q - 0.5 * v)
    estimator = rt.ExactEstimator(
        mechanical(params={"damping": 0.5, "gain": 1}), rt.Hyper(2, 10, [0.002, 0.01]), "am4", "sampled"
    )
    estimator.observe_many(X[:500:4], t[:500:4], U[:500:4])
    assert_terms(equations(estimator), {("V", "q^2"): 2, ("damping", ""): 0.5, ("gain", ""): 1})


STRUCTURES = [
    mechanical(2, 0, "learned"),
    mechanical(3, 2, "coulomb", [0, 1], inertia="learned"),
    mechanical(1, inertia="learned"),
    rt.Structure([[0]], lambda x, p: [[p["a b"] * max(x[0], 0.1)]], params={"a b": 1.0}),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("structure", STRUCTURES, ids=repr)
@pytest.mark.parametrize("count", [0, 1, 30])
def test_an_estimator_that_has_seen_no_motion_claims_no_force(structure, count):
    estimator, rest = rt.Estimator(structure), np.arange(structure.states) < (structure.dof or 1)
    estimator.observe_many(np.outer(np.ones(count), rest), np.arange(count), np.zeros((count, structure.inputs)))
    found = equations(estimator)
    assert not [term for term in found.terms if term.quantity in "VH"] and math.isfinite(found.left_out)
    assert re.search("Nothing has been learned|in doubt", " ".join(str(found).split()))


def test_a_force_that_was_seen_at_one_position_is_given_no_power_of_it():
    found = equations(taught(mechanical(params={"gain": rt.Parameter(1, std=0)}), ([[2, 0]] * 50, range(50), [3] * 50)))
    assert [term[1:3] for term in found.terms if term.quantity == "V"] == [("(q - 2)", pytest.approx(3, rel=0.01))]


@pytest.mark.parametrize(
    ("names", "text", "latex"),
    [
        (["θ", "ω"], "cos θ", r"\cos \theta"),
        (["Ω", "ω"], "cos Ω", r"\cos \Omega"),
        (["Λ", "v"], "cos Λ", r"\cos \Lambda"),
        (["Ρ", "v"], "cos Ρ", r"\cos \mathrm{P}"),
        (["Δx", "δx"], "cos Δx", r"\cos \mathrm{Deltax}"),
        (["Arm angle (°)", "v"], "cos Arm_angle", r"\cos \mathrm{Arm\_angle}"),
        (["}\\input{x}$%\x1b[2J", "#&~^"], "cos input_x_2J", r"\cos \mathrm{input\_x\_2J}"),
        (["2", "v"], "cos _2", r"\cos \mathrm{\_2}"),
        (["a b", "a-b"], "cos q", r"\cos q"),
    ],
)
def test_names_are_made_safe_and_distinct(names, text, latex):
    found = equations(pendulum(), names)
    assert found.terms[0].name == text and f"{latex} \\\\" in found.latex()
    assert not re.search(r"[$#~\x1b]|(?<!\\)%|\\input", found.latex())


@pytest.mark.parametrize(
    ("value", "std", "text"),
    [
        (19.981, 0.031, "19.98(3)"),
        (19.981, 0.014, "19.981(14)"),
        (0.5, 0.0996, "0.50(10)"),
        (1234.6, 3, "1235(3)"),
        (65657, 300, "6.57(3)e4"),
        (2.04e-5, 3e-7, "2.04(3)e-5"),
        (0.25, 0, "0.25"),
    ],
)
def test_a_deviation_is_written_in_the_last_digits(value, std, text):
    assert concise(value, std) == text


def test_a_model_without_error_bars_is_refused():
    with pytest.raises(ValueError, match="Give the estimator itself"):
        equations(duffing())


def test_the_command_prints_a_saved_models_equations(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pendulum().save("rig.rtm")
    assert main(["export", "rig.rtm", "--to", "text"]) == 0
    assert capsys.readouterr().out == f"{equations(pendulum())}\n"
    assert main(["export", "rig.rtm", "--to", "latex", "--states", "phi, omega", "-o", "rig.tex"]) == 0
    assert r"\cos \phi" in Path("rig.tex").read_text()
    assert main(["export", "rig.rtm", "-o", "rig.rtm"]) == 1
    assert "would be overwritten" in capsys.readouterr().err


def test_the_command_asks_for_a_structure_that_the_file_cannot_hold(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rt.Estimator(duffing().structure).save("rig.rtm")
    assert main(["export", "rig.rtm"]) == 1
    assert "--structure FILE.py:NAME" in capsys.readouterr().err
    Path("mine.py").write_text("from rtmsphs.sims import duffing\nRIG = duffing().structure\n")
    assert main(["export", "rig.rtm", "--structure", "mine.py:RIG"]) == 0
    assert "damping = " in capsys.readouterr().out
