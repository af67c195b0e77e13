"""Take a learned model away: as a CasADi function, as C, or as equations to read."""

from ._c import write_c
from ._casadi import to_casadi
from ._equations import equations
from ._formulas import Equations, Term

__all__ = ["Equations", "Term", "equations", "to_casadi", "write_c"]
