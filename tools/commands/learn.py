"""What `identify` and `replay` both do: read a log, learn it, save the model and report."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

import typer

import rtmsphs as rt
from rtmsphs._identify.comparison import Comparison
from rtmsphs._identify.filtering import checked_cutoff
from rtmsphs._identify.replay import new_estimator
from rtmsphs._identify.result import Identified
from rtmsphs._identify.saved import Saved
from rtmsphs._identify.session import Session
from rtmsphs._saving.description import describe, difference
from rtmsphs.logs._arm.bags import is_bag_folder
from rtmsphs.logs._arm.read import check_options
from rtmsphs.logs._blocks import Recorded, Stream
from rtmsphs.logs._held_out import files_named, read_test
from rtmsphs.logs._read import open_log

from .log_options import Options
from .outputs import saved_first

Choose: TypeAlias = Callable[[Recorded], tuple[Session, Comparison]]

_RESUME_OR_URDF = "Leave out --urdf to go on with that model, or --resume to start anew."


def learn(options: Options, command: str, choose: Choose | None = None) -> None:
    """`choose` compares forms of model on the whole log. Without it, or from a saved model, the log is streamed."""
    figure = options.checked_figure(command)
    saved = Saved(options.resume, options.choices.structure) if options.resume else None
    arm = _arm(options, saved)
    reading = replace(options.reading, earlier=saved.recipe) if saved else options.reading
    with open_log(options.files, reading, arm) as stream:
        test = read_test(stream, options.files, options.test, reading, arm)
        if choose and not saved:
            session, comparison = choose(Recorded(stream.name, stream.whole()))
        else:
            session, comparison = _start(stream, options, saved, arm), None
            checked_cutoff(options.cutoff, (test.log if test else session.head).t)
            _run(session, options)
    with saved_first(options.save, session.save) as model:
        found = Identified(session, comparison, test, options.horizon, options.cutoff)
        drawn = figure if figure and found.draw(figure) else None
        options.tell(found.as_json(), str(found), model, drawn)
    if session.interrupted and not options.live:
        raise typer.Exit(130)


def _start(stream: Stream, options: Options, saved: Saved | None, arm: rt.Structure | None) -> Session:
    choices = options.choices
    if arm and not saved:  # Its torques were measured.
        choices = replace(choices, structure=arm, inputs=choices.inputs or "sampled")
    return Session(stream, partial(saved.resume if saved else new_estimator, choices))


def _run(session: Session, options: Options) -> None:
    try:
        session.learn()
    except ValueError:
        if not (options.live and options.save):
            raise
        # A live stream cannot be run again.
        with suppress(ValueError):
            session.finish()
        with saved_first(options.save if session.samples else None, session.save):
            raise


def _arm(options: Options, saved: Saved | None) -> rt.Structure | None:
    """The arm of the --urdf or of the saved model, if there is one. Refuse the options that do not suit that."""
    resumed = saved.estimator.structure if saved else None
    if options.arm and resumed:
        if not resumed.joints:
            raise ValueError(f"{options.resume} holds no robot arm. {_RESUME_OR_URDF}")
        if mismatch := difference(describe(resumed), describe(options.arm)):
            raise ValueError(f"{options.resume} {mismatch}. {_RESUME_OR_URDF}")
    arm, reading = resumed if resumed and resumed.joints else options.arm, options.reading
    if arm:
        unusable = options.choices.flags("structure", "angles", "friction", "inertia")
        if unusable := unusable + ["--horizon"] * (options.horizon is not None):
            raise ValueError(f"{unusable[0]} does not apply to a robot arm. Leave it out.")
        check_options([*options.files, *files_named(options.test or "")], reading)
        return arm
    for_arms = {"--topic": reading.topic, "--cutoff": options.cutoff, "--degrees": reading.degrees or None}
    if given := [flag for flag, value in for_arms.items() if value is not None]:
        raise ValueError(f"{given[0]} is for a robot arm. Give its --urdf too.")
    if bags := [file for file in options.files if is_bag_folder(Path(file))]:
        raise ValueError(f"{bags[0]} is a ROS bag. Give it to `rtmsphs replay`, with the arm's --urdf.")
    return None
