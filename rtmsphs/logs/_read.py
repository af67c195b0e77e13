"""Reads a whole log."""

from collections.abc import Sequence

from ._files import open_log
from ._log import Log
from ._reading import Columns, Reading
from ._stream import Source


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
