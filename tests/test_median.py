"""The running median that screens sensors."""

import statistics

import numpy as np
import pytest

from rtmsphs._learners.filter.tuning.samples.median import running_median


@pytest.mark.parametrize("size", [3, 5])
@pytest.mark.parametrize("ends", ["edge", "reflect"])
def test_it_is_right_for_signals_shorter_than_its_window_too(size, ends):
    def inside(k, n):
        while ends == "reflect" and n > 1 and not 0 <= k < n:
            k = -k if k < 0 else 2 * (n - 1) - k
        return min(max(k, 0), n - 1)

    for n in range(12):
        x, reach = np.random.default_rng(n).normal(size=n), range(-(size // 2), size // 2 + 1)
        expected = [statistics.median(x[inside(k + j, n)] for j in reach) for k in range(n)]
        assert running_median(x, size, ends).tolist() == expected
