"""The search for a design where dx/dt is not linear in the weights."""

from .tuner import Fit, Tuner


def by_regression(tuner: Tuner) -> Fit | None:
    """None while the samples allow no regression."""
    return None
