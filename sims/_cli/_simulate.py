"""`rtmsphs simulate`."""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from rtmsphs import _checks
from rtmsphs._display.progress import progress
from rtmsphs._display.text import plain

from .._demo import Demo
from .._plants import PLANTS
from .._tasks import NOISE
from ._outputs import check_writable, figure_path


def simulate(
    plant: Annotated[str, typer.Argument(metavar="PLANT", help=f"One of {', '.join(PLANTS)}.")],
    controller: Annotated[
        Literal["shaping", "swing-up", "pd", "pump"],
        typer.Option(help="pd has no model; pump drives energy in, to try --energy-cap."),
    ] = "shaping",
    solver: Annotated[
        Literal["daqp", "qpth", "cvxpy", "cone"], typer.Option(help="cone is cvxpy on the exact chance constraint.")
    ] = "daqp",
    estimator: Annotated[
        Literal["online", "exact", "true"], typer.Option(help="Estimator, ExactEstimator, or the true plant.")
    ] = "online",
    energy_cap: Annotated[float | None, typer.Option(metavar="H", help="Keep the true energy under this.")] = None,
    risk: Annotated[float, typer.Option(help="The energy cap's risk; 0.5 uses the mean alone.")] = 0.01,
    target: Annotated[
        float | None, typer.Option(metavar="Q", help="The first position.", show_default="0.8, or upright to swing up")
    ] = None,
    limit: Annotated[
        float | None, typer.Option(metavar="U", help="The largest input.", show_default="8, or 1.5 to swing up")
    ] = None,
    duration: Annotated[float | None, typer.Option(metavar="SECONDS", show_default="12 or more")] = None,
    period: Annotated[float, typer.Option(metavar="SECONDS", help="The mean time between samples.")] = 0.02,
    jitter: Annotated[float, typer.Option(help="How far a gap strays, as a share of the period.")] = 0.5,
    noise: Annotated[float, typer.Option(min=0, help="The sensors' standard deviation.")] = NOISE,
    drop: Annotated[float, typer.Option(help="The share of samples that are lost.")] = 0.0,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    figure: Annotated[Path | None, typer.Option(metavar="FILE", show_default="PLANT.png, in this folder")] = None,
    no_figure: Annotated[bool, typer.Option("--no-figure", help="Draw nothing.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON, and nothing else.")] = False,
) -> None:
    """Learn a simulated plant from no knowledge while steering it, and draw what happened."""
    name = _checks.choice("PLANT", plant.lower().replace("_", "-"), PLANTS)
    figure = figure_path(figure, no_figure, f"{name}.png")
    check_writable(figure)
    demo = Demo(PLANTS[name](), controller, solver, estimator, energy_cap, risk, target, limit, noise)
    duration = demo.duration if duration is None else duration
    with progress(f"Simulating {name}", duration) as advance:
        run = demo.run(advance, duration=duration, period=period, jitter=jitter, drop=drop, seed=seed)
    if figure:
        demo.draw(run, figure)
    if as_json:
        print(json.dumps(demo.report(run) | {"figure": figure and str(figure)}, indent=2))
    else:
        print(demo.summary(run), *([plain(f"Saved the figure to {figure}")] if figure else []), sep="\n")
