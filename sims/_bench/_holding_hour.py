"""The benchmark `holding`, for an hour."""

from ._frame import Settings, Table
from ._holding import table


def run(settings: Settings) -> Table:
    return table(settings, 3600.0)
