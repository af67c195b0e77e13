"""PySINDy as a peer, at its most favourable: each run keeps whichever of nine fits has the least true error."""

import warnings
from itertools import product

import numpy as np

from rtmsphs._errors import require
from rtmsphs.tools.paper import protocol

THRESHOLDS = (0.05, 0.1, 0.3)


def best_error(plant: str, noise: float, seed: int) -> float:
    """The least drift MSE over the plain, smoothed and weak forms and the thresholds, with a cubic library."""
    ps = require("pysindy", "bench")
    (X, t, U), truth = protocol.data(plant, noise, seed), protocol.mesh(plant)
    inputs = U if U.any() else None
    unforced = np.pad(truth.points, ((0, 0), (0, int(U.any()))))
    terms = np.asarray(ps.PolynomialLibrary(3).fit_transform(unforced))
    # The weak form places its windows with numpy's global generator.
    np.random.seed(seed)  # noqa: NPY002
    forms = (
        {"feature_library": ps.PolynomialLibrary(3)},
        {"feature_library": ps.PolynomialLibrary(3), "differentiation_method": ps.SmoothedFiniteDifference()},
        {"feature_library": ps.WeakPDELibrary(ps.PolynomialLibrary(3), spatiotemporal_grid=t)},
    )
    with warnings.catch_warnings(action="ignore"):
        fits = [
            ps.SINDy(ps.STLSQ(threshold=threshold), **form).fit(X, t, u=inputs).coefficients()
            for form, threshold in product(forms, THRESHOLDS)
        ]
    return min(protocol.drift_mse(terms @ coefficients.T, truth) for coefficients in fits)
