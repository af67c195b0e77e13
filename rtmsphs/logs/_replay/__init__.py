"""From a log to a model: choose a structure (`_setup`), learn (`_session`), score (`_review`), and tell and draw."""

from ._figure import draw
from ._general import general_structure
from ._report import report, summary
from ._review import Review, review
from ._session import Session
from ._setup import Modelling, set_up
from ._verdict import verdict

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
