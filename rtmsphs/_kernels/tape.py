"""Straight-line programs with reverse-mode slopes: how J, R and G reach the kernels with nothing to compile."""

from typing import NamedTuple

import numpy as np

from .._types import Array, Indices
from .jit import inner, kernel

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, HYPOT, SIN, COS, TANH, ARCTAN, EXP, LOG, SQRT, ABS = range(14)


class Tape(NamedTuple):
    """Operation i reads two registers and writes the i-th of the last `len(code)`. Inputs and constants come first."""

    code: Indices  # (operations, 3): the operation and its two registers
    outputs: Indices
    registers: Array  # (4, registers): values, slopes to the left and right operand, adjoints

    def copy(self) -> "Tape":
        """The same program with registers of its own."""
        return self._replace(registers=self.registers.copy())


@inner
def forward(tape: Tape) -> None:
    """Evaluate every register from the inputs."""
    code, registers = tape.code, tape.registers
    first = registers.shape[1] - len(code)
    for i in range(len(code)):
        operation, a, b = code[i, 0], registers[0, code[i, 1]], registers[0, code[i, 2]]
        right = 0.0
        if operation == MULTIPLY:
            value, left, right = a * b, b, a
        elif operation == ADD:
            value, left, right = a + b, 1.0, 1.0
        elif operation == SUBTRACT:
            value, left, right = a - b, 1.0, -1.0
        elif operation == DIVIDE:
            value, left, right = a / b, 1.0 / b, -a / (b * b)
        elif operation == POWER:
            value = a**b
            # At 0 a root's slope is infinite, and its product with a zero would be NaN. It counts as 0.
            left = b * a ** (b - 1.0) if a != 0.0 or b >= 1.0 else 0.0
            right = value * np.log(a) if a > 0.0 else 0.0
        elif operation == HYPOT:
            value = np.sqrt(a * a + b * b)
            left, right = a / max(value, 1e-300), b / max(value, 1e-300)
        elif operation == SIN:
            value, left = np.sin(a), np.cos(a)
        elif operation == COS:
            value, left = np.cos(a), -np.sin(a)
        elif operation == TANH:
            value = np.tanh(a)
            left = 1.0 - value * value
        elif operation == ARCTAN:
            value, left = np.arctan(a), 1.0 / (1.0 + a * a)
        elif operation == EXP:
            value = left = np.exp(a)
        elif operation == LOG:
            value, left = np.log(a), 1.0 / a
        elif operation == SQRT:
            value = np.sqrt(a)
            left = 0.5 / value if a > 0.0 else 0.0
        else:
            value, left = abs(a), np.sign(a)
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
