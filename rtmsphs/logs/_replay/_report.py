"""What a replay tells: plain data for JSON, the same as text, and a figure."""

import math
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

import numpy as np

from rtmsphs._angles import wrap
from rtmsphs._display.plots import plot_energy, plot_friction, plot_inertia, plot_innovations, plot_phase
from rtmsphs._display.text import plain
from rtmsphs._online.health import Health
from rtmsphs.export import equations

from .._log import Log
from ._score import Score, natural_horizon
from ._session import Session


def report(session: Session, own: Score, test: tuple[str, Score] | None, health: Health) -> dict[str, Any]:
    """Everything that was learned. Lists have one entry for each of `states`; null stands for an unknown number."""
    estimator, log, measured = session.estimator, session.recent, slice(session.align.measured)

    def scored(score: Score) -> dict[str, Any]:
        errors = {"error": score.error[measured], "error_unchanged": score.unchanged[measured]}
        return errors | {"horizon": score.horizon, "predictions": score.predictions}

    return _data(
        {
            "params": {name: {"mean": p.mean, "std": p.std} for name, p in estimator.params.items()},
            "noise": np.where(session.seen, estimator.hyper.noise, np.nan)[measured],
            **scored(own),
            "test": test and {"file": test[0], **scored(test[1])},
            "states": log.states[measured],
            "units": log.units[measured],
            "inputs": log.inputs,
            "structure": repr(estimator.structure),
            "equations": equations(estimator, states=log.states).as_json(),
            "health": asdict(health) | {"trustworthy": health.trustworthy},
            "samples": session.samples,
            "episodes": session.episodes,
            "outliers": session.outliers,
            "duration": session.duration,
            "interrupted": session.interrupted,
            "notes": session.stream.notes,
        }
    )


def summary(session: Session, data: dict[str, Any], health: Health) -> str:
    """The `report` as text."""
    episodes = f" in {data['episodes']} episodes" if data["episodes"] > 1 else ""
    lines = [
        *data["notes"],
        f"Model: {data['structure']}.",
        f"Learned from {data['samples']:,} samples ({data['duration']:.4g} s{episodes}) in {session.seconds:.1f} s.",
        "",
    ]
    if data["params"]:
        rows = [[name, _number(p["mean"], 4), f"± {_number(p['std'], 2)}"] for name, p in data["params"].items()]
        scale = "Forces are per unit of the first inertia." if session.estimator.structure.dof else ""
        lines += [*_table([["Parameter", "Value", "Std"], *rows]), *filter(None, [scale]), ""]
    columns = [["State", *data["states"]], ["Sensor noise", *(_number(noise) for noise in data["noise"])]]
    for title, score in (("This log", data), ("Test log", data["test"])):
        if score:
            pairs = zip(score["error"], score["error_unchanged"], strict=True)
            columns.append([title, *(f"{_number(error)} ({_number(unchanged)})" for error, unchanged in pairs)])
    ahead = "over whole episodes" if data["horizon"] is None else f"{data['horizon']:g} s ahead"
    lines += [
        *_table(list(zip(*columns, strict=True))),
        f"RMS error of predictions {ahead} (and of assuming no change).",
    ]
    if not all(score["predictions"] for score in (data, data["test"]) if score):
        lines.append("A log is too short to predict that far. Give a smaller --horizon.")
    for part in equations(session.estimator, states=session.recent.states), health:
        lines += ["", *str(part).splitlines()]
    return "\n".join(map(plain, lines))


def draw(session: Session, path: Path) -> None:
    """Save the energy, the phase portrait, a learned inertia and friction, and the innovations as one figure."""
    from matplotlib.figure import Figure

    model, names = session.estimator, session.recent.states
    numbers, X, observations = session.trace
    X = _with_rates(X, session)
    plots = {"inertia": plot_inertia, "friction": plot_friction}
    curves = [plot for option, plot in plots.items() if getattr(model.structure._kind, option, "") == "learned"]
    heights = [4.5, *[3] * len(curves), 3]
    figure = Figure(figsize=(11, sum(heights)), layout="constrained")
    top, *middle, bottom = np.ravel(cast(Any, figure.subfigures(len(heights), height_ratios=heights)))
    axes = top.subplots(1, min(len(names), 2), squeeze=False)[0]
    plot_energy(model, X, axes[0], names=names)
    if len(names) > 1:
        plot_phase(model, X, axes[1], names=names)
    for row, plot in zip(middle, curves, strict=True):
        for axis, ax in enumerate(row.subplots(1, len(names) // 2, squeeze=False)[0]):
            plot(model, X, ax, axis=axis, names=names)
    ax = bottom.subplots()
    if (disturbed := session.disturbed).any():
        style: dict[str, Any] = {"color": "C3", "alpha": 0.15, "lw": 0, "transform": ax.get_xaxis_transform()}
        ax.fill_between(numbers, 0, 1, disturbed, label="disturbed, not learned from", **style)
    plot_innovations(observations, numbers, ax).set_xlabel("sample")
    figure.suptitle(Path(session.stream.name).name, parse_math=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A name in a script that the font lacks.
        figure.savefig(path, dpi=110)


def _with_rates(X: np.ndarray, session: Session) -> np.ndarray:
    """X, or for a log of positions alone its end, with velocities by differences to show where the plant went."""
    if (dof := session.align.measured) == X.shape[1]:
        return X
    return np.vstack(
        [_differenced(part, dof, session.estimator.structure.angles) for part in session.recent.episodes()]
    )


def _differenced(part: Log, dof: int, angles: tuple[int, ...]) -> np.ndarray:
    known = np.isfinite(part.X[:, :dof]).all(axis=1)
    t, q = part.t[known], part.X[known, :dof]
    if len(t) < 2:
        return np.empty((0, 2 * dof))
    span = max(1, min(int(natural_horizon(part) / 4 / (np.ptp(t) or 1) * len(t)), len(t) - 1))
    steps, elapsed = q[span:] - q[:-span], t[span:] - t[:-span]
    steps[:, angles] = wrap(steps[:, angles])
    return np.hstack([q[:-span] + steps / 2, steps / np.where(elapsed > 0, elapsed, np.nan)[:, None]])


def _table(rows: list[Any]) -> list[str]:
    rows = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _number(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def _data(value: Any) -> Any:
    """`value` in JSON's own types."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_data(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
