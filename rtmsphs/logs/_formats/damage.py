"""Errors while a library reads a binary file."""

from collections.abc import Iterator
from contextlib import contextmanager


class Refused(ValueError):
    """Raised on purpose inside `damage`."""


@contextmanager
def damage(fix: str = "Save it again.") -> Iterator[None]:
    """The libraries that read binary formats fail on a damaged file with errors of any type."""
    try:
        yield
    except Refused:
        raise
    except MemoryError as error:
        raise Refused("the file is damaged, or too large for the memory. Save it as CSV, which is streamed.") from error
    except Exception as error:
        raise ValueError(f"the file is damaged or cut short ({error}). {fix}") from error
