"""`rtmsphs bench`."""

import json
import os
import platform
from pathlib import Path
from typing import Annotated

import numba
import numpy as np
import typer

from rtmsphs._plants import checks

from ..benchmarks import BENCHMARKS, LONG, Settings, run


def bench(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help=f"Any of {', '.join(BENCHMARKS + LONG)}.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer seeds and samples: a check, not a result.")] = False,
    everything: Annotated[bool, typer.Option("--all", help=f"Also run the long ones: {', '.join(LONG)}.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of Markdown.")] = False,
    data: Annotated[
        Path | None, typer.Option(exists=True, file_okay=False, help="The folder that holds the real recordings.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Processes for seeds; timings use one.", show_default="all cores")
    ] = None,
    first_seed: Annotated[int, typer.Option(min=0, help="Count the seeds from here, to try others.")] = 0,
) -> None:
    """Measure accuracy, calibration, control and speed, and print each figure beside its target."""
    named = [checks.choice("NAME", name, BENCHMARKS + LONG) for name in names or ()]
    chosen = BENCHMARKS + LONG if everything else dict.fromkeys(named or BENCHMARKS)
    settings, tables = Settings(quick, data, jobs or -1, first_seed), {}
    machine = (
        f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"numpy {np.__version__}, numba {numba.__version__}"
    )
    for name in chosen:
        tables[name] = run(name, settings)
        if not as_json:
            print(tables[name], end="\n\n", flush=True)
    if as_json:
        results = {name: table.as_json() for name, table in tables.items()}
        print(json.dumps({"machine": machine, "quick": quick, "benchmarks": results}, indent=2))
        return
    met = [figure.met for table in tables.values() for figure in table.figures]
    caveat = " The targets are set for full runs, and this one was quick." if quick else ""
    print(f"{sum(met)} of {len(met)} targets met, on {machine}.{caveat}")
