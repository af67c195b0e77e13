"""`rtmsphs paper`."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from threadpoolctl import threadpool_limits

from rtmsphs._display.progress import progress
from rtmsphs._display.text import plain
from rtmsphs._saving import files
from rtmsphs._saving.figures import FIGURE, save_figure


def paper(
    out: Annotated[Path, typer.Option(file_okay=False, help="The folder for runs, tables and figures.")] = Path(
        "paper-results"
    ),
    runs: Annotated[int | None, typer.Option(min=1, help="Runs for each cell.", show_default="30")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="3 runs for each cell: a check, not a result.")] = False,
    fresh: Annotated[bool, typer.Option("--fresh", help="Discard the runs that the folder already holds.")] = False,
    jobs: Annotated[int | None, typer.Option(min=1, help="Local processes.", show_default="all cores")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Send the runs to the Dask cluster with this scheduler.")
    ] = None,
) -> None:
    """Regenerate the paper's tables and figures. An interrupted study resumes where it stopped."""
    from ..paper import bias, figures, tables
    from ..paper.runs import JOURNAL, collect

    out.mkdir(parents=True, exist_ok=True)
    journal = out / "runs.jsonl"
    pictures = {name: out / f"{name}.png" for name in figures.NAMES}
    files.check((journal, JOURNAL), (out / "tables.md", tables.TABLES), *((path, FIGURE) for path in pictures.values()))
    if fresh:
        journal.unlink(missing_ok=True)
    # The matrices are small, so BLAS threads only get in each other's way.
    with threadpool_limits(1):
        try:
            results = collect(journal, runs or (3 if quick else 30), jobs or -1, scheduler)
        except KeyboardInterrupt:
            print("Interrupted. The finished runs are kept: repeat the command to go on.", file=sys.stderr)
            raise
        with progress("Drawing"):
            biases = bias.study()
            report = tables.report(results, biases)
            files.write((out / "tables.md", tables.TABLES, report.encode()))
            for name, figure in figures.draw(results, biases):
                save_figure(figure, pictures[name], dpi=130)
    print(report)
    print(f"The tables, the figures and every run's scores are in {plain(str(out))}.")
