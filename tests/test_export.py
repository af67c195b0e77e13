"""CasADi's function and the compiled C compute what the frozen model does."""

import ctypes
import math
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import arms
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rtmsphs as rt
from rtmsphs import export
from rtmsphs._plants.frozen import frozen_of
from rtmsphs._saving import writing
from rtmsphs.sims import duffing
from rtmsphs.tools.commands import main

casadi = pytest.importorskip("casadi")
pytestmark = pytest.mark.extras
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

J = [[0, 1], [-1, 0]]
mechanical = rt.Structure.mechanical


def swings(structure, count=150):
    """Each pair of states is a forced, damped Duffing oscillator with a phase of its own."""
    t, d = 0.05 * np.arange(count), structure.states // 2
    paths = [duffing().trajectory([1 - 0.3 * i, 0], t, lambda s, i=i: np.cos(s + i)) for i in range(d)]
    X = np.stack(paths, axis=2).reshape(count, -1) + np.random.default_rng(0).normal(0, 0.003, (count, 2 * d))
    return X, t, np.cos(t[:, None] + np.arange(structure.inputs))


def taught(structure, kind=rt.Estimator, count=150, **options):
    estimator = kind(structure, inputs="sampled", **options)
    estimator.observe_many(*swings(structure, count))
    return estimator


def traced_structure():
    return rt.Structure(
        lambda x, p: np.array(J) * (1 + 0.1 * np.tanh(x[0])),
        lambda x, p: [[0, 0], [0, p["loss"] * (1 + 0.1 * abs(x[1]) ** 1.5 + 0.1 * np.hypot(x[0], x[1]))]],
        lambda x, p: [[0.01 * np.sin(x[1]), 0], [p["gain"] * np.exp(-0.1 * x[0] ** 2), 0.1 * np.sqrt(x[0] * x[0])]],
        {"loss": 0.4, "gain": 0.8},
    )


def taught_arm():
    with tempfile.TemporaryDirectory() as folder:
        estimator = rt.Estimator(arms.structure(Path(folder), arms.urdf("mixed")), inputs="sampled")
    q, v, a = arms.sines(t := 0.01 * np.arange(400), 4)
    estimator.observe_many(q, t, estimator.torque(q, v, a).mean + 0.1 * a + 0.3 * np.tanh(20 * v))
    return estimator


def known_cart_pole():
    def energy(x):
        return (x[2] ** 2 + 0.25 * np.cos(x[1]) * x[2] * x[3] + x[3] ** 2 / 24) / 2 - 1.2 * np.cos(x[1])

    def gradient(x):
        c, s = np.cos(x[1]), np.sin(x[1])
        return [0, s * (1.2 - x[2] * x[3] / 8), x[2] + c * x[3] / 8, c * x[2] / 8 + x[3] / 24]

    structure = mechanical(2, angles=[1], inertia="learned")
    return rt.System(structure, energy, gradient, {"damping_0_0": 0.1, "gain_0_0": 1.0})


EXACT = {"kind": rt.ExactEstimator, "count": 25, "hyper": rt.Hyper(1.0, 2.0, 0.05)}
MODELS = {
    "constant": lambda: taught(rt.Structure(J, [[0, 0], [0, 0.5]], [0, 1]), anchors=[([0.5, 0.2], 3.0)]),
    "traced": lambda: taught(traced_structure()),
    "no input": lambda: taught(mechanical(inputs=0)),
    "angle": lambda: taught(mechanical(angles=[0]), input_delay=0.02, input_lag=0.01),
    "coulomb": lambda: taught(mechanical(friction="coulomb", params={"coulomb": rt.Parameter(0.3, std=0)})),
    "learned friction": lambda: taught(mechanical(friction="learned")),
    "three masses": lambda: taught(mechanical(3, inputs=2), count=40),
    "learned inertia": lambda: taught(mechanical(2, 2, "coulomb", [1], inertia="learned")),
    "draw": lambda: model("coulomb").sample(0),
    "draw of a mechanism": lambda: rt.Estimator(mechanical(2, 1, "learned", [0, 1], inertia="learned")).sample(0),
    "exact": lambda: taught(rt.Structure(J, [[0, 0], [0, 0.5]], [0, 1]), anchors=[([0, 0], 1), ([1, 0], 3)], **EXACT),
    "exact angle": lambda: taught(mechanical(angles=[0], params={"damping": 0.5, "gain": 1}), **EXACT),
    "exact traced": lambda: taught(traced_structure(), **EXACT),
    "exact draw": lambda: model("exact angle").sample(0),
    "arm": taught_arm,
    "known": duffing,
    "known mechanism": known_cart_pole,
}


