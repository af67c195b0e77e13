"""Take a learned model away: as a CasADi function, as C, as a URDF, or as equations to read."""

from ._c import write_c
from ._casadi import to_casadi
from ._equations import equations
from ._formulas import Equations, Term
from ._urdf import write_urdf

__all__ = ["Equations", "Term", "equations", "to_casadi", "write_c", "write_urdf"]
