"""The options that `replay` and `identify` share, and what both do with them."""

import inspect
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from rtmsphs import Structure
from rtmsphs._display.text import plain
from rtmsphs._identify.choices import Choices
from rtmsphs._identify.score import check_horizon
from rtmsphs._saving import archive
from rtmsphs._saving.figures import FIGURE
from rtmsphs.logs._reading import Reading

from .outputs import check_targets, figure_path


def _panel(title: str) -> Callable[..., Any]:
    return partial(typer.Option, rich_help_panel=title, show_default=False)


_column, _file, model_option, arm_option, result_option = map(
    _panel, ("Columns, by name or by number from 1", "File", "Model", "A robot arm", "Results")
)


@dataclass(frozen=True)
class Options:
    """`arm` is the structure of the `--urdf`."""

    files: list[str]
    reading: Reading
    choices: Choices
    resume: Path | None
    test: str | None
    horizon: float | None
    save: Path | None
    figure: Path | None
    no_figure: bool
    as_json: bool
    arm: Structure | None = None
    cutoff: float | None = None

    @property
    def live(self) -> bool:
        """Whether the log comes from standard input."""
        return self.files == ["-"]

    def checked_figure(self, command: str) -> Path | None:
        """Where the figure goes. Refuse any output that cannot be written, before the long part."""
        stem = "stdin" if self.files[0] == "-" else Path(self.files[0]).stem
        figure = figure_path(self.figure, self.no_figure, f"{stem}-{command}.png")
        check_targets((self.save, archive.MODEL), (figure, FIGURE))
        return figure

    def tell(self, data: dict[str, Any], text: str, model: Path | None, figure: Path | None) -> None:
        """Print the report, and where the files are."""
        written = {"model": model, "figure": figure}
        if self.as_json:
            print(json.dumps(data | {name: path and str(path) for name, path in written.items()}, indent=2))
        else:
            print(text, *(plain(f"Saved the {name} to {path}") for name, path in written.items() if path), sep="\n")


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """The command with the shared options in place of its first parameter, an `Options`."""
    shared = inspect.signature(_options).parameters
    parameters = [*shared.values(), *list(inspect.signature(command).parameters.values())[1:]]

    def run(**given: Any) -> None:
        command(_options(**{name: given.pop(name) for name in shared}), **given)

    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return run


def _options(
    file: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="Delimited text, a serial capture, .lvm, .xlsx, .npz or .mat, or with --urdf a ROS bag; - for "
            "standard input. Several files are the signals of one run, or runs with the same columns.",
        ),
    ],
    time: Annotated[str | None, _column(metavar="COL", help="Time stamps.")] = None,
    state: Annotated[list[str] | None, _column(metavar="COL,COL", help="States, such as position,velocity.")] = None,
    position: Annotated[list[str] | None, _column(metavar="COL", help="Positions with no logged velocity.")] = None,
    input: Annotated[list[str] | None, _column(metavar="COL", help="Inputs.")] = None,
    episode: Annotated[str | None, _column(metavar="COL", help="Changes where a new run starts.")] = None,
    step: Annotated[float | None, _file(metavar="SECONDS", help="Time between rows, if no column holds it.")] = None,
    input_after: Annotated[
        bool, _file("--input-after", help="A row's input was applied after its measurement.")
    ] = False,
    input_before: Annotated[
        bool, _file("--input-before", help="It acted up to its measurement, as replay assumes.")
    ] = False,
    restarts: Annotated[bool, _file("--restarts", help="A new run starts where time runs backwards.")] = False,
    time_unit: Annotated[str | None, _file(metavar="UNIT", help="s, ms, us, ns, min, h or d.")] = None,
    date_order: Annotated[Literal["dmy", "mdy"] | None, _file(help="How to read 01/02/2024.")] = None,
    decimal: Annotated[str | None, _file(metavar="MARK", help="The decimal mark: . or ,")] = None,
    sheet: Annotated[str | None, _file(metavar="NAME", help="The workbook's sheet.")] = None,
    structure: Annotated[
        str | None, model_option(metavar="KIND", help="mechanical, general, FILE.py:NAME, or for identify hidden.")
    ] = None,
    angle: Annotated[list[str] | None, model_option(metavar="COL", help="States that wrap.")] = None,
    friction: Annotated[
        Literal["viscous", "coulomb", "learned"] | None,
        model_option(help="Leave out dry friction, or add a curve to it."),
    ] = None,
    inertia: Annotated[
        Literal["constant", "learned"] | None,
        model_option(help="learned is for arms, cart-poles and other linked joints."),
    ] = None,
    inputs: Annotated[
        Literal["held", "sampled"] | None, model_option(help="Held between rows (default), or smooth.")
    ] = None,
    input_delay: Annotated[str | None, model_option(metavar="SECONDS", help="The inputs' delay, or 'learn'.")] = None,
    input_lag: Annotated[
        str | None, model_option(metavar="SECONDS", help="An actuator's time constant, or 'learn'.")
    ] = None,
    input_dead_band: Annotated[
        str | None, model_option(metavar="SIZE", help="The size up to which an input does not act, or 'learn'.")
    ] = None,
    forgetting: Annotated[
        float | None, model_option(metavar="SECONDS", help="Time constant for a plant that drifts.")
    ] = None,
    noise: Annotated[str | None, model_option(metavar="STD,STD", help="Sensor noise, if it is known.")] = None,
    resume: Annotated[Path | None, model_option(metavar="FILE", exists=True, help="Go on from a saved model.")] = None,
    save: Annotated[Path | None, result_option(metavar="FILE", dir_okay=False, help="Keep the model.")] = None,
    test: Annotated[
        str | None,
        result_option(metavar="FILE|COLS", help="Score predictions on another log, or other columns of this one."),
    ] = None,
    horizon: Annotated[
        float | None, result_option(metavar="SECONDS", help="How far to predict; inf for whole runs.")
    ] = None,
    figure: Annotated[
        Path | None, result_option(metavar="FILE", help="Default: NAME-COMMAND.png, in this folder.")
    ] = None,
    no_figure: Annotated[bool, result_option("--no-figure", help="Draw nothing.")] = False,
    as_json: Annotated[bool, result_option("--json", help="Print the report as JSON, and nothing else.")] = False,
) -> Options:
    if input_after and input_before:
        raise ValueError("Give --input-after or --input-before, not both.")
    timing = input_after if input_after or input_before else None
    reading = Reading(
        time, state, input, position, episode, step, restarts, timing, time_unit, date_order, decimal, sheet
    )
    choices = Choices(
        structure=structure,
        angles=angle,
        friction=friction,
        inertia=inertia,
        inputs=inputs,
        input_delay=_learnable("--input-delay", input_delay),
        input_lag=_learnable("--input-lag", input_lag),
        input_dead_band=_learnable("--input-dead-band", input_dead_band),
        forgetting=forgetting,
        noise=None if noise is None else numbers_of("--noise", noise),
    )
    check_horizon(horizon, "--horizon")
    return Options(file, reading, choices, resume, test, horizon, save, figure, no_figure, as_json)


def numbers_of(option: str, text: str) -> list[float]:
    """Numbers with commas between."""
    return [_number(option, part) for part in text.split(",")]


def _number(option: str, text: Any, alternative: str = "") -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{option} {text} is not usable. Give a number{alternative}.") from None


def _learnable(option: str, text: str | None) -> float | str | None:
    return text if text in (None, "learn") else _number(option, text, " or 'learn'")
