"""A log that comes in blocks of samples, with what its reader has to say."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Self

from rtmsphs._findings import Finding

from ._log import Log, join
from ._reading import Recipe

MAX_WHOLE = 2**32  # Bytes of a file that is read into memory at once.


class LogError(ValueError):
    """Its message opens with the name of the file at fault."""


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Put a file's name before each error that has none yet."""
    try:
        yield
    except LogError:
        raise
    except ValueError as error:
        raise LogError(f"{name}: {error}") from error


class Stream:
    """A context that yields a log's samples once. Its `notes`, `findings` and `recipe` are those of `Log`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.size = 0  # In bytes, if that is known.
        self.notes: list[str] = []
        self.findings: list[Finding] = []
        self.recipe = Recipe()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        pass

    def __iter__(self) -> Iterator[Log]:
        raise NotImplementedError

    @property
    def done(self) -> float:
        """The share of the log that has been read, 0 if its length is unknown."""
        raise NotImplementedError

    def whole(self) -> Log:
        """All samples at once."""
        if self.size > MAX_WHOLE:
            raise LogError(
                f"{self.name}: {self.size:,} bytes are over the limit of {MAX_WHOLE:,} for reading at once. "
                "Split the file, or stream it with `rtmsphs replay`."
            )
        return replace(join(list(self)), notes=tuple(self.notes), findings=tuple(self.findings), recipe=self.recipe)

    def note(self, remark: str | Finding) -> None:
        """Tell the user something, once. A finding is a guess or a flaw that could spoil a model."""
        if isinstance(remark, Finding) and remark not in self.findings:
            self.findings.append(remark)
        if str(remark) not in self.notes:
            self.notes.append(str(remark))

    def note_all(self, remarks: Iterable[str | Finding]) -> None:
        for remark in remarks:
            self.note(remark)


class Recorded(Stream):
    """A log in memory."""

    def __init__(self, name: str, log: Log) -> None:
        super().__init__(name)
        self.log, self.size, self.recipe = log, log.X.nbytes, log.recipe
        self.note_all([*log.notes, *log.findings])

    def __iter__(self) -> Iterator[Log]:
        yield self.log

    @property
    def done(self) -> float:
        return 1.0
