"""The `rtmsphs` command. Each subcommand is one annotated function in a module of its own."""

import io
import os
import sys
from collections.abc import Callable, Sequence
from importlib.metadata import PackageNotFoundError, version
from typing import Annotated

import typer

from rtmsphs._display.text import plain

from .bench import bench
from .export import export
from .identify import identify
from .outputs import describe
from .paper import paper
from .replay import replay
from .simulate import simulate

COMMANDS: list[Callable[..., None]] = [
    simulate,
    identify,
    replay,
    export,
    bench,
    paper,
]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A failure is one line on standard error."""
    app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})
    app.callback()(_options)
    for command in COMMANDS:
        app.command()(command)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A column's name may be outside the console's code page.
    given = list(sys.argv[1:] if arguments is None else arguments)
    try:
        return typer.main.get_command(app).main(given or ["--help"], "rtmsphs", standalone_mode=False) or 0
    except typer.TyperException as error:
        return _fail(error.format_message(), error.exit_code)
    except Exception as error:
        if os.environ.get("RTMSPHS_TRACEBACK"):
            raise
        return _fail(_describe(error), 1)


def _show_version(wanted: bool) -> None:
    if wanted:
        try:
            print("rtmsphs", version("rtmsphs"))
        except PackageNotFoundError:
            print("rtmsphs (not installed)")
        raise typer.Exit


def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Learn a physical system's energy function inside a running control loop."""


def _describe(error: Exception) -> str:
    if isinstance(error, ValueError | OSError | ImportError):
        return describe(error)
    return f"unexpected {type(error).__name__}: {error}. Set RTMSPHS_TRACEBACK=1 to see where it arose."


def _fail(message: str, status: int) -> int:
    print("error:", plain(" ".join(message.splitlines())), file=sys.stderr)
    return status
