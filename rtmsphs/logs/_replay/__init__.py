"""From a log to a model: choose a structure (`_setup`), learn (`_session`), score (`_score`), tell (`_report`)."""

from ._general import general_structure
from ._report import draw, report, summary
from ._score import Score, natural_horizon, score
from ._session import Session
from ._setup import Modelling
from ._verdict import verdict

__all__ = [
    "Modelling",
    "Score",
    "Session",
    "draw",
    "general_structure",
    "natural_horizon",
    "report",
    "score",
    "summary",
    "verdict",
]