@cache
def model(name):
    return MODELS[name]()


def cases(frozen):
    """States in and beyond the data, and rest, with inputs."""
    n, m, rng = frozen.structure.states, frozen.structure.inputs, np.random.default_rng(1)
    return [(x, rng.normal(size=m)) for x in (*rng.normal(0, 0.7, (4, n)), rng.normal(0, 2, n), np.zeros(n))]


def assert_close(found, wanted, tolerance=1e-9):
    np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance * np.abs(wanted).max(initial=1.0))


class Compiled:
    """The exported C, built with every warning as an error."""

    def __init__(self, frozen, folder, stem="rig", prefix="rig", single=False, flags="", **labels):
        source, header = export.write_c(frozen, folder / f"{stem}.c", single=single, **labels)
        flags += " -std=c99 -Wall -Wextra -Werror -pedantic -Wdouble-promotion -shared -fPIC -Wl,--no-undefined"
        subprocess.run(["cc", *flags.split(), source, "-lm", "-o", folder / "rig.so"], check=True)
        self.library, self.prefix, self.header = ctypes.CDLL(str(folder / "rig.so")), prefix, header.read_text()
        self.real = ctypes.c_float if single else ctypes.c_double

    def __call__(self, name, *arguments, results=()):
        given = [self.real(a) if isinstance(a, float) else np.array(a, self.real) for a in arguments]
        arrays = [np.full(shape, np.nan, self.real) for shape in results]
        function = getattr(self.library, f"{self.prefix}_{name}")
        function.restype = self.real
        value = function(*(a.ctypes if isinstance(a, np.ndarray) else a for a in (*given, *arrays)))
        return arrays or value


@pytest.mark.parametrize("name", MODELS)
def test_casadi_gives_the_frozen_rate_and_finite_second_derivatives(name):
    frozen, function = frozen_of(model(name)), export.to_casadi(model(name))
    n, m = frozen.structure.states, frozen.structure.inputs
    z = casadi.MX.sym("z", n + m)
    hessian = casadi.Function("bend", [z], [casadi.hessian(casadi.sum1(function(z[:n], z[n:])), z)[0]])
    for x, u in cases(frozen):
        assert_close(function(x, u).full()[:, 0], frozen(x, u))
        assert np.isfinite(hessian(np.append(x, u)).full()).all()


def test_casadi_second_derivatives_are_the_slopes_of_the_frozen_jacobian():
    frozen, x, at = model("learned inertia").freeze(), casadi.SX.sym("x", 4), np.array([0.3, -0.2, 0.5, 0.4])
    bend = casadi.Function("bend", [x], [casadi.hessian(export.to_casadi(frozen)(x, [1, 1])[3], x)[0]])
    steps = [frozen.jacobians(at + e, [1, 1])[0][3] - frozen.jacobians(at - e, [1, 1])[0][3] for e in 1e-5 * np.eye(4)]
    assert_close(bend(at).full(), np.array(steps) / 2e-5, 1e-6)


@needs_compiler
@pytest.mark.parametrize("name", [name for name in MODELS if name != "exact draw"])
def test_c_gives_the_frozen_rate_jacobians_and_energy(name, tmp_path):
    frozen = frozen_of(model(name))
    c, n, m = Compiled(frozen, tmp_path), frozen.structure.states, frozen.structure.inputs
    for x, u in cases(frozen):
        assert_close(c("rate", x, u, results=[n])[0], frozen(x, u))
        assert_close(c("energy", x), frozen.hamiltonian(x).mean)
        for found, wanted in zip(c("jacobians", x, u, results=[(n, n), (n, m)]), frozen.jacobians(x, u), strict=True):
            assert_close(found, wanted)


@pytest.mark.parametrize("name", ["arm", "learned inertia", "coulomb"])
def test_the_torques_give_the_frozen_model_the_accelerations_asked_for(name):
    estimator = model(name)
    q, v, a = np.random.default_rng(0).normal(0, 0.3, (3, estimator.structure.dof))
    torques = estimator.torque(q, v, a).mean
    assert_close(estimator.freeze()(np.append(q, v), torques)[len(q) :], a, 1e-6)
    assert_close(export.to_casadi(estimator, torque=True)(q, v, a).full()[:, 0], torques, 1e-6)


def test_a_mechanism_with_too_few_inputs_has_no_torques():
    with pytest.raises(ValueError, match="input for each position"):
        export.to_casadi(model("three masses"), torque=True)
    with pytest.raises(ValueError, match="input for each position"):
        model("three masses").torque(*np.zeros((3, 3)))


