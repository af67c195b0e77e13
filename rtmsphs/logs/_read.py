"""Opens a log of any kind, and reads a whole one."""

from collections.abc import Sequence
from typing import Any

from rtmsphs._plants.kinds.arm import Arm
from rtmsphs._plants.structure import Structure, kind_of

from ._arm.read import ArmStream, check_options
from ._blocks import Stream
from ._joined import Joined
from ._log import Log
from ._reading import Columns, Reading
from ._stream import LogStream, Source


def open_log(sources: Source | Sequence[Source], reading: Reading, structure: Structure | None = None) -> Stream:
    """The stream of a log, to be used as a context. If the structure is an arm's, its joints choose the columns."""
    several = _several(sources)
    if structure is not None and isinstance(arm := kind_of(structure), Arm):
        return ArmStream(several, reading, arm)
    return LogStream(several[0], reading) if len(several) == 1 else Joined(several, reading)


def read_log(
    source: Source | Sequence[Source],
    time: Columns = None,
    state: Columns = None,
    input: Columns = None,
    *,
    position: Columns = None,
    episode: Columns = None,
    step: float | None = None,
    restarts: bool = False,
    input_after: bool = False,
    time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Log:
    """Read delimited text, a serial capture, .lvm, .xlsx, .npz or .mat from a path, an open file or "-".

    A list of files holds the signals of one run, or runs that have the same columns.

    Columns are given by name or by number from 1, several as a list or as "a,b". With none given the evident ones are
    picked, and `Log.notes` says which. `position` stands for `state` where only positions were logged: X then has NaN
    for their velocities. `step` is the seconds between the rows of a log without time. A new episode starts where the
    `episode` column changes and, with `restarts`, where time runs backwards. `input_after` is for rows that hold the
    input applied after their measurement. `time_unit` (s, ms, us, ns, min, h, d), `date_order` (dmy, mdy), `decimal`
    (. or ,) and `sheet` settle what a file leaves open. Time becomes seconds. Every other column keeps the unit that
    it was logged in, which `Log.units` gives.

    A broken or ambiguous file raises a ValueError that names the line and the fix.
    """
    options = Reading(
        time, state, input, position, episode, step, restarts, input_after, time_unit, date_order, decimal, sheet
    )
    with open_log(source, options) as stream:
        return stream.whole()


def read_joints(
    source: Source | Sequence[Source],
    structure: Structure,
    *,
    topic: str | None = None,
    degrees: bool = False,
    **options: Any,
) -> Log:
    """An arm's positions and torques in SI units and in the order of `structure.joints`, matched by their names.

    `source` is a ROS 1 or ROS 2 bag of `JointState`, of which `topic` chooses among several, or whatever `read_log`
    reads, with its `options`. Columns such as "elbow/position" and "tau_elbow" are matched by name, and q1, q2, … by
    number. With `degrees`, angles that state no unit are in degrees.
    """
    if not (isinstance(structure, Structure) and structure.joints):
        raise ValueError(f"structure = {structure!r} has no named joints. Give one from Structure.from_urdf.")
    reading = Reading(topic=topic, degrees=degrees, **options)
    check_options(_several(source), reading)
    with open_log(source, reading, structure) as stream:
        return stream.whole()


def _several(sources: Any) -> list[Source]:
    several = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not several:
        raise ValueError("No file was given. Give a log's path.")
    return several
