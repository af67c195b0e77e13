"""Finding that a motor was powered after the first samples, without a model."""

import numpy as np

from rtmsphs._kernels.layout import FRESH, MARK, MEASURED
from rtmsphs._kernels.measure import SETTLED
from rtmsphs._learners.filter.setup import Setup
from rtmsphs._plants.kinds.scales import Survey
from rtmsphs._types import Array

from ..policy import DISTURBANCE
from ..samples.survey import cleaned


def powered_from(setup: Setup, rows: Array, seen: Survey) -> int:
    """The row from which inputs like the earlier ones suddenly move the plant, or 0 if there is none."""
    U, found = rows[:, MEASURED + setup.states : setup.planes], 0
    begin = int(np.max(np.flatnonzero(rows[:, MARK]), initial=-1)) + 1
    if not setup.inputs or rows[1:, FRESH].any() or (begin and begin > SETTLED):
        return 0
    for i in np.flatnonzero(seen.measured[: setup.learned]).tolist():
        read, x = cleaned(setup, rows, i, 0.0)
        span = 1
        while DISTURBANCE.unpowered * span < len(x):
            bends = np.abs(x[2 * span :] - 2 * x[span:-span] + x[: -2 * span])
            # An encoder at rest flickers by a count, or has not yet.
            count = np.min(np.abs(np.diff(x)), where=np.diff(x) != 0, initial=np.inf)
            earlier = np.maximum(np.maximum.accumulate(bends), count)[: -2 * span]
            sudden = np.flatnonzero(bends[2 * span :] > DISTURBANCE.sudden * earlier)
            if len(sudden) and (start := int(read[sudden[0] + 2 * span])) >= max(SETTLED, DISTURBANCE.unpowered * span):
                # Held for a span, an input acts by its mean.
                means = np.diff(np.cumsum(U[: read[sudden[0] + 4 * span] + 1], axis=0)[::span], axis=0)
                before = means[: start // span - 1]
                reach, path = np.ptp(before, axis=0), np.abs(np.diff(before, axis=0)).sum(axis=0)
                # An input that has only grown may just have broken a stuck joint loose.
                alike = np.all(reach >= DISTURBANCE.alike * np.ptp(means, axis=0)) and np.any(
                    path > reach / DISTURBANCE.alike
                )
                if alike and start * seen.step * seen.frequency > np.pi:
                    found = max(found, start + span)
            span *= 2
    return found
