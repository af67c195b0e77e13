"""`rtmsphs export`."""

import warnings
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import rtmsphs as rt
from rtmsphs._display.text import plain
from rtmsphs._saving import archive
from rtmsphs.export import equations, to_casadi, write_c, write_urdf
from rtmsphs.logs._replay.general import general_structure
from rtmsphs.logs._replay.setup import users_structure
from rtmsphs.logs._saved import structure_kind

from ._outputs import check_writable


def export(
    model: Annotated[
        Path, typer.Argument(metavar="MODEL", exists=True, dir_okay=False, help="A file from save() or replay --save.")
    ],
    to: Annotated[Literal["c", "casadi", "urdf", "text", "latex"], typer.Option(help="The form to give it.")] = "text",
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "--output",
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
    armature: Annotated[
        bool, typer.Option("--armature", help="Keep the motors' inertias out of the URDF's links.")
    ] = False,
) -> None:
    """Write a saved model as C, as a CasADi function or as a URDF, or print its equations."""
    saved = archive.read(model)
    for flag, form, is_given in ("--torque", "casadi", torque), ("--armature", "urdf", armature):
        if is_given and to != form:
            raise ValueError(f"{flag} does nothing here. Drop it, or give --to {form}.")
    if single and to != "c":
        raise ValueError("--single is for C. Drop it, or give --to c.")
    if out is None and to in ("c", "casadi", "urdf"):
        out = Path(f"{model.stem}.{to}")
        if to == "urdf" and out.exists():  # It may well be the user's own.
            raise ValueError(f"{out} exists, and would be overwritten. Name the file with --out.")
    for path in filter(None, [out, out.with_suffix(".h") if out and to == "c" else None]):
        check_writable(path)
        if path.resolve() == model.resolve():
            raise ValueError(f"{path} is the model, and would be overwritten. Choose another name with --out.")
    estimator = _load(model, saved, structure)
    given = {"states": states, "units": units, "inputs": inputs}
    labels: dict[str, Any] = {
        name: saved.get("labels", {}).get(name) if text is None else [part.strip() for part in text.split(",")]
        for name, text in given.items()
    }
    if to in ("text", "latex"):
        found = equations(estimator, labels["states"])
        text = str(found) if to == "text" else found.latex()
        if out is None:
            print(text)
            return
        out.write_text(text + "\n", encoding="utf-8")
    elif to == "casadi":
        to_casadi(estimator, torque=torque).save(str(out))
    elif to == "urdf":
        with warnings.catch_warnings(record=True, action="always", category=RuntimeWarning) as told:
            write_urdf(estimator, str(out), armature=armature)  # type: ignore[arg-type]
        print(*(plain(f"Warning: {warning.message}\n") for warning in told or ()), sep="", end="")
    written = write_c(estimator, str(out), single=single, **labels) if to == "c" else [out]
    print(plain(f"Wrote {' and '.join(map(str, written))}"))


def _load(path: Path, saved: dict[str, Any], reference: str | None) -> "rt.Estimator | rt.ExactEstimator":
    """A file holds no functions, so a structure that has some is replay's general one, or else must be given."""
    if reference is not None:
        if not reference.rpartition(":")[0].endswith(".py"):
            raise ValueError(f"--structure {reference} is not usable. Give FILE.py:NAME, or leave it out.")
        return rt.load(path, users_structure(reference))
    functions = structure_kind(saved) == "functions"
    return rt.load(path, general_structure(path) if functions else None)
