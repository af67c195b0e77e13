"""`rtmsphs simulate`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from rtmsphs._display.progress import progress
from rtmsphs._display.text import plain
from rtmsphs._plants import checks
from rtmsphs._saving.figures import ANIMATION, FIGURE
from rtmsphs.sims._arm import NAME as ARM
from rtmsphs.sims._flaws import Flaws
from rtmsphs.sims._loop import Run
from rtmsphs.sims._mechanisms import Mechanism
from rtmsphs.sims._plant import Plant
from rtmsphs.sims._plants import PLANTS

from ..demo.arm import ArmDemo
from ..demo.run import Demo
from ..demo.scenario import scenario, with_flaws
from .outputs import check_targets, figure_path

_NAMES = *PLANTS, ARM
_FLAWS = "Flaws of a real rig, and a push"


def _flaw(metavar: str, text: str, **options: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=_FLAWS, **options)


def usual_controller(plant: Plant) -> str:
    """The controller of a run that names none."""
    return "planner" if isinstance(plant, Mechanism) else "shaping"


def simulate(
    plant: Annotated[str, typer.Argument(metavar="PLANT", help=f"One of {', '.join(_NAMES)}.")],
    controller: Annotated[
        Literal["shaping", "swing-up", "planner", "pd", "pump"] | None,
        typer.Option(
            help="pd has no model; pump drives energy in, to try --energy-cap.",
            show_default="shaping, or planner for a mechanism",
        ),
    ] = None,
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
        float | None, typer.Option(metavar="U", help="The largest input.", show_default="8, or too little to lift it")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", show_default="12 or more, or 7 for a mechanism")
    ] = None,
    period: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="The mean time between samples.", show_default="0.02, or 0.01 for a mechanism"
        ),
    ] = None,
    jitter: Annotated[
        float | None,
        typer.Option(help="How far a gap strays, as a share of the period.", show_default="0.5, or 0 for a mechanism"),
    ] = None,
    noise: Annotated[
        float | None,
        typer.Option(
            min=0, help="The sensors' standard deviation.", show_default="0.02, or 0.001 on a mechanism's positions"
        ),
    ] = None,
    drop: Annotated[float, typer.Option(help="The share of samples that are lost.")] = 0.0,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    figure: Annotated[Path | None, typer.Option(metavar="FILE", show_default="PLANT.png, in this folder")] = None,
    no_figure: Annotated[bool, typer.Option("--no-figure", help="Draw nothing.")] = False,
    animate: Annotated[
        Path | None, typer.Option(metavar="FILE.gif", help="Also film the plant, its plan and the model's error.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON, and nothing else.")] = False,
    encoder: Annotated[
        int | None, _flaw("COUNTS", "Measure no velocities, and positions in so many counts a turn or a metre.", min=1)
    ] = None,
    stiction: Annotated[float, _flaw("U", "The input that a driven joint needs to move at all.")] = 0.0,
    dead_band: Annotated[float, _flaw("U", "The part of each command that the driver swallows.")] = 0.0,
    delay: Annotated[float, _flaw("SECONDS", "How late a command acts.")] = 0.0,
    stops: Annotated[float | None, _flaw("Q", "End the cart's track at ±Q, with a barrier before each stop.")] = None,
    push: Annotated[float, _flaw("U", "An outside force where the first input acts, in its unit.")] = 0.0,
    push_during: Annotated[
        tuple[float, float] | None, _flaw("START END", "When the push acts.", show_default="60 to 85% of the run")
    ] = None,
) -> None:
    """Learn a simulated plant from no knowledge while steering it, and draw what happened."""
    name = checks.choice("PLANT", plant.lower().replace("_", "-"), _NAMES)
    figure = figure_path(figure, no_figure, f"{name}.png")
    if animate and animate.suffix.lower() != ".gif":
        raise ValueError(f"{animate} is no name for an animation. End it in .gif.")
    check_targets((figure, FIGURE), (animate, ANIMATION))
    given: dict[str, Any] = {"duration": duration, "period": period, "jitter": jitter, "noise": noise}
    if name == ARM:
        unused = {"solver": solver != "daqp", "estimator": estimator != "online", "energy-cap": energy_cap is not None}
        unused |= {"target": target is not None, "limit": limit is not None, "animate": bool(animate)}
        flaws = {"encoder": encoder, "stiction": stiction, "dead-band": dead_band, "delay": delay, "stops": stops}
        for option, value in (unused | flaws | {"push-during": push_during}).items():
            if value:
                raise ValueError(f"--{option} is not offered for {ARM}. Leave it out.")
        given |= {"controller": controller, "push": push or None, "drop": drop, "seed": seed}
        arm = ArmDemo(**{key: value for key, value in given.items() if value is not None})
        with progress(f"Simulating {name}", arm.duration) as advance:
            run = arm.run(advance)
        _tell(arm, run, as_json, figure, None)
        return
    chosen = PLANTS[name]()
    law = controller or usual_controller(chosen)
    task = scenario(chosen, law in ("swing-up", "planner"), target, limit)
    task = replace(task, **{key: value for key, value in given.items() if value is not None})
    if push_during and not push:
        raise ValueError("--push-during times a push, and there is none. Give its size with --push.")
    length = task.duration if task.duration > 0 else 1.0  # The loop words the error of a bad duration.
    during = push_during or (0.6 * length, 0.85 * length)
    task = with_flaws(task, chosen, Flaws(encoder, stiction, dead_band, delay, stops, push, during), noise)
    demo = Demo(chosen, law, solver, estimator, energy_cap, risk, task)
    with progress(f"Simulating {name}", task.duration) as advance:
        run = demo.run(advance, drop, seed, film=bool(animate))
    if animate:
        demo.animate(run, animate)
    _tell(demo, run, as_json, figure, animate)


def _tell(demo: Demo | ArmDemo, run: Run, as_json: bool, figure: Path | None, animation: Path | None) -> None:
    if figure:
        demo.draw(run, figure)
    files = {"figure": figure, "animation": animation}
    if as_json:
        print(json.dumps(demo.report(run) | {key: path and str(path) for key, path in files.items()}, indent=2))
    else:
        print(
            demo.summary(run), *(plain(f"Saved the {key} to {path}") for key, path in files.items() if path), sep="\n"
        )
