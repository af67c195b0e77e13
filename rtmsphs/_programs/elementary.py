"""The elementary functions that can be traced, onto a tape or into CasADi.

To add one, give it a row here, and its value and derivative in `_kernels/tape.py`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from rtmsphs._kernels import tape


class Function(NamedTuple):
    """A function of one argument."""

    method: str  # The method that numpy calls on an object to apply it.
    operation: int  # Its code on a tape.
    c_name: str  # Its name in C and in CasADi.


FUNCTIONS = (
    Function("sin", tape.SIN, "sin"),
    Function("cos", tape.COS, "cos"),
    Function("tan", tape.TAN, "tan"),
    Function("arcsin", tape.ARCSIN, "asin"),
    Function("arccos", tape.ARCCOS, "acos"),
    Function("arctan", tape.ARCTAN, "atan"),
    Function("sinh", tape.SINH, "sinh"),
    Function("cosh", tape.COSH, "cosh"),
    Function("tanh", tape.TANH, "tanh"),
    Function("arcsinh", tape.ARCSINH, "asinh"),
    Function("exp", tape.EXP, "exp"),
    Function("log", tape.LOG, "log"),
    Function("sqrt", tape.SQRT, "sqrt"),
    Function("__abs__", tape.ABS, "fabs"),
)


class Traceable:
    """A symbolic number with a method for each of the `FUNCTIONS`. A subclass adds arithmetic and `hypot`."""

    __slots__ = ()

    def apply(self, function: Function) -> Any:
        """The function of this number."""
        raise NotImplementedError


def _method(function: Function) -> Callable[[Traceable], Any]:
    return lambda self: self.apply(function)


for _function in FUNCTIONS:
    setattr(Traceable, _function.method, _method(_function))
