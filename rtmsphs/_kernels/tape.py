"""Straight-line programs with reverse-mode slopes: how J, R and G reach the kernels with nothing to compile.

A plant rests at exactly the points where formulas are singular, so every operation is defined there:

- A slope that is infinite or undefined, such as a root's at 0, counts as 0.
- 0 · ∞ is 0, as in x log x. 0 / 0 is the ratio of the slopes, as in tanh(v) / v, or else 0, as in v / |v|.
- A root, a fractional power or a logarithm takes a negative number as 0: noise carries an empty tank's level there.

A true pole stays infinite.
"""

from dataclasses import dataclass

import numpy as np
from numba.extending import register_jitable

from rtmsphs._types import Array, Indices

from .bundle import Bundle
from .jit import OPTIONS, inner, kernel

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, HYPOT, SIN, COS, TANH, ARCTAN, EXP, LOG, SQRT, ABS = range(14)
TAN, ARCSIN, ARCCOS, SINH, COSH, ARCSINH = range(14, 20)


@dataclass(frozen=True)
class Tape(Bundle):
    """Operation i reads two registers and writes the i-th of the last `len(code)`. Inputs and constants come first."""

    code: Indices  # (operations, 3): the operation and its two registers
    outputs: Indices
    registers: Array  # (4, registers): values, slopes to the left and right operand, adjoints
    inputs: int

    def copy(self) -> "Tape":
        """The same program with registers of its own."""
        return self._replace(registers=self.registers.copy())


@inner
def _limit(tape: Tape, last: int) -> float:
    """The quotient 0 / 0 of operation `last` by l'Hôpital's rule, as the inputs move in no special direction."""
    code, registers = tape.code, tape.registers
    first, change = registers.shape[1] - len(code), registers[3]
    for i in range(first):
        change[i] = np.sqrt(2.0 + i) if i < tape.inputs else 0.0
    for i in range(last):
        change[first + i] = registers[1, first + i] * change[code[i, 1]] + registers[2, first + i] * change[code[i, 2]]
    return change[code[last, 1]] / change[code[last, 2]] if change[code[last, 2]] != 0.0 else 0.0


# Inlined, its branches merge with those of `forward`, and a sine and its cosine cost one call.
@register_jitable(forceinline=True, no_cfunc_wrapper=True, **OPTIONS)
def partials(operation: int, value: float, a: float, b: float) -> tuple[float, float]:
    """The derivatives of value = operation(a, b) to a and to b. Python also runs this on symbols."""
    right = 0.0
    if operation == MULTIPLY:
        left, right = b, a
    elif operation == ADD:
        left, right = 1.0, 1.0
    elif operation == SUBTRACT:
        left, right = 1.0, -1.0
    elif operation == DIVIDE:
        left, right = 1.0 / b, -value / b
    elif operation == POWER:
        left, right = b * np.power(a, b - 1.0), value * np.log(a)
    elif operation == HYPOT:
        left, right = a / value, b / value
    elif operation == SIN:
        left = np.cos(a)
    elif operation == COS:
        left = -np.sin(a)
    elif operation == TAN:
        left = 1.0 + value * value
    elif operation == ARCSIN:
        left = 1.0 / np.sqrt(1.0 - a * a)
    elif operation == ARCCOS:
        left = -1.0 / np.sqrt(1.0 - a * a)
    elif operation == ARCTAN:
        left = 1.0 / (1.0 + a * a)
    elif operation == SINH:
        left = np.cosh(a)
    elif operation == COSH:
        left = np.sinh(a)
    elif operation == TANH:
        left = 1.0 - value * value
    elif operation == ARCSINH:
        left = 1.0 / np.sqrt(1.0 + a * a)
    elif operation == EXP:
        left = value
    elif operation == LOG:
        left = np.divide(1.0, a)
    elif operation == SQRT:
        left = 0.5 / value
    else:
        left = np.sign(a)
    return left, right


@inner
def forward(tape: Tape) -> None:
    """Evaluate every register from the inputs."""
    code, registers = tape.code, tape.registers
    first = registers.shape[1] - len(code)
    for i in range(len(code)):
        operation, a, b = code[i, 0], registers[0, code[i, 1]], registers[0, code[i, 2]]
        if operation == MULTIPLY:
            value = a * b
        elif operation == ADD:
            value = a + b
        elif operation == SUBTRACT:
            value = a - b
        elif operation == DIVIDE:
            value = a / b
        elif operation == POWER:
            a = a if b == np.floor(b) or not a < 0.0 else 0.0
            value = np.power(a, b)
        elif operation == HYPOT:
            value = np.sqrt(a * a + b * b)
        elif operation == SIN:
            value = np.sin(a)
        elif operation == COS:
            value = np.cos(a)
        elif operation == TAN:
            value = np.tan(a)
        elif operation == ARCSIN:
            value = np.arcsin(a)
        elif operation == ARCCOS:
            value = np.arccos(a)
        elif operation == ARCTAN:
            value = np.arctan(a)
        elif operation == SINH:
            value = np.sinh(a)
        elif operation == COSH:
            value = np.cosh(a)
        elif operation == TANH:
            value = np.tanh(a)
        elif operation == ARCSINH:
            value = np.arcsinh(a)
        elif operation == EXP:
            value = np.exp(a)
        elif operation == LOG:
            a = 0.0 if a < 0.0 else a
            value = np.log(a)
        elif operation == SQRT:
            value = np.sqrt(0.0 if a < 0.0 else a)
        else:
            value = abs(a)
        left, right = partials(operation, value, a, b)
        if not abs(value + left + right) < np.inf:
            left, right = left if abs(left) < np.inf else 0.0, right if abs(right) < np.inf else 0.0
            if operation == DIVIDE and a == 0.0 and b == 0.0:
                value = _limit(tape, i)
            elif operation == MULTIPLY and np.isnan(value) and not np.isnan(a + b):
                value = 0.0
        registers[0, first + i], registers[1, first + i], registers[2, first + i] = value, left, right


@inner
def reverse(tape: Tape, output: int) -> float:
    """Return one output, and leave its slope to every input in the adjoint row."""
    code, registers = tape.code, tape.registers
    first, top = registers.shape[1] - len(code), tape.outputs[output]
    for i in range(max(top + 1, first)):
        registers[3, i] = 0.0
    registers[3, top] = 1.0
    for i in range(top, first - 1, -1):
        adjoint = registers[3, i]
        if adjoint != 0.0:
            registers[3, code[i - first, 1]] += adjoint * registers[1, i]
            registers[3, code[i - first, 2]] += adjoint * registers[2, i]
    return registers[0, top]


@kernel
def sweep(tape: Tape, slopes: Array) -> None:
    """Evaluate the tape, and fill a row of `slopes` for each leading output with its slopes to the inputs."""
    forward(tape)
    for i in range(len(slopes)):
        reverse(tape, i)
        for j in range(tape.registers.shape[1] - len(tape.code)):
            slopes[i, j] = tape.registers[3, j]
