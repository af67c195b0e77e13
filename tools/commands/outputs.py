"""The files that a command will write: checked before its long part, and a model not lost after it."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from rtmsphs._saving import files
from rtmsphs._saving.figures import FIGURE


def figure_path(chosen: Path | None, unwanted: bool, default: str) -> Path | None:
    """Where the figure goes. By default it avoids the user's files, and a read-only folder means no figure."""
    from matplotlib.backend_bases import FigureCanvasBase

    if unwanted or (chosen is None and not os.access(".", os.W_OK)):
        return None
    if chosen is None:
        path, others = Path(default), _beside(Path(default))
        while not _may_draw(path):
            path = next(others)
        return path
    if chosen.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"{chosen} is no name for a figure. End it in .png, .pdf or .svg.")
    return chosen


def check_targets(*targets: tuple[Path | None, files.Format]) -> None:
    """Refuse whichever of these the writer would refuse later."""
    files.check(*((path, form) for path, form in targets if path))


@contextmanager
def saved_first(path: Path | None, save: Callable[[Path], None]) -> Iterator[Path | None]:
    """Save the model, and give where it is. If `path` fails it goes elsewhere, and the error waits for the report."""
    failure, kept = None, path
    try:
        if path:
            save(path)
    except OSError as error:
        assert path is not None
        failure, kept = error, _rescued(path, save)
    if failure is None:
        yield kept
        return
    message = describe(failure) + (f" The new model is in {kept}." if kept else "")
    try:
        yield kept
    except (ValueError, OSError) as error:
        message = f"{describe(error)} {message}"
    raise OSError(message) from failure


def describe(error: Exception) -> str:
    """An expected error, as a sentence."""
    return f"{error.filename}: {error.strerror}." if isinstance(error, OSError) and error.filename else str(error)


def _rescued(path: Path, save: Callable[[Path], None]) -> Path | None:
    """Where the model could be saved instead: beside `path`, or in the temporary folder."""
    for beside in [False] if files.is_stream(path) else [True, False]:
        with suppress(OSError):
            names = _beside(path if beside else Path(tempfile.gettempdir(), path.name))
            save(spare := next(name for name in names if not os.path.lexists(name)))
            return spare
    return None


def _beside(path: Path) -> Iterator[Path]:
    return (path.with_stem(f"{path.stem}-new{number if number > 1 else ''}") for number in count(1))


def _may_draw(path: Path) -> bool:
    try:
        files.check((path, FIGURE))
    except OSError:
        return not os.path.lexists(path)
    return True
