"""Other people's control suites, from no knowledge and with the same defaults for all."""

import math

import numpy as np

from ..frame import Cell, Figure, Settings, Table
from ..rigs.suites import TASKS, Episode, episodes

# The least mean return and the least worst one. Where episodes end early, a return and the share that must reach it.
MEANS = {
    "acrobot swingup": (650, 300),
    "cartpole two_poles": (650, 300),
    "pendulum swingup": (850, None),
    "cartpole balance": (999, None),
    "cartpole swingup_sparse": (780, None),
    "reacher easy": (950, None),
    "Reacher-v5": (-5, None),
    "MountainCarContinuous-v0": (90, None),
}
SHARES = {"InvertedPendulum-v5": (950, 0.9), "InvertedDoublePendulum-v5": (9100, 0.8)}


def _last_quarter(episode: Episode) -> list[str]:
    return episode.statuses[-math.ceil(len(episode.statuses) / 4) :]


def _scores(name: str, runs: list[list[Episode]]) -> list[Cell]:
    scored = TASKS[name].scored
    returns = np.array([[run[k - 1].total for k in scored] for run in runs])
    which = str(scored[0]) if len(scored) == 1 else f"{scored[0]} to {scored[-1]}"
    if name in SHARES:
        level, share = SHARES[name]
        reached = Figure(int((returns >= level).sum()), at_least=math.ceil(share * len(runs)))
        return [which, returns.mean(), returns.min(), reached]
    mean, worst = MEANS[name]
    return [
        which,
        Figure(returns.mean(), at_least=mean),
        Figure(returns.min(), worst) if worst else returns.min(),
        None,
    ]


def _statuses(runs: list[list[Episode]]) -> list[Cell]:
    failed, good = ([episode for run in runs for episode in run if episode.succeeded == ended] for ended in (0, 1))
    unnoticed = Figure(sum("ok" in _last_quarter(episode) for episode in failed), at_most=0)
    alarms = Figure(sum("lost" in episode.statuses for episode in good), at_most=math.floor(0.05 * len(good)))
    return [len(failed), unnoticed, len(good), alarms]


def run(settings: Settings) -> Table:
    seeds, names = settings.size(10, 1), settings.size([*MEANS, *SHARES], ["InvertedPendulum-v5"])
    results = settings.over_seeds(episodes, [(name,) for name in names], seeds, "control suites")
    rows = [[name, *_scores(name, runs), *_statuses(runs)] for (name,), runs in results.items()]
    note = (
        f"{seeds} seeds. One estimator learns over the episodes, from qpos and qvel, and each episode has a new "
        "planner with no barrier. The planner is told the goal state, or for Reacher-v5 a cost on the hand and the "
        'input, which agents that learn from rewards are not. "Reach" counts the runs that return 950 with one pole '
        "and 9,100 with two. The statuses are counted over all episodes. One is good if it ends at the goal."
    )
    columns = "Task", "Episodes", "Mean return", "Worst", "Reach", "Failed", 'And "ok" in the last quarter', "Good"
    return Table("Control suites", [*columns, 'And ever "lost"'], rows, [note])
