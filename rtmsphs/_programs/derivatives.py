"""Derivatives of symbols as new symbols, by the same rules as a tape's kernel uses on numbers."""

from typing import Any

import numpy as np

from rtmsphs._kernels.tape import ABS, partials

from .symbols import Symbol


def derivatives(values: Any, inputs: np.ndarray) -> np.ndarray:
    """The derivatives of symbols to some of their inputs, along a new last axis."""
    values = np.asarray(values, dtype=object)
    result = np.empty((values.size, len(inputs)), dtype=object)
    for j, source in enumerate(inputs):
        known = {id(source): 1.0}
        result[:, j] = [_derivative(node, known) for node in values.flat]
    return result.reshape(*values.shape, len(inputs))


def _derivative(node: Any, known: dict[int, Any]) -> Any:
    """The chain rule. `known` holds the derivatives found so far, by the identity of their nodes."""
    if id(node) in known:
        return known[id(node)]
    if not isinstance(node, Symbol) or not node.operands:
        return 0.0
    total = 0.0
    for operand, partial in zip(node.operands, _partials(node), strict=True):
        change = _derivative(operand, known)
        if isinstance(change, Symbol) or change != 0:
            total = total + partial * change
    known[id(node)] = total
    return total


def _partials(node: Any) -> tuple[Any, Any]:
    a, b = node.operands
    if node.operation == ABS:
        return a / (node + 1e-300), 0.0  # np.sign would compare a symbol.
    return partials(node.operation, node, a, b)
