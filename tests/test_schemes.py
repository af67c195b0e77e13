"""The order of each multistep scheme on irregular steps."""

import numpy as np
import pytest

from rtmsphs._kernels.multistep import multistep_row
from rtmsphs._learners.exact.rows import SCHEMES


def global_error(scheme, steps):
    """The error at t = 2 of integrating dx/dt = (i - 0.3) x from exact starting values."""
    rate, (family, span) = 1j - 0.3, SCHEMES[scheme]
    t = np.cumsum(np.append(0.0, np.resize([1.0, 0.7, 1.2, 0.9, 1.3], steps)))
    t *= 2 / t[-1]
    x, a, b = np.exp(rate * t), np.empty(span), np.empty(span)
    for k in range(span, len(t) + 1):
        multistep_row(family, t[k - span : k], span, a, b)
        weights = a - rate * b
        x[k - 1] = -(weights[:-1] @ x[k - span : k - 1]) / weights[-1]
    return abs(x[-1] - np.exp(2 * rate))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_scheme_converges_at_its_order(scheme):
    assert np.log2(global_error(scheme, 200) / global_error(scheme, 400)) == pytest.approx(int(scheme[-1]), abs=0.05)
