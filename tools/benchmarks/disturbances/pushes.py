"""Whether a steady push is measured, flagged and kept out of the model, and whether quiet samples are left alone."""

import math
import warnings
from pathlib import Path

import numpy as np

import rtmsphs as rt
from rtmsphs._types import Array
from rtmsphs.controllers import EnergyShaping, Planner
from rtmsphs.sims._flaws import FlawedPlant, Flaws
from rtmsphs.sims._loop import simulate
from rtmsphs.sims._plants import PLANTS
from rtmsphs.sims._tasks import ENCODER_NOISE, NOISE
from rtmsphs.tools.demo.scenario import scenario
from rtmsphs.tools.paper.protocol import Data

from ..frame import Cell, Figure, Settings, Table
from ..recorded import real_mechanisms
from ..recorded import recordings as recordings_benchmark
from .events import AFTERMATH

CASES = ("pendulum", "swinging"), ("pendulum", "holding"), ("cart-pole", "holding"), ("two-link-arm", "holding")
PERIOD, START, END, DURATION = 0.01, 8.0, 11.0, 12.0
EARLY = 2.0  # Seconds at the start that do not count as quiet, as nothing is flagged without a model.
TARGETS = 10.0, 0.1, 0.5  # For the first three figures of a trial.


def trial(name: str, motion: str, seed: int) -> tuple[float, float, float, float]:
    """The push's error in %, the time to flag it, the drift's change in %, and the % of quiet samples flagged."""
    rng, plant = np.random.default_rng([seed, 1]), PLANTS[name]()
    task, dof = scenario(plant, False, None, None), plant.structure.states // 2
    push = rng.choice([-1, 1]) * rng.uniform(0.1, 0.25) * task.limits[0]
    rig, estimator = FlawedPlant(plant, Flaws(push=push, push_during=(START, END))), rt.Estimator(plant.structure)
    phases = rng.uniform(0, math.tau, 3)
    hold = (EnergyShaping if dof == 1 else Planner)(estimator, task.target, (-task.limits, task.limits))
    flags, forces, models = [], [], []

    def law(x: Array, t: float) -> Array:
        flags.append(estimator.disturbed)
        forces.append(estimator.force.mean)
        if any(abs(t - moment) < PERIOD / 2 for moment in (START, END, DURATION)):
            models.append(estimator.freeze())
        return hold(x, t) if motion == "holding" else np.sin(np.array([0.9, 1.7, 3.1]) * t + phases).sum(keepdims=True)

    noise = np.repeat([ENCODER_NOISE, NOISE], dof)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        run = simulate(
            rig, law, estimator, x0=task.start, duration=DURATION, period=PERIOD, jitter=0.0, noise=noise, seed=seed
        )
    t, flagged = run.t.round(9), np.array(flags)
    late = (t > END - 1) & (t < END)
    truth = rig.force(t[late]).mean(axis=0)
    error = np.linalg.norm(np.mean(np.array(forces)[late], axis=0) - truth) / np.linalg.norm(truth)
    wait = round(float(np.min(t[flagged & (t > START)], initial=math.inf)) - START, 9)
    before, *after = (model.drift(run.x[t <= START][::5]).mean[:, dof:] for model in models)
    change = max(np.linalg.norm(drift - before) for drift in after) / np.linalg.norm(before)
    quiet = (t > EARLY) & ((t <= START) | (t > END + AFTERMATH))
    return 100 * float(error), wait, 100 * float(change), 100 * float(flagged[quiet].mean())


def share_flagged(estimator: rt.Estimator, episodes: list[Data]) -> float:
    """The percentage of the samples after which the estimator is `disturbed`."""
    flags = []
    for episode in episodes:
        estimator.new_episode()
        for sample in zip(*episode, strict=True):
            estimator.observe(*sample)
            flags.append(estimator.disturbed)
    return 100 * float(np.mean(flags))


def recordings(folder: Path) -> list[list[Cell]]:
    """A row for each real recording, learned as its own benchmark learns it."""
    lessons = {name: recordings_benchmark.lesson(folder, name) for name in recordings_benchmark.NAMES}
    lessons |= {name: real_mechanisms.lesson(folder, name) for name in real_mechanisms.RECORDINGS}
    return [
        [f"{name.replace('_', ' ')}, recorded", None, None, None, None, Figure(share_flagged(*lesson), at_most=2)]
        for name, lesson in lessons.items()
    ]


def run(settings: Settings) -> Table:
    seeds = settings.size(20, 1)
    rows: list[list[Cell]] = []
    for case, values in settings.over_seeds(trial, settings.size(CASES, CASES[1:3]), seeds, "pushes").items():
        figures = np.array(values)
        worst = [Figure(value, at_most=target) for value, target in zip(figures.max(axis=0), TARGETS, strict=False)]
        met = int((figures[:, :3] <= TARGETS).all(axis=1).sum())
        rows.append([", ".join(case), *worst, met, Figure(figures[:, 3].mean(), at_most=2)])
    notes = [
        f"The worst of {seeds} seeds, at 100 Hz with noise 0.001 on positions and 0.02 on velocities. From "
        f"{START:g} to {END:g} s a force of 10 to 25% of the input's limit acts on the first joint. The plants hold a "
        "target from no knowledge, the mechanisms upright, or swing under three sines. The size is the mean of "
        "`force` over the push's last second, on all axes. The drift is the model's accelerations at the states seen "
        "before the push, and its change is the larger of those at the push's end and a second later. Quiet samples "
        f"are those of all seeds from {EARLY:g} s on, but for the push and {AFTERMATH:g} s after it. In a recording "
        "every sample counts as quiet."
    ]
    files = (*recordings_benchmark.FILES, *real_mechanisms.FILES)
    if settings.data and all((settings.data / name).is_file() for name in files):
        rows += recordings(settings.data)
        notes += [recordings_benchmark.SOURCES, real_mechanisms.SOURCES]
    else:
        notes.append(f"For the recordings, pass --data DIR, a folder that holds {', '.join(files)}.")
    columns = "Plant", "Size's error, %", "Flagged after, s", "Drift's change, %", "Runs that meet all three"
    return Table("A steady push", [*columns, "Quiet samples flagged, %"], rows, notes)
