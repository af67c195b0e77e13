"""`rtmsphs replay`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import rtmsphs as rt

from .log_options import Options, arm_option, numbers_of, with_options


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
    from .learn import learn  # It loads scipy.signal, which the other commands do without.

    reading = replace(options.reading, topic=topic, degrees=degrees)
    learn(replace(options, reading=reading, arm=_arm(urdf, joints, gravity), cutoff=cutoff), "replay")


def _arm(urdf: Path | None, joints: str | None, gravity: str | None) -> rt.Structure | None:
    if urdf is None:
        if joints or gravity:
            raise ValueError("--joints and --gravity describe a --urdf. Give that too, or leave them out.")
        return None
    names = [name.strip() for name in joints.split(",")] if joints else None
    if gravity is None:
        return rt.Structure.from_urdf(urdf, names)
    return rt.Structure.from_urdf(urdf, names, numbers_of("--gravity", gravity))
