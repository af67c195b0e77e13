"""`rtmsphs export`."""

import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from rtmsphs._display.text import plain
from rtmsphs._identify.loading import load
from rtmsphs._saving import archive, files
from rtmsphs.export import equations, to_casadi, write_c, write_urdf
from rtmsphs.export._c import checked_pair
from rtmsphs.export._casadi import FUNCTION, write_function
from rtmsphs.export._text import LATEX, TEXT, write_equations
from rtmsphs.export._urdf import URDF

_FORMATS = {"casadi": FUNCTION, "urdf": URDF, "text": TEXT, "latex": LATEX}


def export(
    model: Annotated[
        Path, typer.Argument(metavar="MODEL", exists=True, dir_okay=False, help="A file from save() or replay --save.")
    ],
    to: Annotated[Literal["c", "casadi", "urdf", "text", "latex"], typer.Option(help="The form to give it.")] = "text",
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            metavar="FILE",
            dir_okay=False,
            help="Default: NAME.c and NAME.h, NAME.casadi or NAME.urdf, in this folder. Equations are printed.",
        ),
    ] = None,
    single: Annotated[bool, typer.Option("--single", help="C in single precision.")] = False,
    structure: Annotated[
        str | None, typer.Option(metavar="FILE.py:NAME", help="The model's rt.Structure, if it has functions.")
    ] = None,
    states: Annotated[str | None, typer.Option(metavar="NAME,NAME", help="The states' names.")] = None,
    units: Annotated[str | None, typer.Option(metavar="UNIT,UNIT", help="Their units, for the C header.")] = None,
    inputs: Annotated[str | None, typer.Option(metavar="NAME,NAME", help="The inputs' names, likewise.")] = None,
    torque: Annotated[bool, typer.Option("--torque", help="The CasADi function (q, v, a) -> u.")] = False,
    actuator: Annotated[
        bool, typer.Option("--actuator", help="The CasADi function of the command, with the delay, lag and dead band.")
    ] = False,
    armature: Annotated[
        bool, typer.Option("--armature", help="Keep the motors' inertias out of the URDF's links.")
    ] = False,
) -> None:
    """Write a saved model as C, as a CasADi function or as a URDF, or print its equations."""
    saved = archive.read(model)
    flags = ("--torque", "casadi", torque), ("--actuator", "casadi", actuator), ("--armature", "urdf", armature)
    for flag, form, is_given in flags:
        if is_given and to != form:
            raise ValueError(f"{flag} does nothing here. Drop it, or give --to {form}.")
    if single and to != "c":
        raise ValueError("--single is for C. Drop it, or give --to c.")
    if out is None and to in ("c", "casadi", "urdf"):
        out = Path(f"{model.stem}.{to}")
        if to == "urdf" and out.exists():  # It may well be the user's own.
            raise ValueError(f"{out} exists, and would be overwritten. Name the file with --out.")
    if out is not None and to == "c":
        checked_pair(out)
    elif out is not None:
        files.check((out, _FORMATS[to]))
    if structure is not None and not structure.rpartition(":")[0].endswith(".py"):
        raise ValueError(f"--structure {structure} is not usable. Give FILE.py:NAME, or leave it out.")
    estimator = load(model, structure)
    given = {"states": states, "units": units, "inputs": inputs}
    labels: dict[str, Any] = {
        name: saved.get("labels", {}).get(name) if text is None else [part.strip() for part in text.split(",")]
        for name, text in given.items()
    }
    if out is None:
        found = equations(estimator, labels["states"])
        print(found.latex() if to == "latex" else found)
        return
    written: Sequence[Path] = [out]
    remarks = []
    if to == "c":
        written = write_c(estimator, out, single=single, **labels)
    elif to == "casadi":
        write_function(to_casadi(estimator, torque=torque, actuator=actuator), out)
    elif to == "urdf":
        with warnings.catch_warnings(record=True, action="always", category=RuntimeWarning) as told:
            write_urdf(estimator, out, armature=armature)  # type: ignore[arg-type]
        remarks = [f"Warning: {warning.message}" for warning in told or ()]
    else:
        write_equations(equations(estimator, labels["states"]), out, to == "latex")
    for line in *remarks, f"Wrote {' and '.join(map(str, written))}":
        print(plain(line), file=sys.stderr if files.is_stream(out) else sys.stdout)
