"""A sign that a model is wrong although its innovations are small."""

import numpy as np

from rtmsphs._learners.filter.filter import Filter
from rtmsphs._learners.filter.prior import first_process_noise

from ..policy import NOISE


def needs_more_noise(new: Filter, old: Filter) -> bool:
    """Whether a retuned filter has more process noise than the one before, and than a cautious start has.

    A model in a local optimum needs ever more, and that noise keeps its innovations from raising any alarm.
    """
    cautious = first_process_noise(new.setup, new.design.scales.survey)
    return bool(np.any(new.design.process > NOISE.misfit * np.maximum(old.design.process, cautious)))
