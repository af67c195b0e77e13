"""Take a learned model away: as a CasADi function, as C, or as equations to read."""

from ._equations import equations
from ._formulas import Equations, Term

__all__ = ["Equations", "Term", "equations"]
