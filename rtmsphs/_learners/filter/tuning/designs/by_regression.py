"""The search for a design where dx/dt is not linear in the weights.

A filter that starts from the prior will not find such a model. A batch regression does: it says which features are
active, how large they are, and where to linearise. The replay then adds what the regression lacks: the true states,
noise in what it took as exact, and error bars.
"""

from dataclasses import replace

import numpy as np

from rtmsphs._kernels.measure import SETTLED
from rtmsphs._learners.filter import prior
from rtmsphs._learners.filter.evidence import Portable
from rtmsphs._learners.filter.filter import Filter
from rtmsphs._learners.filter.prior import Design
from rtmsphs._plants.kinds.mechanism import Mechanism

from ..policy import NOISE, REGRESSION, SCHEDULE
from ..tuner import ROUNDS, Fit, Steps, Tuner
from .motion import Motion
from .proposal import Proposal


def by_regression(tuner: Tuner) -> Steps[Fit | None]:
    """None while the plant has only just begun to move, or if the samples are too sparse for windows."""
    live, setup, seen = tuner.live, tuner.setup, tuner.seen
    assert isinstance(setup.kind, Mechanism)
    pace = setup.kind.pace(seen)
    motion = Motion(setup, tuner.span.ordered, seen, pace)
    if motion.windows:
        design, known = Proposal(tuner, motion).result()
        design = replace(design, frequency=max(tuner.frequency(Filter(setup, design).start()), pace))
    elif live.design.tuned:
        return (yield from relinearised(tuner))
    elif live.count > SETTLED and np.all((seen.spread < REGRESSION.rest * seen.noise)[seen.measured > 0]):
        # At rest a filter would fit a mechanism to the noise. So much process noise leaves the model at its prior.
        design = prior.first_design(setup, tuner.sizes)
        return (yield from tuner.replay(replace(design, process=seen.spread / np.sqrt(SETTLED * seen.step)), None))
    else:
        return None
    return (yield from _fitted(tuner, design, known))


def relinearised(tuner: Tuner) -> Steps[Fit]:
    """The running design, replayed about the running model. A stiff plant's regression can be far poorer than that."""
    live = tuner.live
    return (yield from _fitted(tuner, live.design.resurveyed(tuner.seen), tuner.portable(live, live.evidence())))


def _fitted(tuner: Tuner, design: Design, known: Portable) -> Steps[Fit]:
    """Choose the noise if that is due, and replay."""
    live, setup, seen = tuner.live, tuner.setup, tuner.seen
    running = live.design if live.design.tuned else design
    design = design.with_noise_of(running)
    if live.count < SCHEDULE.noise_growth * running.tuned and not live.has_large_innovations():
        return (yield from tuner.replay(replace(design, tuned=running.tuned), known))
    if setup.noise is None:
        # While the model was poor, process noise may have taken over a sensor's, and no small step would undo that.
        design = replace(design, noise=np.maximum(design.noise, seen.noise))
    selection = tuner.thinned(design.actuation)
    for _ in range(ROUNDS):
        design, moved = tuner.choose_noise(design, known, selection)
        if moved < NOISE.converged:
            break
    return (yield from tuner.replay(design, known))
