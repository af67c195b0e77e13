"""What is told of a model that was learned from a log: plain data for JSON, and the same as text."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from rtmsphs._display.text import plain
from rtmsphs._findings import Health
from rtmsphs.export import equations

from .._reading import WARNING
from .review import Review, Scores
from .session import Session


def report(session: Session, found: Review, health: Health) -> dict[str, Any]:
    """Everything that was learned. Lists have one entry for each of `states`; null stands for an unknown number."""
    estimator, log, measured = session.estimator, session.recent, session.align.measured

    def scored(scores: Scores) -> dict[str, Any]:
        own, linear = scores.model, scores.baseline.error if scores.baseline else np.nan * scores.model.error
        errors = {"error": own.error, "error_unchanged": own.unchanged, "error_baseline": linear}
        return {key: part[measured] for key, part in errors.items()} | {
            "horizon": own.horizon,
            "predictions": own.predictions,
        }

    return as_data(
        {
            "params": {name: {"mean": p.mean, "std": p.std} for name, p in estimator.params.items()},
            "noise": np.where(session.seen, estimator.hyper.noise, np.nan)[measured],
            **scored(found.own),
            "test": found.test and {"file": found.test.name, **scored(found.test)},
            "baseline_order": found.order,
            "states": [log.states[k] for k in measured],
            "units": [log.units[k] for k in measured],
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


def summary(session: Session, data: dict[str, Any], health: Health, search: Sequence[str] = ()) -> str:
    """The `report` as text, with the lines of a `search` for its form."""
    episodes = f" in {data['episodes']} episodes" if data["episodes"] > 1 else ""
    lines = [
        *(note for note in data["notes"] if not note.startswith(WARNING)),
        *search,
        f"Model: {data['structure']}.",
        f"Learned from {data['samples']:,} samples ({data['duration']:.4g} s{episodes}) in {session.seconds:.1f} s.",
        "",
    ]
    if data["params"]:
        rows = [[name, _number(p["mean"], 4), f"± {_number(p['std'], 2)}"] for name, p in data["params"].items()]
        scale = "Forces are per unit of the first inertia." if session.estimator.structure.dof else ""
        lines += [*table([["Parameter", "Value", "Std"], *rows]), *filter(None, [scale]), ""]
    columns = [["State", *data["states"]], ["Sensor noise", *(_number(noise) for noise in data["noise"])]]
    for title, score in (("This log", data), ("Test log", data["test"])):
        if score:
            pairs = zip(score["error"], score["error_unchanged"], strict=True)
            columns.append([title, *(f"{_number(error)} ({_number(unchanged)})" for error, unchanged in pairs)])
            columns.append(["Baseline", *map(_number, score["error_baseline"])])
    ahead = "over whole episodes" if data["horizon"] is None else f"{data['horizon']:g} s ahead"
    lines += [
        *table(list(zip(*columns, strict=True))),
        f"RMS error of predictions {ahead} (and of assuming no change).",
    ]
    if data["baseline_order"]:
        lines.append(f"The baseline is a linear ARX model of order {data['baseline_order']}, fitted to this log.")
    if not all(score["predictions"] for score in (data, data["test"]) if score):
        lines.append("A log is too short to predict that far. Give a smaller --horizon.")
    for text in data["equations"]["text"], str(health):
        lines += ["", *text.splitlines()]
    return "\n".join(map(plain, lines))


def table(rows: list[Any]) -> list[str]:
    """Rows of texts in columns."""
    rows = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _number(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:.{digits}g}"


def as_data(value: Any) -> Any:
    """`value` in JSON's own types."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: as_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_data(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
