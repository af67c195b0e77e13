"""Equations as a file."""

from rtmsphs._saving import files

from ._formulas import Equations

_BEGIN = r"\begin{aligned}"
# Plain text has no comments to hold a checksum, so every line must be one of ours: the equations, the terms, and the
# sentences of the closing paragraph.
_SENTENCES = (
    r"In brackets is the standard deviation of the last digits\.",
    r"Forces are per unit of \S+\.",
    r"What is not listed cannot be told from zero\.",
    r"A, B and c are the linear fit, whose poles are (?:[-+\d.,eij\s±]|and)+\.",
    r"Nothing has been learned yet\.",
    r"The model itself is in doubt: its health check says why\.",
)
_CLOSING = rf"These terms leave out (?:under )?\S+ of the learned force\.(?: (?:{'|'.join(_SENTENCES)}))*"
TEXT = files.text_format("exported equations", "d", r"(?>[^\n]* = [^\n]*\n)+" + _CLOSING.replace(" ", r"\s") + r"\s*")
LATEX = files.text_format("exported LaTeX", _BEGIN, r".*These terms leave out [^\n]*\n\\end\{aligned}\s*")


def write_equations(found: Equations, path: files.Name, latex: bool) -> None:
    """Write the text, or the LaTeX."""
    text = found.latex().replace(_BEGIN, f"{_BEGIN} % {files.CHECKSUM}", 1) if latex else str(found)
    files.write((path, LATEX if latex else TEXT, f"{text}\n".encode()))
