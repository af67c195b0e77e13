"""A CasADi scalar that numpy code can compute with, alone or in object arrays.

CasADi's own would turn into NaN, without a word, in `math.sin` or in an array of floats. This one raises TypeError.
"""

import operator
from collections.abc import Callable
from numbers import Real
from types import ModuleType
from typing import Any, NoReturn

import numpy as np

from rtmsphs._errors import require
from rtmsphs._programs.elementary import Function, Traceable


def casadi() -> ModuleType:
    """CasADi, which is an extra."""
    return require("casadi", "casadi")


def _binary(function: Callable[[Any, Any], Any], swapped: bool = False) -> Callable[["Scalar", Any], Any]:
    def method(self: "Scalar", other: Any) -> Any:
        if not isinstance(other, Scalar | Real):
            return NotImplemented
        pair = self.expression, expression(other)
        return type(self)(function(*pair[:: -1 if swapped else 1]))

    return method


def _flat_at_zero(function: Callable[[Any], Any], argument: Any) -> Any:
    """A root, whose derivatives count as 0 at 0, as they do in the model. The root itself never sees that 0."""
    zero, choose = argument == 0, casadi().if_else
    return choose(zero, 0.0, function(choose(zero, 1.0, argument)))


def _power(base: Any, power: Any) -> Any:
    if isinstance(power, float) and power > 0 and not power.is_integer():
        return _flat_at_zero(lambda value: value**power, base)
    return base**power


def _hypot(a: Any, b: Any) -> Any:
    square = a * a + b * b
    return casadi().sqrt(square) if isinstance(b, float) and b else _flat_at_zero(casadi().sqrt, square)


class Scalar(Traceable):
    """`factor` times a symbol. Constant factors gather here, so that a chain of them costs one product."""

    __slots__ = ("_factor", "_symbol")

    def __init__(self, symbol: Any, factor: float = 1.0) -> None:
        self._symbol, self._factor = symbol, factor

    @property
    def expression(self) -> Any:
        """The value, as CasADi's."""
        return self._symbol if self._factor == 1.0 else self._factor * self._symbol

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Real):
            return type(self)(self._symbol, self._factor * float(other))
        return type(self)(self.expression * other.expression) if isinstance(other, Scalar) else NotImplemented

    def __truediv__(self, other: Any) -> Any:
        return self * (1.0 / float(other)) if isinstance(other, Real) and other else self._over(other)

    def __add__(self, other: Any) -> Any:
        return self if isinstance(other, Real) and not other else self._plus(other)

    def __sub__(self, other: Any) -> Any:
        return self if isinstance(other, Real) and not other else self._minus(other)

    def __neg__(self) -> Any:
        return self * -1.0

    def __pos__(self) -> "Scalar":
        return self

    def apply(self, function: Function) -> "Scalar":
        symbolic = getattr(casadi(), function.c_name)
        if function.method == "sqrt":
            return type(self)(_flat_at_zero(symbolic, self.expression))
        return type(self)(symbolic(self.expression))

    __rmul__, __radd__, _plus = __mul__, __add__, _binary(operator.add)
    _minus, __rsub__ = _binary(operator.sub), _binary(operator.sub, True)
    _over, __rtruediv__ = _binary(operator.truediv), _binary(operator.truediv, True)
    __pow__, __rpow__, hypot = _binary(_power), _binary(operator.pow, True), _binary(_hypot)

    def _refuse(self, *_: Any) -> NoReturn:
        raise TypeError("it branches on a state, or compares one")

    __bool__ = __eq__ = __ne__ = _refuse

    def _compared(self, comparison: Callable[[float, float], bool], bound: Any) -> bool:
        self._refuse()

    def __lt__(self, bound: Any) -> bool:
        return self._compared(operator.lt, bound)

    def __le__(self, bound: Any) -> bool:
        return self._compared(operator.le, bound)

    def __gt__(self, bound: Any) -> bool:
        return self._compared(operator.gt, bound)

    def __ge__(self, bound: Any) -> bool:
        return self._compared(operator.ge, bound)


class Bounded(Scalar):
    """For the library's own functions. They compare a value only with a guard against overflow, and it lies within."""

    def _compared(self, comparison: Callable[[float, float], bool], bound: Any) -> bool:
        return comparison(0.0, float(bound))


def expression(value: Any) -> Any:
    """CasADi's form of a `Scalar`, or a plain float."""
    return value.expression if isinstance(value, Scalar) else float(value)


def scalars(matrix: Any, kind: type[Scalar] = Scalar) -> np.ndarray:
    """The entries of a CasADi vector, in an object array."""
    return np.array([kind(matrix[i]) for i in range(matrix.numel())], dtype=object)


def column(values: Any) -> Any:
    """The inverse of `scalars`."""
    return casadi().SX(casadi().vertcat(*map(expression, np.ravel(values))))
