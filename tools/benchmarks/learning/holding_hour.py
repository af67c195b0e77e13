"""The benchmark `holding`, for an hour."""

from ..frame import Settings, Table
from .holding import table


def run(settings: Settings) -> Table:
    return table(settings, 3600.0)
