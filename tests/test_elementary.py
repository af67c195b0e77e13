"""Every elementary function on a tape, as a symbolic derivative and in CasADi, against numpy."""

import math

import numpy as np
import pytest

import rtmsphs as rt
from rtmsphs._kernels import tape
from rtmsphs._programs.derivatives import derivatives
from rtmsphs._programs.elementary import FUNCTIONS
from rtmsphs._programs.symbols import record, symbols
from rtmsphs.export._scalar import column, scalars

UNARY = {row.method: abs if row.method == "__abs__" else getattr(np, row.method) for row in FUNCTIONS}
FORMULAS = {
    **{name: lambda x, function=function: function(x[0] * x[1]) for name, function in UNARY.items()},
    "add": lambda x: (x[0] + x[1]) + (2 + x[0]),
    "subtract": lambda x: (x[0] - x[1]) - (2 - x[0]),
    "multiply": lambda x: -x[0] * x[1] * 3,
    "divide": lambda x: x[0] / x[1] + 2 / x[0] + x[1] / 3,
    "power": lambda x: x[1] ** x[0] + 2 ** x[0] + x[1] ** 1.5 + x[0] ** 3,
    "hypot": lambda x: np.hypot(x[0], x[1]) + np.hypot(x[0], 2.0),
}


def points(name):
    """One point on each side of 0 that lies in the function's domain."""
    return np.array([[0.4, 1.3]] if name in ("log", "sqrt") else [[0.4, 1.3], [-0.7, 0.9]])


def differences(function, x):
    return np.array([function(x + step) - function(x - step) for step in 1e-4 * np.eye(len(x))]) / 2e-4


def assert_right(function, x, value, gradient, hessian):
    assert value == pytest.approx(function(x), rel=1e-13)
    np.testing.assert_allclose(gradient, differences(function, x), rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(hessian, differences(lambda y: differences(function, y), x), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", FORMULAS)
def test_a_tape_gives_the_value_and_two_derivatives(name):
    inputs = symbols(2)
    result = FORMULAS[name](inputs)
    program = record(inputs, [result, *derivatives(result, inputs)])
    slopes = np.zeros((3, program.registers.shape[1]))
    for x in points(name):
        program.registers[0, :2] = x
        tape.sweep(program, slopes)
        value, *symbolic_gradient = program.registers[0, program.outputs]
        assert_right(FORMULAS[name], x, value, slopes[0, :2], slopes[1:, :2])
        np.testing.assert_allclose(symbolic_gradient, slopes[0, :2], rtol=1e-13)


@pytest.mark.extras
@pytest.mark.parametrize("name", FORMULAS)
def test_casadi_gives_the_value_and_two_derivatives(name):
    casadi = pytest.importorskip("casadi")
    inputs = casadi.SX.sym("x", 2)
    result = column(FORMULAS[name](scalars(inputs)))
    hessian, gradient = casadi.hessian(result, inputs)
    function = casadi.Function("formula", [inputs], [result, gradient, hessian])
    for x in points(name):
        value, *slopes = (part.full().squeeze() for part in function(x))
        assert_right(FORMULAS[name], x, value, *slopes)


def oscillator(tan, cos):
    def losses(x, params):
        return [[0, 0], [0, params["loss"] * (1 + 0.1 * tan(x[0] / 2))]]

    return rt.Structure([[0, 1], [-1, 0]], losses, lambda x, params: [[0], [2 + cos(x[0])]], {"loss": 0.3})


@pytest.mark.parametrize("cos", [np.cos, math.cos])
def test_a_file_with_tangent_planes_of_a_function_that_is_now_traced_opens_and_goes_on(cos, tmp_path):
    t = 0.05 * np.arange(400)
    X = np.column_stack([np.sin(t), np.cos(t)]) + np.random.default_rng(0).normal(0, 0.003, (400, 2))
    U = 0.3 * np.cos(t) * (1 + 0.1 * np.tan(np.sin(t) / 2)) / (2 + np.cos(np.sin(t)))
    untraced = rt.Estimator(oscillator(math.tan, cos), inputs="sampled")
    untraced.observe_many(X[:300], t[:300], U[:300])
    untraced.save(tmp_path / "rig.rtm")
    loaded = rt.load(tmp_path / "rig.rtm", oscillator(np.tan, cos))
    assert list(loaded._loop.options.program.opaque) == ["G"] * (cos is math.cos)
    for estimator in untraced, loaded:
        estimator.observe_many(X[300:], t[300:], U[300:])
    np.testing.assert_allclose(loaded.drift(X[::40]).mean, untraced.drift(X[::40]).mean, atol=1e-3)
