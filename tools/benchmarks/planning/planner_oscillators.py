"""`Planner` on the oscillators of the closed-loop benchmark, beside the PD controller."""

import numpy as np

from rtmsphs.sims import _tasks
from rtmsphs.tools.paper.protocol import OSCILLATORS

from ..control.closed_loop import episodes
from ..frame import Cell, Figure, Settings, Table


def trial(name: str, method: str, seed: int) -> list[float]:
    """The cost of both episodes, and the second one's final error."""
    runs, target = episodes(name, method, seed), _tasks.TARGET[0]
    return [*(run.cost(target) for run in runs), _tasks.final_error(runs[1], target)]


def run(settings: Settings) -> Table:
    seeds, names = settings.size(20, 1), settings.size(list(OSCILLATORS), list(OSCILLATORS)[:1])
    results = settings.over_seeds(trial, [(name, m) for name in names for m in ("planner", "pd")], seeds, "planner")
    rows: list[list[Cell]] = []
    for name in names:
        (first, second, errors), peer = np.transpose(results[name, "planner"]), np.array(results[name, "pd"])[:, 1]
        ratio = Figure(float(np.median(second / peer)), at_most=1)
        settled = Figure(int(np.sum(errors <= _tasks.TOLERANCE)), at_least=seeds)
        rows.append([name, np.median(first), np.median(second), np.median(peer), ratio, settled])
    note = (
        f"{seeds} seeds under the protocol of the closed loop from no knowledge. Costs are medians of ∫(q - 0.8)² dt. "
        "The ratio and the count of settled runs are for the second episode."
    )
    columns = "Plant", "Cost, episode 1", "Cost, episode 2", "PD's cost", "Ratio to PD", "Settled"
    return Table("The planner on the oscillators", columns, rows, [note])
