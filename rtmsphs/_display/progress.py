"""A progress bar on standard error, shown only when a person is watching."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import TypeVar

from .text import plain

Item = TypeVar("Item")


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Give a function that advances the bar by an amount. Without `total` the bar only shows that work goes on."""
    if not all(stream and stream.isatty() for stream in (sys.stdout, sys.stderr)):  # pythonw has neither.
        yield lambda amount: None
        return
    from rich import progress as bars
    from rich.console import Console

    label = bars.TextColumn("{task.description}", markup=False)
    columns = label, bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeElapsedColumn(), bars.TimeRemainingColumn()
    with bars.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task(plain(description), total=total)
        yield lambda amount: bar.advance(task, amount)


def track(items: Iterable[Item], description: str, total: float | None = None) -> Iterator[Item]:
    """The items, with a bar that advances by one for each."""
    with progress(description, len(items) if total is None and isinstance(items, Sized) else total) as advance:
        for item in items:
            yield item
            advance(1)
