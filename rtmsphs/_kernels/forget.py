"""Exponential forgetting of the data, and never of the prior."""

import numpy as np

from .factor import condition
from .jit import inner
from .lanes import assign
from .layout import GAIN, MEAN, PRIOR_MEAN, PRIOR_PRECISION, PRIOR_SHARE, Filter

SURPLUS = 0.1  # The prior is then at most 5% too narrow, and is restored ten times a time constant.
_BATCH = 0.002  # Time constants that are forgotten at once, since each batch is a pass over the factor.
_ALL = 30.0  # Time constants after which nothing is left, and more would only overflow.


@inner
def forget(f: Filter, elapsed: float) -> None:
    """Discount all information by exp(-elapsed / time constant), then restore the prior's.

    The prior is diagonal, so restoring it is one rank-one update for each entry of z. Each entry's share of the prior
    is kept between 1 and 1 + SURPLUS, which spreads those updates thinly and keeps every variance under the prior's.
    """
    settings, status, vectors = f.settings[0], f.status[0], f.vectors
    status["owed"] += elapsed * settings["forgetting"]
    if status["owed"] < _BATCH:
        return
    amount = min(status["owed"], _ALL)
    status["forgotten"] += amount
    status["owed"] = 0.0
    size, growth = settings["size"], np.exp(0.5 * amount)
    for j in range(size):
        assign(f.factor[j, j:size], growth, f.factor[j, j:size])
    for i in range(settings["head"]):
        vectors[PRIOR_SHARE, i] /= growth * growth
        if vectors[PRIOR_SHARE, i] < 1.0:
            noise = 1.0 / ((1.0 + SURPLUS - vectors[PRIOR_SHARE, i]) * vectors[PRIOR_PRECISION, i])
            gap = vectors[PRIOR_MEAN, i] - vectors[MEAN, i]
            condition(vectors[MEAN, :size], f.factor, i, i, 0.0, gap, noise, vectors[GAIN])
            vectors[PRIOR_SHARE, i] = 1.0 + SURPLUS
