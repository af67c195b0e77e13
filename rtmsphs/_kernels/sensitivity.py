"""The slopes of a recorded pass's innovations to each sensor's variance and each state's process noise.

They are the Kalman filter's sensitivity equations for the state alone, under the gains that the whole filter had. That
leaves out how the variances act through the model, and costs n³ for each variance in place of a pass of the filter.
"""

from rtmsphs._types import Array

from .jit import inner, kernel
from .lanes import add, assign


@inner
def _carry(transition: Array, before: Array, after: Array) -> None:
    """after[b, a] = Σ transition[a, c] · before[c, b]. Done twice, it takes P to F P Fᵀ."""
    for a in range(len(transition)):
        for b in range(len(transition)):
            assign(after[b, a], transition[a, 0], before[0, b])
            for c in range(1, len(transition)):
                add(after[b, a], transition[a, c], before[c, b])


@kernel
def follow(transitions: Array, walks: Array, covariances: Array, innovations: Array, work: Array, out: Array) -> None:
    """Fill out (2, N, n, 2n) with the slopes of each innovation's variance, then of the innovation itself.

    Row k has the state's transition (n, n), the time over which it walked at random, and its predicted covariance,
    which is overwritten. `innovations` (2, N, n) has their variances and then their values; NaN skips one. `work` is
    zeros (2, n + 1, n, 2n). The 2n variances are the sensors' and then the walks'.
    """
    n = transitions.shape[1]
    by_cov, by_mean, spare, row = work[0], work[0, n], work[1], work[1, n]
    for k in range(len(transitions)):
        transition, cov = transitions[k], covariances[k]
        for a in range(n):
            by_cov[a, a, n + a] += 0.5 * walks[k]
            assign(row[a], 1.0, by_mean[a])
        _carry(transition, by_cov, spare)
        _carry(transition, spare, by_cov)
        for a in range(n):
            by_cov[a, a, n + a] += 0.5 * walks[k]
            assign(by_mean[a], transition[a, 0], row[0])
            for c in range(1, n):
                add(by_mean[a], transition[a, c], row[c])
        for i in range(n):
            spread, gap, by_spread, by_gap = innovations[0, k, i], innovations[1, k, i], out[0, k, i], out[1, k, i]
            if gap != gap:
                continue
            spread = max(spread, cov[i, i])  # A lagging sensor reads more than the state. No gain may exceed 1.
            assign(by_spread, 1.0, by_cov[i, i])
            by_spread[i] += 1.0
            assign(by_gap, -1.0, by_mean[i])
            for a in range(n):
                # The slope of the gain cov[i, a] / spread is row[a] / spread.
                assign(row[a], 1.0, by_cov[i, a])
                add(row[a], -cov[i, a] / spread, by_spread)
                add(by_mean[a], gap / spread, row[a])
                add(by_mean[a], cov[i, a] / spread, by_gap)
            for a in range(n):
                for b in range(n):
                    add(by_cov[a, b], -cov[i, b] / spread, row[a])
                    add(by_cov[a, b], -cov[i, a] / spread, row[b])
                    add(by_cov[a, b], -cov[i, a] * cov[i, b] / spread**2, by_spread)
            for a in range(i + 1, n):
                add(cov[a], -cov[i, a] / spread, cov[i])
