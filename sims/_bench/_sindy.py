"""PySINDy as a peer, at its most favourable: each run keeps whichever of nine fits has the least true error."""

import warnings

import numpy as np

from rtmsphs._errors import require

from .. import _protocol

THRESHOLDS = (0.01, 0.05, 0.2)


def best_error(plant: str, noise: float, seed: int) -> float:
    """The least drift MSE over the plain, smoothed and weak forms and the thresholds, with a cubic library."""
    ps = require("pysindy", "bench")
    (X, t, U), truth = _protocol.data(plant, noise, seed), _protocol.mesh(plant)
    # The input enters linearly, as it does in our structure. A plant without one is given none.
    inputs = U if U.any() else None
    terms = ps.PolynomialLibrary(3).fit(X).transform(truth.points)

    def library() -> object:
        cubic = ps.PolynomialLibrary(3)
        if inputs is None:
            return cubic
        return ps.GeneralizedLibrary([cubic, ps.IdentityLibrary()], inputs_per_library=[[0, 1], [2]])

    # The weak form places its windows with numpy's global generator.
    np.random.seed(seed)  # noqa: NPY002
    forms = (
        {"feature_library": library()},
        {"feature_library": library(), "differentiation_method": ps.SmoothedFiniteDifference()},
        {"feature_library": ps.WeakPDELibrary(library(), spatiotemporal_grid=t, K=200)},
    )
    errors = []
    with warnings.catch_warnings(action="ignore"):
        for form in forms:
            for threshold in THRESHOLDS:
                model = ps.SINDy(ps.STLSQ(threshold=threshold), **form).fit(X, t, u=inputs)
                errors.append(_protocol.drift_mse(terms @ model.coefficients()[:, : terms.shape[1]].T, truth))
    return min(errors)
