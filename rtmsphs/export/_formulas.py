"""Equations as data, as text and as LaTeX."""

import math
import textwrap
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ._names import Name


class Term(NamedTuple):
    """`quantity` has the term `value` · `name`, with the standard deviation `std`. A constant's name is ""."""

    quantity: str
    name: str
    value: float
    std: float


class Formula(NamedTuple):
    """One line: each term's name, value and deviation. Unless `complete`, a curve remains."""

    quantity: Name
    terms: list[tuple[Name, float, float]]
    complete: bool = True


@dataclass(frozen=True, repr=False)
class Equations:
    """A model as a few terms. `str` gives text and `latex()` an `aligned` environment.

    `left_out` is the RMS share of the learned force that the terms miss, in the equation where it is largest.
    """

    _form: list[tuple[Name, Name]]
    _formulas: list[Formula]
    left_out: float
    _notes: list[str] = field(default_factory=list)

    @property
    def terms(self) -> list[Term]:
        """Every term that is printed."""
        return [Term(f.quantity.text, name.text, value, std) for f in self._formulas for name, value, std in f.terms]

    @property
    def curves(self) -> list[str]:
        """The quantities that have a part with no formula."""
        return [formula.quantity.text for formula in self._formulas if not formula.complete]

    def latex(self) -> str:
        """The equations for LaTeX's math mode, with amsmath."""
        lines = [rf"{left.latex} &= {right.latex}" for left, right in self._form]
        lines += [rf"{formula.quantity.latex} &= {_sum(formula, True)}" for formula in self._formulas]
        lines.append(r"&\text{" + self._verdict().replace("%", r"\%") + "}")
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def as_json(self) -> dict[str, Any]:
        """The equations as plain data."""
        terms = [term._asdict() for term in self.terms]
        return {"terms": terms, "curves": self.curves, "left_out": self.left_out, "text": str(self)}

    def __str__(self) -> str:
        lines = [f"{left.text} = {right.text}" for left, right in self._form]
        lines += [f"  {formula.quantity.text} = {_sum(formula, False)}" for formula in self._formulas]
        return "\n".join([*lines, *textwrap.wrap(" ".join([self._verdict(), *self._notes]), 100)])

    __repr__ = __str__

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def _verdict(self) -> str:
        percent = 100 * self.left_out
        share = "under 0.01" if percent < 0.01 else f"{percent:.2g}" if percent < 10 else f"{percent:.0f}"
        return f"These terms leave out {share}% of the learned force."


def _sum(formula: Formula, latex: bool) -> str:
    gap, parts = r"\," if latex else " ", []
    for name, value, std in formula.terms:
        product = gap.join(filter(None, [concise(abs(value), std, latex), name.latex if latex else name.text]))
        parts.append(f"{'-' if value < 0 else '+'} {product}")
    if not formula.complete or not parts:
        words = "no term that stands out from the error bars" if formula.complete else "a curve with no short formula"
        parts.append(rf"+ \text{{{words}}}" if latex else f"+ {words}")
    text = " ".join(parts)
    return text[2:] if text[0] == "+" else "-" + text[2:]


def concise(value: float, std: float, latex: bool = False) -> str:
    """19.98(3) for 19.98 ± 0.03. A deviation that starts with a 1 keeps two digits, since one would be too coarse."""
    if not std > 1e-12 * abs(value):
        digits, _, power = f"{value:.6g}".partition("e")
        exponent = int(power or 0)
    else:
        last = math.floor(math.log10(std / 1.95))
        exponent = math.floor(math.log10(max(abs(value), std)))
        exponent *= last > 0 or exponent < -3
        last = min(last, exponent)
        digits = f"{value / 10.0**exponent:.{exponent - last}f}({round(std / 10.0**last)})"
    if not exponent:
        return digits
    return rf"{digits} \times 10^{{{exponent}}}" if latex else f"{digits}e{exponent}"
