"""The best design for a span of samples, by the search that suits the kind."""

from rtmsphs._learners.filter.prior import first_design

from ..policy import SCHEDULE
from ..tuner import Fit, Steps, Tuner
from .by_evidence import by_evidence
from .by_regression import by_regression, relinearised


def search(tuner: Tuner) -> Steps[Fit]:
    """Where there is nothing to choose by yet, the cautious first design."""
    setup, count, best = tuner.setup, tuner.live.count - len(tuner.span.ordered) + tuner.span.usable, None
    if count >= setup.fewest and setup.tuning != "off":
        best = yield from by_evidence(tuner) if setup.kind.linear else by_regression(tuner)
    if best is None:
        best = yield from tuner.replay(first_design(setup, tuner.sizes), None)
        if count >= SCHEDULE.first:  # The second replay is linearised about the first one's model.
            best = yield from tuner.replay(best.filter.design, tuner.portable(best.filter, best.evidence))
    return best


def smaller_change(tuner: Tuner, rejected: Fit) -> Steps[Fit]:
    """A second candidate, nearer to the running model than one that predicted worse, but for the same wider region."""
    if not tuner.setup.kind.linear:
        return (yield from relinearised(tuner))
    # The noise that suits one-step errors best need not suit predictions.
    model = rejected.filter
    design = model.design.with_noise_of(tuner.live.design)
    return (yield from tuner.replay(design, tuner.portable(model, rejected.evidence)))
