"""Which method is trained on which data, what is measured of it, and the journal that lets a study resume."""

import json
from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from joblib import Parallel, delayed, parallel_config

import rtmsphs as rt
from rtmsphs._display.progress import progress
from rtmsphs._errors import require
from rtmsphs._learners.exact.devices import Host
from rtmsphs._learners.exact.rows import Stencil
from rtmsphs._learners.exact.training import multistep_likelihood, trained
from rtmsphs._saving import files
from rtmsphs._types import Array
from rtmsphs.sims._baselines import MultistepODE, SmoothedPHS
from rtmsphs.sims._plants import PLANTS

from . import protocol

OURS, ODE, LOESS, SAVGOL, ONLINE = "MS-PHS-ab-3", "MS-ODE-ab-3", "GP-PHS-loess-2", "GP-PHS-savgol-3", "Estimator"
DRIFT_METHODS = (*(f"MS-{prior}-ab-{order}" for prior in ("PHS", "ODE") for order in (1, 2, 3)), LOESS, ONLINE)
COSINE_METHODS = (OURS, ODE, SAVGOL, ONLINE)
ENERGY_METHODS = (OURS, LOESS, ONLINE)
NOISES = (0.01, 0.05, 0.1, 0.15, 0.2)
JITTERS = (0.0, 0.01, 0.02, 0.05, 0.1)


class Case(NamedTuple):
    """A method and its data. Experiments that ask for the same case share its runs."""

    method: str
    plant: str = "duffing"
    noise: float = 0.05
    jitter: float = 0.05


class Scores(NamedTuple):
    """Means over the mesh: of one run, or as arrays of all a case's runs. A method without an H has NaN for it."""

    drift_mse: Any
    cosine: Any
    cosine_squared: Any
    energy_mse: Any
    energy_variance: Any
    coverage: Any

    @property
    def ratio(self) -> Any:
        """H's squared error over its variance."""
        return self.energy_mse / self.energy_variance


Results = dict[Case, Scores]


def even_case(method: str, plant: str) -> Case:
    """The case of Table I, which has no jitter."""
    return Case(method, plant, noise=0.03, jitter=0.0)


CASES = tuple(
    dict.fromkeys(
        [Case(method, plant) for plant in protocol.OSCILLATORS for method in DRIFT_METHODS]
        + [even_case(method, plant) for plant in protocol.OSCILLATORS for method in COSINE_METHODS]
        + [Case(method, noise=noise) for noise in NOISES for method in ENERGY_METHODS]
        + [Case(method, jitter=jitter) for jitter in JITTERS for method in ENERGY_METHODS]
    )
)


def learn(case: Case, seed: int) -> tuple[Any, Array]:
    """The trained model, and the states that it was given. All methods get the same data for a seed."""
    structure, data = PLANTS[case.plant]().structure, protocol.data(case.plant, case.noise, seed, jitter=case.jitter)
    if case.method == ONLINE:
        estimator = rt.Estimator(structure, inputs="sampled")
        estimator.observe_many(*data)
        return estimator, data.X
    _, prior, kind, order = case.method.split("-")
    if prior == "ODE":
        return MultistepODE(structure, *data, scheme=kind + order), data.X
    if kind != "ab":
        return SmoothedPHS(structure, *data, smoother=kind), data.X
    stencil = Stencil(structure, kind + order, held=False)
    likelihood = multistep_likelihood(stencil, [data], Host())
    return trained(likelihood, likelihood.optimum(), stencil, [data]), data.X


def measure(case: Case, seed: int) -> tuple[Case, int, Scores]:
    """One run."""
    model, mesh = learn(case, seed)[0], protocol.mesh(case.plant)
    drift = model.drift(mesh.points).mean
    lengths = np.linalg.norm(drift, axis=1) * np.linalg.norm(mesh.drift, axis=1)
    cosine = 1 - (drift * mesh.drift).sum(axis=1) / np.maximum(lengths, np.finfo(float).tiny)
    of_energy = np.nan, np.nan, np.nan
    if hasattr(model, "hamiltonian"):
        energy = model.hamiltonian(mesh.points)
        error = np.mean((energy.mean - mesh.hamiltonian) ** 2)
        of_energy = error, np.mean(energy.cov), protocol.calibration(energy, mesh)[1]
    return case, seed, Scores(protocol.drift_mse(drift, mesh), cosine.mean(), np.mean(cosine**2), *of_energy)


def _is_journal(file: BinaryIO) -> bool:
    """Every line is a run, or as much of one as was written before an interruption."""
    return all(_OPENING.startswith(line.strip()[: len(_OPENING)]) for line in file)


_OPENING = b'{"case": {"method": '
JOURNAL = files.Format("a study's runs", _is_journal)


def collect(journal: Path, runs: int, jobs: int, scheduler: str | None, cases: Sequence[Case] = CASES) -> Results:
    """The scores of seeds 0 to runs - 1 for each case. Only what the journal lacks is computed, and is added to it."""
    done = _read(journal)
    missing = [(case, seed) for seed in range(runs) for case in cases if (case, seed) not in done]
    # The first Estimator may have to compile. The other workers train the other methods meanwhile, and then load it.
    online = [run for run in missing if run[0].method == ONLINE]
    missing = online[:1] + [run for run in missing if run[0].method != ONLINE] + online[1:]
    if missing:
        results = _locally(missing, jobs) if scheduler is None else _on_cluster(missing, scheduler)
        with closing(results), journal.open("a") as file, progress("Training", len(missing)) as advance:
            file.write("\n")  # An interrupted study may have left half a line.
            for case, seed, scores in results:
                done[case, seed] = scores
                print(
                    json.dumps({"case": case._asdict(), "seed": seed, "scores": scores._asdict()}),
                    file=file,
                    flush=True,
                )
                advance(1)
    return {case: Scores._make(np.array([done[case, seed] for seed in range(runs)]).T) for case in cases}


def _read(journal: Path) -> dict[tuple[Case, int], Scores]:
    done = {}
    for line in journal.read_text(errors="replace").splitlines() if journal.exists() else ():
        try:
            entry = json.loads(line)
            done[Case(**entry["case"]), entry["seed"]] = Scores(**entry["scores"])
        except (ValueError, TypeError, KeyError):
            continue  # That run is computed again.
    return done


def _locally(missing: list[tuple[Case, int]], jobs: int) -> Generator[tuple[Case, int, Scores], None, None]:
    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1)
        yield from parallel(delayed(measure)(*run) for run in missing)


def _on_cluster(missing: list[tuple[Case, int]], address: str) -> Generator[tuple[Case, int, Scores], None, None]:
    # Not through joblib's Dask back end, which quietly computes here while the cluster has only one thread.
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except OSError as error:
        raise OSError(f"No Dask scheduler answers at {address}. Start one, or omit --scheduler.") from error
    with client:
        futures = [client.submit(measure, *run) for run in missing]
        for _, result in distributed.as_completed(futures, loop=client.loop, with_results=True):
            yield result
