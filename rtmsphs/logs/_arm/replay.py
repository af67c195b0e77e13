"""One pass over an arm's logs, and a test of its torques on samples that were not learned from."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from itertools import pairwise
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from rtmsphs import Estimator
from rtmsphs._display.plots import BAND
from rtmsphs._display.progress import progress
from rtmsphs._display.text import plain
from rtmsphs._findings import Health
from rtmsphs._kernels.joints import LONGEST_GAP
from rtmsphs._types import Array

from .._internals import arm_of
from .._log import Log
from .._replay.report import as_data, table
from .motion import Motion, filtered

_HELD_OUT = 0.25  # Of a log, if there is no other to test on
_CUTOFF, _NYQUIST = 10.0, 0.2  # Hz, and at most this share of the sample rate
_BLOCK = 8192


class Comparison(NamedTuple):
    """A filtered motion with the model's torques and their deviations, and those of the URDF as it was given."""

    motion: Motion
    mean: Array
    std: Array
    stated: Array | None


@dataclass
class Replay:
    """`test` names what `compared` was made on. It is None, if the log is too short for a test."""

    estimator: Estimator
    logs: list[Log]
    test: str
    cutoff: float
    compared: Comparison | None
    seconds: float
    health: Health

    def report(self) -> dict[str, Any]:
        """Everything that was learned. Lists have one entry a joint, and null stands for an unknown number."""
        estimator, health = self.estimator, self.health
        episodes = [episode for log in self.logs for episode in log.episodes()]
        return as_data(
            {
                "joints": estimator.structure.joints,
                "params": {name: {"mean": p.mean, "std": p.std} for name, p in estimator.params.items()},
                "test": self.compared and {"on": self.test, "cutoff": self.cutoff, **self._scores(self.compared)},
                "health": asdict(health) | {"trustworthy": health.trustworthy},
                "samples": sum(map(len, self.logs)),
                "episodes": len(episodes),
                "duration": sum(float(np.ptp(episode.t)) for episode in episodes),
                "notes": list(dict.fromkeys(note for log in self.logs for note in log.notes)),
            }
        )

    def summary(self, data: dict[str, Any]) -> str:
        """The `report` as text."""
        test, params = data["test"], data["params"]
        columns = [["Joint", *data["joints"]]]
        for title, key in (("Torque", "torque"), ("Error", "error")) if test else ():
            columns.append([title, *(f"{value:.3g}" for value in test[key])])
        for title in "Rotor", "Damping", "Coulomb":
            values = (params[f"{title.lower()}_{joint}"] for joint in data["joints"])
            columns.append([title, *(f"{value['mean']:.3g} ± {value['std']:.2g}" for value in values)])
        lines = [
            *data["notes"],
            f"Learned from {data['samples']:,} samples ({data['duration']:.4g} s) in {self.seconds:.1f} s.",
        ]
        lines += ["", *table(list(zip(*columns, strict=True))), ""]
        if test and test["relative_error"] is not None:
            error, covered = test["relative_error"], test["covered"]
            lines += [
                f"Torque and error are RMS values on {self.test}, filtered at {self.cutoff:.3g} Hz. Units are SI.",
                f"There the model misses by {error:.1%}, and {covered:.0%} of the torques lie in its 95% band.",
            ]
            if test["relative_error_urdf"] is not None:
                lines.append(f"The URDF as it was given misses by {test['relative_error_urdf']:.1%}.")
        else:
            lines.append(f"No stretch of {self.test} is long enough for a test at {self.cutoff:.3g} Hz.")
        return "\n".join(map(plain, [*lines, "", *str(self.health).splitlines()]))

    def _scores(self, compared: Comparison) -> dict[str, Any]:
        (motion, mean, std, stated), units = compared, arm_of(self.estimator.structure).radians
        size = np.linalg.norm(motion.u * units) or np.nan
        return {
            "torque": np.sqrt(np.mean(motion.u**2, axis=0)),
            "error": np.sqrt(np.mean((mean - motion.u) ** 2, axis=0)),
            "relative_error": np.linalg.norm((mean - motion.u) * units) / size,
            "relative_error_urdf": None if stated is None else np.linalg.norm((stated - motion.u) * units) / size,
            "covered": np.mean(np.abs(mean - motion.u) < BAND * std),
        }


def replay(estimator: Estimator, logs: list[Log], test: tuple[str, Log] | None, cutoff: float | None) -> Replay:
    """Learn all the logs. Without a `test`, the last quarter of the last is predicted before it is learned."""
    last = logs[-1]
    split = len(last) if test else int((1 - _HELD_OUT) * len(last))
    name, tested = test or ("the log's last quarter (held out)", last[split:])
    cutoff, start = _checked_cutoff(cutoff, tested.t), perf_counter()
    with progress("Learning", sum(map(len, logs))) as advance:
        for log in *logs[:-1], last[:split]:
            estimator.new_episode()
            _learn(estimator, log, advance)
        compared = _compare(estimator, tested, cutoff)
        if 0 < split < len(last) and last.episode[split] != last.episode[split - 1]:
            estimator.new_episode()
        _learn(estimator, last[split:], advance)
    seconds = perf_counter() - start
    return Replay(estimator, logs, name, cutoff, compared, seconds, estimator.health())


def _checked_cutoff(given: float | None, t: Array) -> float:
    steps = np.diff(t)
    highest = _NYQUIST / float(np.median(steps[steps > 0])) if (steps > 0).any() else _CUTOFF
    if given is not None and not 0 < given <= 2 * highest:
        raise ValueError(f"--cutoff {given:g} is not usable. Give a frequency above 0 and up to {2 * highest:.3g} Hz.")
    return given or min(_CUTOFF, highest)


def _learn(estimator: Estimator, log: Log, advance: Callable[[int], None]) -> None:
    """The log's first episode goes on from the estimator's last sample."""
    for count, episode in enumerate(log.episodes() if len(log) else ()):
        if count:
            estimator.new_episode()
        for k in range(0, len(episode), _BLOCK):
            block = episode[k : k + _BLOCK]
            estimator.observe_many(*block)
            advance(len(block))


def _compare(estimator: Estimator, log: Log, cutoff: float) -> Comparison | None:
    """On each stretch without gaps. A later one's time follows the last's."""
    d, parts, end = estimator.structure.inputs, [], -np.inf
    for episode in log.episodes():
        known = np.isfinite(episode.X[:, :d]).all(axis=1) & np.isfinite(episode.U).all(axis=1)
        q, t, u = episode.X[known, :d], episode.t[known], episode.U[known]
        rotary = arm_of(estimator.structure).rotary
        q[:, rotary] = np.unwrap(q[:, rotary], axis=0)
        for a, b in pairwise([0, *np.flatnonzero(np.diff(t) > LONGEST_GAP) + 1, len(t)] if len(t) else []):
            if len((part := filtered(q[a:b], t[a:b], u[a:b], cutoff)).t):
                parts.append(part._replace(t=part.t + max(end - part.t[0], 0.0)))
                end = parts[-1].t[-1]
    if not parts:
        return None
    motion = Motion(*map(np.concatenate, zip(*parts, strict=True)))
    found = estimator.torque(motion.q, motion.v, motion.a)
    return Comparison(motion, found.mean, found.std, estimator._posterior().stated_torques(np.hstack(motion[1:4])))
