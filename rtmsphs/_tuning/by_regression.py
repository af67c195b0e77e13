"""The search for a design where dx/dt is not linear in the weights.

A filter that starts from the prior will not find such a model. A batch regression does: it says which features are
alive, how large they are, and where to linearise. The replay then adds what the regression lacks: the true states,
noise in what it took as exact, and error bars.
"""

from dataclasses import replace

import numpy as np

from .._filter import prior
from .._filter.evidence import Portable, posterior
from .._filter.filter import Filter
from .._filter.prior import Design
from .._kernels.measure import SETTLED
from .._kinds.mechanism import Mechanism
from .motion import Motion
from .proposal import Proposal
from .tuner import Fit, Steps, Tuner

_NOISE_GROWTH = 1.5  # The noise is chosen again once the samples have grown by this factor.
_NOISE_STEPS = 4
_HISS = 6.0  # Noise alone spreads over at most so many of its deviations.
_CONFIRMED = 2.5  # Standard deviations from zero at which the filter confirms a feature.
_STILL = 0.1  # The share of its present speed under which a joint counts as having stood still.


def by_regression(tuner: Tuner) -> Steps[Fit | None]:
    """None while the plant has only just begun to move, or if the samples are too sparse for windows."""
    live, setup, seen = tuner.live, tuner.setup, tuner.seen
    if tuner.archived and np.any((tuner.archived.spread < _STILL * seen.spread)[setup.kind.dof :]):
        tuner.archive = None  # A joint stood still then, so those rows were linearised about no model of it.
    assert isinstance(setup.kind, Mechanism)
    pace = setup.kind.pace(seen)
    motion = Motion(setup, tuner.scored.ordered, seen, pace)
    if motion.windows:
        design, known = Proposal(tuner, motion).result()
        design = replace(design, frequency=max(tuner.frequency(Filter(setup, design).start()), pace))
    elif live.design.tuned:
        return (yield from relinearised(tuner))
    elif live.count > SETTLED and np.all((seen.spread < _HISS * seen.noise)[seen.measured > 0]):
        # At rest a filter would fit a mechanism to the noise. So much process noise leaves the model at its prior.
        design = prior.first_design(setup, tuner.sizes)
        return (yield from tuner.replay(replace(design, process=seen.spread / np.sqrt(SETTLED * seen.step)), None))
    else:
        return None
    return (yield from _fitted(tuner, design, known))


def relinearised(tuner: Tuner) -> Steps[Fit]:
    """The running design, replayed about the running model. A stiff plant's regression can be far poorer than that."""
    live = tuner.live
    design = replace(live.design, scales=replace(live.design.scales, survey=tuner.seen))
    return (yield from _fitted(tuner, design, tuner.portable(live, live.evidence())))


def _fitted(tuner: Tuner, design: Design, known: Portable) -> Steps[Fit]:
    """Choose the noise if that is due, and replay."""
    live, setup, seen = tuner.live, tuner.setup, tuner.seen
    running = live.design if live.design.tuned else design
    design = replace(design, noise=running.noise, redundancy=running.redundancy, process=running.process)
    if live.count < _NOISE_GROWTH * running.tuned and not live.is_surprised():
        return (yield from _confirmed(tuner, replace(design, tuned=running.tuned), known))
    if setup.noise is None:
        # While the model was poor, process noise may have taken over a sensor's, and no small step would undo that.
        design = replace(design, noise=np.maximum(design.noise, seen.noise))
    selection = tuner.thinned((design.delay, design.lag))
    for _ in range(_NOISE_STEPS):
        design, moved = tuner.choose_noise(design, known, selection)
        if moved < 2.0:
            break
    return (yield from _confirmed(tuner, design, known))


def _confirmed(tuner: Tuner, design: Design, known: Portable) -> Steps[Fit]:
    """The replay, without features that are unsafe beyond the data and that only the regression's bias asked for."""
    fit, features = (yield from tuner.replay(design, known)), tuner.setup.features
    mean, factor, _ = posterior(*prior.moments(tuner.setup, design), fit.evidence)
    plain = (mean**2 > _CONFIRMED**2 * (factor**2).sum(axis=0))[: len(design.kept)]
    keep = plain | features.reserve[features.part[design.kept]]
    if keep.all():
        return fit
    fewer = replace(design, kept=design.kept[keep], weights=design.weights[keep])
    return (yield from tuner.replay(fewer, tuner.portable(fit.filter, fit.evidence)))
