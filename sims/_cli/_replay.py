"""`rtmsphs replay`."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from rtmsphs._display.text import plain
from rtmsphs.logs import Log
from rtmsphs.logs._replay import Modelling, Session, draw, natural_horizon, report, score, summary, verdict
from rtmsphs.logs._stream import LogStream, Reading

from ._outputs import check_writable, figure_path


def _panel(title: str) -> Callable[..., Any]:
    return partial(typer.Option, rich_help_panel=title, show_default=False)


_column, _file, _model, _result = map(_panel, ("Columns, by name or by number from 1", "File", "Model", "Results"))


def replay(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="Delimited text, a serial capture, .lvm, .xlsx, .npz or .mat; - for standard input."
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
    restarts: Annotated[bool, _file("--restarts", help="A new run starts where time runs backwards.")] = False,
    time_unit: Annotated[str | None, _file(metavar="UNIT", help="s, ms, us, ns, min, h or d.")] = None,
    date_order: Annotated[Literal["dmy", "mdy"] | None, _file(help="How to read 01/02/2024.")] = None,
    decimal: Annotated[str | None, _file(metavar="MARK", help="The decimal mark: . or ,")] = None,
    sheet: Annotated[str | None, _file(metavar="NAME", help="The workbook's sheet.")] = None,
    structure: Annotated[str | None, _model(metavar="KIND", help="mechanical, general, or FILE.py:NAME.")] = None,
    angle: Annotated[list[str] | None, _model("--angle", "--angles", metavar="COL", help="States that wrap.")] = None,
    friction: Annotated[
        Literal["viscous", "coulomb", "learned"] | None, _model(help="Leave out dry friction, or add a curve to it.")
    ] = None,
    inertia: Annotated[
        Literal["constant", "learned"] | None, _model(help="learned is for arms, cart-poles and other linked joints.")
    ] = None,
    inputs: Annotated[Literal["held", "sampled"] | None, _model(help="Held between rows (default), or smooth.")] = None,
    input_delay: Annotated[str | None, _model(metavar="SECONDS", help="The inputs' delay, or 'learn'.")] = None,
    input_lag: Annotated[str | None, _model(metavar="SECONDS", help="An actuator's time constant, or 'learn'.")] = None,
    input_dead_band: Annotated[
        str | None, _model(metavar="SIZE", help="The size up to which an input does not act, or 'learn'.")
    ] = None,
    forgetting: Annotated[
        float | None, _model(metavar="SECONDS", help="Time constant for a plant that drifts.")
    ] = None,
    noise: Annotated[str | None, _model(metavar="STD,STD", help="Sensor noise, if it is known.")] = None,
    resume: Annotated[Path | None, _model(metavar="FILE", exists=True, help="Go on from a saved model.")] = None,
    save: Annotated[Path | None, _result(metavar="FILE", dir_okay=False, help="Keep the model.")] = None,
    test: Annotated[str | None, _result(metavar="FILE", help="Score predictions on another log like this.")] = None,
    horizon: Annotated[float | None, _result(metavar="SECONDS", help="How far to predict; inf for whole runs.")] = None,
    figure: Annotated[Path | None, _result(metavar="FILE", help="Default: NAME-replay.png, in this folder.")] = None,
    no_figure: Annotated[bool, _result("--no-figure", help="Draw nothing.")] = False,
    as_json: Annotated[bool, _result("--json", help="Print the report as JSON, and nothing else.")] = False,
) -> None:
    """Learn a model from a log. With no columns named, the evident ones are used."""
    reading = Reading(
        time, state, input, position, episode, step, restarts, input_after, time_unit, date_order, decimal, sheet
    )
    delay, lag = _learnable("--input-delay", input_delay), _learnable("--input-lag", input_lag)
    band = _learnable("--input-dead-band", input_dead_band)
    sensors = None if noise is None else [_number("--noise", part) for part in noise.split(",")]
    choices = Modelling(structure, angle, friction, inertia, inputs, delay, lag, band, forgetting, sensors, resume)
    if horizon is not None and not horizon > 0:
        raise ValueError(f"--horizon {horizon} is not usable. Give a positive number of seconds, or inf.")
    figure = figure_path(figure, no_figure, f"{'stdin' if file == '-' else Path(file).stem}-replay.png")
    check_writable(save, figure, logs=[file, test])
    with LogStream(file, reading) as stream:
        session = Session(stream, choices)
        other = None if test is None else session.align(_read_like(stream, test, reading))
        try:
            session.learn()
        except ValueError:
            if save and file == "-" and session.samples:
                session.save(save)  # A live stream cannot be run again.
            raise
    if save:
        session.save(save)
    horizon = horizon or natural_horizon(session.recent)
    tested = None if other is None else (str(test), score(session.estimator, other, horizon))
    own = score(session.estimator, session.recent, horizon)
    health = verdict(session, own, tested[1] if tested else None)
    data = report(session, own, tested, health)
    if figure:
        draw(session, figure)
    written = {"model": save, "figure": figure}
    if as_json:
        print(json.dumps(data | {name: path and str(path) for name, path in written.items()}, indent=2))
    else:
        print(
            summary(session, data, health),
            *(plain(f"Saved the {k} to {path}") for k, path in written.items() if path),
            sep="\n",
        )
    if session.interrupted and file != "-":
        raise typer.Exit(130)


def _number(option: str, text: Any, alternative: str = "") -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{option} {text} is not usable. Give a number{alternative}.") from None


def _learnable(option: str, text: str | None) -> float | str | None:
    return text if text in (None, "learn") else _number(option, text, " or 'learn'")


def _read_like(learned: LogStream, path: str, reading: Reading) -> Log:
    """The test log, which must have the same kinds of column as the one that is learned from."""
    with LogStream(path, reading) as stream:
        for role in ("state", "position", "input"):
            if len(stream.columns.get(role, ())) != len(learned.columns.get(role, ())):
                raise ValueError(f"{stream.name} has other columns than {learned.name}. {stream.notes[0]} Name them.")
        log = stream.whole()
    for note in log.notes:
        if note not in learned.notes:
            learned.note(f"{stream.name}: {note}")
    return log
