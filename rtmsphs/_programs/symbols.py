"""Numbers that record the arithmetic done on them, and the tape that results."""

from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from rtmsphs._kernels import tape as op
from rtmsphs._kernels.tape import Tape

from .elementary import Function, Traceable


def _binary(operation: int, swapped: bool = False) -> Callable[["Symbol", Any], Any]:
    def method(self: "Symbol", other: Any) -> Any:
        if not isinstance(other, Symbol | Real):
            return NotImplemented
        return _combine(operation, other, self) if swapped else _combine(operation, self, other)

    return method


class Symbol(Traceable):
    """An input, or one operation on symbols and numbers."""

    __slots__ = ("operands", "operation")

    def __init__(self, operation: int = -1, *operands: Any) -> None:
        self.operation, self.operands = operation, operands

    __add__, __radd__ = _binary(op.ADD), _binary(op.ADD, True)
    __sub__, __rsub__ = _binary(op.SUBTRACT), _binary(op.SUBTRACT, True)
    __mul__, __rmul__ = _binary(op.MULTIPLY), _binary(op.MULTIPLY, True)
    __truediv__, __rtruediv__ = _binary(op.DIVIDE), _binary(op.DIVIDE, True)
    __pow__, __rpow__ = _binary(op.POWER), _binary(op.POWER, True)
    hypot = _binary(op.HYPOT)

    def apply(self, function: Function) -> "Symbol":
        return Symbol(function.operation, self, self)

    def __neg__(self) -> Any:
        return self * -1.0

    def __pos__(self) -> "Symbol":
        return self

    def __bool__(self) -> NoReturn:
        raise TypeError("a branch cannot be traced")

    def __eq__(self, other: object) -> NoReturn:
        raise TypeError("a comparison cannot be traced")


def symbols(count: int) -> np.ndarray:
    """New inputs."""
    return np.array([Symbol() for _ in range(count)], dtype=object)


def record(inputs: Iterable[Symbol], outputs: Iterable[Any]) -> Tape:
    """The tape that computes `outputs`, each a symbol or a number. The inputs are its first registers."""
    sources, results = list(inputs), list(outputs)
    constants: dict[float, None] = {}
    operations: dict[int, Symbol] = {}
    pending = [(node, False) for node in results]
    while pending:
        node, ready = pending.pop()
        if not isinstance(node, Symbol):
            constants[float(node)] = None
        elif ready:
            operations[id(node)] = node
        elif node.operands and id(node) not in operations:
            pending += [(node, True), *((operand, False) for operand in node.operands)]

    first = len(sources) + len(constants)
    by_value = {value: len(sources) + i for i, value in enumerate(constants)}
    by_identity = {id(node): i for i, node in enumerate(sources)} | {key: first + i for i, key in enumerate(operations)}

    def register(node: Any) -> int:
        return by_identity[id(node)] if isinstance(node, Symbol) else by_value[float(node)]

    code = np.array([[node.operation, *map(register, node.operands)] for node in operations.values()], dtype=np.int64)
    registers = np.zeros((4, first + len(operations)))
    registers[0, len(sources) : first] = list(constants)
    places = np.array([register(node) for node in results], dtype=np.int64)
    return Tape(code.reshape(-1, 3), places, registers, len(sources))


def _combine(operation: int, a: Any, b: Any) -> Any:
    """Skip the arithmetic on zeros and ones that sparse matrices bring."""
    left, right = (None if isinstance(operand, Symbol) else operand for operand in (a, b))
    if operation == op.MULTIPLY and 0 in (left, right):
        return 0.0
    if (operation, left) in ((op.ADD, 0), (op.MULTIPLY, 1)):
        return b
    if (operation, right) in ((op.ADD, 0), (op.SUBTRACT, 0), (op.MULTIPLY, 1), (op.DIVIDE, 1), (op.POWER, 1)):
        return a
    if (operation, right) == (op.POWER, 2):
        return Symbol(op.MULTIPLY, a, a)
    return Symbol(operation, a, b)