@needs_compiler
@pytest.mark.parametrize("single", [False, True])
def test_c_gives_an_arms_torques(single, tmp_path):
    motion = np.random.default_rng(0).normal(size=(3, 4))
    (found,) = Compiled(model("arm"), tmp_path, single=single)("torque", *motion, results=[4])
    assert_close(found, model("arm").torque(*motion).mean, 1e-4 if single else 1e-9)


@needs_compiler
@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("name", ["angle", "coulomb"])
def test_a_long_c_step_follows_the_model_even_through_dry_friction(name, single, tmp_path):
    frozen = model(name).freeze()
    c, x, u = Compiled(frozen, tmp_path, single=single), [0.8, 0.3], [0.2]
    truth = solve_ivp(lambda t, y: frozen(y, u), (0, 1.5), x, "LSODA", rtol=1e-9, atol=1e-10).y[:, -1]
    assert_close(c("step", x, u, 1.5, results=[2])[0], truth, 1e-3)
    assert_close(c("step", x, u, 0.0, results=[2])[0], x, 1e-7)
    assert_close(c("rate", x, u, results=[2])[0], frozen(x, u), 1e-4)
    assert np.isnan([c("step", x, u, dt, results=[2]) for dt in (math.inf, math.nan, 1e9)]).all()


@needs_compiler
def test_single_precision_needs_only_libms_float_functions_and_two_models_link_together(tmp_path):
    export.write_c(model("learned friction"), tmp_path / "a.c", single=True)
    export.write_c(model("angle"), tmp_path / "b.c", single=True)
    (tmp_path / "main.c").write_text(
        '#include "a.h"\n#include "b.h"\n'
        "int main(void) { float x[2] = {0.5f, 1}, y[2]; a_rate(x, 0, y); a_rate(x, 0, x); b_jacobians(x, 0, 0, 0);\n"
        "return x[0] != y[0] || x[1] != y[1]; }\n"
    )
    subprocess.run(
        "cc -Wall -Werror -c a.c b.c && cc main.c a.o b.o -lm && ./a.out", shell=True, cwd=tmp_path, check=True
    )
    needed = re.findall(r" U (\w+)", subprocess.check_output(["nm", "a.o", "b.o"], cwd=tmp_path, text=True))
    assert {"sinf", "expf"} <= set(needed) <= {"sinf", "cosf", "expf", "sqrtf", "asinhf", "__stack_chk_fail"}


def every_function():
    """A plant that calls each function that can be traced."""
    bounded = np.sin, np.cos, np.tan, np.sinh, np.cosh, np.tanh, np.exp, np.arcsin, np.arccos, np.arctan, np.arcsinh

    def energy(x):
        size = 2 + abs(x[1])
        return sum(f(np.sin(x[0]) / 2) for f in bounded) + np.log(size) + np.sqrt(size) + size ** x[0] + np.hypot(*x)

    return rt.System(rt.Structure(J, [[0, 0], [0, 0.5]], [0, 1]), energy)


@needs_compiler
@pytest.mark.parametrize("single", [False, True])
def test_c_for_an_avr_calls_only_what_avr_libc_has(single, tmp_path):
    avr_libc = {
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "exp",
        "log",
        "pow",
        "sqrt",
        "fabs",
    }
    export.write_c(every_function(), tmp_path / "rig.c", single=single)
    subprocess.run(["cc", "-D__AVR__", "-fno-builtin", "-c", "rig.c"], cwd=tmp_path, check=True)
    needed = re.findall(r" U ([a-z]\w*)", subprocess.check_output(["nm", "rig.o"], cwd=tmp_path, text=True))
    assert set(needed) == {name + "f" * single for name in avr_libc}


@needs_compiler
@pytest.mark.parametrize(("single", "tolerance"), [(False, 1e-15), (True, 5e-7)])
def test_the_asinh_of_an_avr_is_right_to_rounding_at_any_size(single, tolerance, tmp_path):
    plant = rt.System(rt.Structure(J, [[0, 0], [0, 0.5]], [0, 1]), lambda x: np.arcsinh(x[0]))
    c = Compiled(plant, tmp_path, single=single, flags="-D__AVR__")
    sizes = np.geomspace(1e-30, 1e30, 241)
    values = np.concatenate([-sizes, [0.0], sizes])
    np.testing.assert_allclose([c("energy", [value, 0]) for value in values], np.arcsinh(values), rtol=tolerance)


