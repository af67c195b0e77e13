"""The files that a command will write, checked before its long part."""

import os
from collections.abc import Iterable
from pathlib import Path


def figure_path(chosen: Path | None, unwanted: bool, default: str) -> Path | None:
    """Where the figure goes. Unless the user chose a place, a read-only folder means no figure."""
    from matplotlib.backend_bases import FigureCanvasBase

    if unwanted or (chosen is None and not os.access(".", os.W_OK)):
        return None
    path = chosen or Path(default)
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"{path} is no name for a figure. End it in .png, .pdf or .svg.")
    return path


def check_writable(*paths: Path | None, logs: Iterable[str | None] = ()) -> None:
    """Refuse a path that cannot be written, or that is one of the logs."""
    sources = [Path(log).resolve() for log in logs if log]
    for path in filter(None, paths):
        if not os.access(path.parent, os.W_OK):
            raise ValueError(f"{path} cannot be written, since its folder is missing or read-only. Choose another.")
        if path.resolve() in sources:
            raise ValueError(f"{path} is a log, and would be overwritten. Choose another name.")
