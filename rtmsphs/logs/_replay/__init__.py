"""From a log to a model: choose a structure (`setup`), learn (`session`), score (`review`), and tell and draw."""

from .figure import draw
from .general import general_structure
from .report import report, summary
from .review import Review, review
from .session import Session
from .setup import Modelling, set_up
from .verdict import verdict

__all__ = [
    "Modelling",
    "Review",
    "Session",
    "draw",
    "general_structure",
    "report",
    "review",
    "set_up",
    "summary",
    "verdict",
]