def test_the_header_states_the_order_units_region_delay_and_lag(tmp_path):
    frozen = model("angle").freeze()
    _, path = export.write_c(frozen, tmp_path / "rig.c", states=["θ", "speed"], units=["", "rad/s"], inputs=["torque"])
    text, (low, high) = path.read_text(), frozen.region
    assert re.search(rf"x\[0\] +theta +angle +rad +{low[0]:.4g} to {high[0]:.4g}", text)
    assert re.search(r"x\[1\] +speed +velocity of x\[0\] +rad/s", text)
    assert re.search(r"u\[0\] +torque", text)
    assert "#define RIG_INPUT_DELAY 0.02\n#define RIG_INPUT_LAG 0.01\n" in text


@needs_compiler
@pytest.mark.parametrize(
    ("stem", "prefix"),
    [("2nd rig-v1.0", "model_2nd_rig_v1_0"), ('a"b;\n#error $x', "a_b_error_x"), ("φ", "phi"), ("math", "math")],
)
def test_names_never_become_code(stem, prefix, tmp_path):
    names = ["*/ #error /*", "ends in ??/"]
    c = Compiled(duffing(), tmp_path, stem, prefix, states=names, units=["a\\\nb", "*\\"], inputs=["**//\r#error\\"])
    assert c("rate", [1, 0], [0], results=[2])[0].tolist() == [0, -6]
    assert not re.search(r"^\s*#error", c.header, re.MULTILINE)


@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("R", lambda x, p: [[0, 0], [0, 1.0 if x[1] > 0 else 0.5]]),
        ("R", lambda x, p: [[0, 0], [0, max(x[1], 0.1)]]),
        ("G", lambda x, p: [[0], [math.cos(x[0])]]),
        ("J", lambda x, p: np.array([[0, 1 + x[0] ** 2], [-1 - x[0] ** 2, 0]], dtype=float)),
    ],
)
def test_a_function_that_cannot_be_traced_is_refused_by_name(name, term, tmp_path):
    estimator = rt.Estimator(rt.Structure(**{"J": J, name: term}))
    with pytest.raises(ValueError, match=f"^{name} cannot be traced"):
        export.to_casadi(estimator)
    with pytest.raises(ValueError, match=f"^{name} cannot be traced"):
        export.write_c(estimator, tmp_path / "rig.c")
    assert not list(tmp_path.iterdir())


def test_a_function_that_has_changed_since_it_was_learned_with_is_refused():
    damping = [0.5]
    estimator = taught(rt.Structure(J, lambda x, p: [[0, 0], [0, damping[0]]], [0, 1]), count=30)
    damping[0] = 2.0
    with pytest.raises(ValueError, match="another result"):
        export.to_casadi(estimator)


def test_bad_arguments_name_their_fix(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="str cannot be exported"):
        export.to_casadi("rig.rtm")
    with pytest.raises(ValueError, match="export each part"):
        export.to_casadi(rt.interconnect(duffing(), duffing()))
    with pytest.raises(ValueError, match="hamiltonian cannot be traced"):
        export.to_casadi(rt.System(rt.Structure(J), lambda x: math.cos(x[0])))
    with pytest.raises(ValueError, match=r"End it in \.c"):
        export.write_c(duffing(), tmp_path / "rig.h")
    with pytest.raises(ValueError, match="list of 2 string"):
        export.write_c(duffing(), tmp_path / "rig.c", units=["m"])
    with pytest.raises(ValueError, match="beyond single precision"):
        export.write_c(duffing(stiffness=1e40), tmp_path / "rig.c", single=True)
    monkeypatch.setitem(sys.modules, "casadi", None)
    with pytest.raises(ImportError, match=r"rtmsphs\[casadi\]"):
        export.to_casadi(duffing())


def test_the_command_writes_c_and_casadi_from_a_saved_model(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    writing.save(model("angle"), "rig.rtm", labels={"states": ["a", "b"], "units": ["rad", "rad/s"], "inputs": ["V"]})
    assert main(["export", "rig.rtm", "--to", "c", "--single", "--states", "swing,speed"]) == 0
    assert capsys.readouterr().out == "Wrote rig.c and rig.h\n"
    assert "void rig_rate(const float *x" in Path("rig.h").read_text()
    assert re.search(r"speed +velocity of x\[0\] +rad/s.*\n.*u\[0\] +V ", Path("rig.h").read_text())
    assert main(["export", "rig.rtm", "--to", "casadi"]) == 0
    assert_close(casadi.Function.load("rig.casadi")([0.3, 1], 2).full()[:, 0], model("angle").freeze()([0.3, 1], 2))


def test_casadis_own_optimiser_swings_the_pendulum_up_in_the_example():
    x = runpy.run_path(str(Path(__file__).parent.parent / "examples" / "casadi_mpc.py"))["x"]
    assert math.cos(x[0]) < math.cos(math.pi - 0.05) and abs(x[1]) < 0.1
