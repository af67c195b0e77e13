"""Describing a plant, and the errors for a description or an option that cannot be right."""

import numpy as np
import pytest

import rtmsphs as rt

J = [[0, 1], [-1, 0]]


def test_sizes_come_from_arrays_or_from_functions():
    assert (rt.Structure(J).states, rt.Structure(J).inputs) == (2, 0)
    spinning = rt.Structure(
        lambda x, p: [[0, -x[2], x[1]], [x[2], 0, -x[0]], [-x[1], x[0], 0]], G=lambda x, p: np.eye(3)[:, :2]
    )
    assert (spinning.states, spinning.inputs) == (3, 2)


def test_the_mechanical_structure_obeys_newton():
    values = {"damping": 0.4, "coulomb": 0.2, "gain": 3.0}
    skew, loss, ports = rt.Structure.mechanical(friction="coulomb").matrices([0.3, -2.0], values)
    force, speed, u = 1.5, -2.0, 0.5
    rate = (skew - loss) @ [force, speed] + ports @ [u]
    np.testing.assert_allclose(rate, [speed, -force - 0.4 * speed + 0.2 + 3.0 * u], atol=1e-4)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: rt.Structure([[0, 1], [1, 0]]), "skew-symmetric"),
        (lambda: rt.Structure(lambda x, p: [[0, 1], [p["a"] - 1, 0]], params={"a": 0.0}), "skew-symmetric"),
        (lambda: rt.Structure(J, R=[[0, 1], [0, 0]]), "R is not symmetric"),
        (lambda: rt.Structure(J, G=[[1], [0], [0]]), "G has shape"),
        (lambda: rt.Structure(J, R=lambda x, p: [[0, 0], [0, p["d"]]]), "'d'.*Add it to params"),
        (lambda: rt.Structure([[0, np.inf], [-np.inf, 0]]), "not finite"),
        (lambda: rt.Structure(J, angles=[2]), "angles"),
        (lambda: rt.Parameter(1.0, lower=2.0), "outside"),
        (lambda: rt.Parameter(1.0, std=-1.0), "std"),
        (lambda: rt.Structure.mechanical(friction="dry"), "coulomb"),
        (lambda: rt.Structure.mechanical(params={"mass": 1.0}), "no parameter"),
        (lambda: rt.Estimator(J), "no Structure"),
        (lambda: rt.Estimator(rt.Structure(J), inputs="smooth"), "'sampled'"),
        (lambda: rt.Estimator(rt.Structure(J), noise=[0.1, 0.0]), "noise"),
        (lambda: rt.Estimator(rt.Structure(J), forgetting=0), "forgetting"),
        (lambda: rt.Estimator(rt.Structure(J), input_delay="learn"), "needs an input"),
        (lambda: rt.Estimator(rt.Structure(J), anchors=[([0, 0], 0), ([0, 0], 1)]), "same state"),
    ],
)
def test_a_mistake_is_named(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
