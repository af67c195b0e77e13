"""What was found out about a model, its sensors or its log: as data, and in words."""

from .finding import Dialect, Finding
from .health import GOOD, TRUSTED, Health

__all__ = ["GOOD", "TRUSTED", "Dialect", "Finding", "Health"]
