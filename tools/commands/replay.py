"""`rtmsphs replay`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from rtmsphs.logs._arm.bags import is_bag_folder
from rtmsphs.logs._files import open_log, read_test
from rtmsphs.logs._replay import Session, draw, report, review, set_up, summary, verdict
from rtmsphs.logs._saved import RESUMED_AFTER, structure_kind

from .log_options import Options, arm_option, with_options
from .outputs import saved_first
from .replay_arm import ArmOptions, replay_arm


@with_options
def replay(
    options: Options,
    urdf: Annotated[
        Path | None, arm_option(metavar="FILE", exists=True, dir_okay=False, help="Learn this arm from its torques.")
    ] = None,
    joints: Annotated[str | None, arm_option(metavar="NAME,NAME", help="Those to learn. Others stand at 0.")] = None,
    gravity: Annotated[str | None, arm_option(metavar="X,Y,Z", help="In the base's frame. Default: 0,0,-9.81.")] = None,
    topic: Annotated[str | None, arm_option(metavar="NAME", help="The bag's JointState, if it has several.")] = None,
    cutoff: Annotated[float | None, arm_option(metavar="HZ", help="Of the test's filter. Default: 10.")] = None,
    degrees: Annotated[bool, arm_option("--degrees", help="Angles that state no unit are in degrees.")] = False,
) -> None:
    """Learn a model from a log, in one pass. With no columns named, the evident ones are used."""
    arm = ArmOptions(urdf, joints, gravity, topic, cutoff, degrees or None)
    if urdf or structure_kind(options.resumed) == "arm":
        replay_arm(options, arm)
    elif given := [name for name, value in vars(arm).items() if value is not None]:
        raise ValueError(f"--{given[0]} is for a robot arm. Give its --urdf too.")
    elif bags := [file for file in options.files if is_bag_folder(Path(file))]:
        raise ValueError(f"{bags[0]} is a ROS bag. Give the arm's --urdf too.")
    else:
        learn_once(options, "replay")


def learn_once(options: Options, command: str) -> None:
    """Stream the log through one estimator, and report."""
    figure, live = options.checked_figure(command), options.files == ["-"]
    reading = options.resumed_reading()
    with open_log(options.files, reading) as stream:
        if reading != options.reading:
            stream.note(RESUMED_AFTER)
        session = Session(stream, lambda head: set_up(head, options.choices, stream.note))
        test = read_test(stream, options.files, options.test, reading)
        save = partial(session.save, input_after=reading.input_after)
        try:
            session.learn()
        except ValueError:
            # A live stream cannot be run again.
            with saved_first(options.save if live and session.samples else None, save):
                raise
    with saved_first(options.save, save) as saved:
        found = review(session, test, options.horizon)
        health = verdict(session, found)
        data = report(session, found, health)
        if figure:
            draw(session, found, figure)
        replace(options, save=saved).tell(data, summary(session, data, health), figure)
    if session.interrupted and not live:
        raise typer.Exit(130)
