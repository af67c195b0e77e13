"""How often the printed equations have exactly the plant's own terms, beside PySINDy."""

import math
import warnings
from itertools import product

import numpy as np

import rtmsphs as rt
from rtmsphs._errors import require
from rtmsphs._types import Array
from rtmsphs.export import equations
from rtmsphs.sims._plants import PLANTS
from rtmsphs.sims._tasks import ENCODER_NOISE, NOISE
from rtmsphs.tools.paper import protocol
from rtmsphs.tools.paper.protocol import Data

from ..frame import Cell, Figure, Settings, Table
from ..rigs.mujoco import PERIOD, cart_pole

DENSE = 0.0  # In place of the oscillator protocol's noise: the mechanisms' rate, noise and input.
CASES = [*product(("pendulum", "duffing"), (DENSE, 0.01, 0.05)), ("cart-pole", DENSE)]
THRESHOLDS = (0.01, 0.02, 0.05, 0.1, 0.15, 0.3)

# Each true term's quantity, name and value. The cart-pole's are those of a uniform rod, and its whole mass is 1.
TRUTH = {
    "pendulum": {("V", "cos q"): -5.0, ("damping", ""): 0.2, ("gain", ""): 1.0},
    "duffing": {("V", "q^2"): 0.5, ("V", "q^4"): 1.25, ("damping", ""): 0.5, ("gain", ""): 1.0},
    "cart-pole": {
        ("M[0,0]", ""): 1.0,
        ("M[0,1]", "cos q1"): 0.5 * 0.5 / 2,
        ("M[1,1]", ""): 0.5 * 0.5**2 / 3,
        ("V", "cos q1"): -9.81 * 0.5 * 0.5 / 2,
        ("damping_0_0", ""): 0.1,
        ("gain_0_0", ""): 1.0,
    },
}


def data(plant: str, noise: float, seed: int) -> Data:
    """One run's samples."""
    if noise != DENSE:
        return protocol.data(plant, noise, seed)
    rng = np.random.default_rng([seed, 1])
    if plant == "cart-pole":
        X, t, U = cart_pole().sines(seed)
    else:
        rates, phases = 0.5 + 1.5 * (np.arange(5) + rng.random(5)), rng.uniform(0, math.tau, 5)
        t = np.linspace(0.0, 20.0, round(20.0 / PERIOD), endpoint=False)
        X = PLANTS[plant]().trajectory([0, 0], t, lambda s: np.sin(rates * s + phases).sum())
        U = np.sin(np.outer(t, rates) + phases).sum(axis=1, keepdims=True)
    return Data(X + rng.normal(0.0, np.repeat([ENCODER_NOISE, NOISE], X.shape[1] // 2), X.shape), t, U)


def learned(plant: str, samples: Data) -> rt.Estimator:
    """An estimator that was told only which positions are angles, and whether the inertia is constant."""
    if plant == "cart-pole":
        estimator = rt.Estimator(cart_pole().unknown())
    else:
        estimator = rt.Estimator(rt.Structure.mechanical(angles=[0] * (plant == "pendulum")), inputs="sampled")
    estimator.observe_many(*samples)
    return estimator


def trial(plant: str, noise: float, seed: int) -> tuple[bool, float, list[float]]:
    """Whether the terms are the true ones, the share left out, and each true term's error in its own deviations."""
    found, truth = equations(learned(plant, data(plant, noise, seed))), TRUTH[plant]
    terms = {(term.quantity, term.name): term for term in found.terms}
    errors = [(term.value - truth[key]) / term.std for key, term in terms.items() if key in truth and term.std]
    return terms.keys() == truth.keys() and not found.curves, found.left_out, errors


def peer(plant: str, noise: float, seed: int) -> list[bool]:
    """For each of PySINDy's forms and thresholds, whether every force equation has exactly its true terms."""
    ps = require("pysindy", "bench")
    X, t, U = data(plant, noise, seed)
    np.random.seed(seed)  # noqa: NPY002 The weak form places its windows with numpy's global generator.
    verdicts = []
    with warnings.catch_warnings(action="ignore"):
        for axis, (columns, true) in enumerate(_libraries(plant, X, U[:, 0], ps.SmoothedFiniteDifference()(X, t))):
            velocity, others = X[:, X.shape[1] // 2 + axis, None], np.column_stack(list(columns.values()))
            wanted = [name in true for name in ("own velocity", *columns)]
            forms = (
                {"feature_library": ps.IdentityLibrary()},
                {"feature_library": ps.IdentityLibrary(), "differentiation_method": ps.SmoothedFiniteDifference()},
                {"feature_library": ps.WeakPDELibrary(ps.IdentityLibrary(), spatiotemporal_grid=t)},
            )
            models = (
                ps.SINDy(ps.STLSQ(threshold, alpha=1e-6), **form) for form, threshold in product(forms, THRESHOLDS)
            )
            verdicts.append(
                [np.array_equal(m.fit(velocity, t, u=others).coefficients()[0] != 0, wanted) for m in models]
            )
    return [bool(np.any(verdicts, axis=1).all()), *np.all(verdicts, axis=0).tolist()]


def _libraries(plant: str, X: Array, u: Array, rates: Array) -> list[tuple[dict[str, Array], set[str]]]:
    """For each axis, the columns that its acceleration is fitted to beside its own velocity, and the true ones."""
    q = X[:, X.shape[1] // 2 - 1]
    waves = {f"{name} {k}": getattr(np, name)(k * q) for k, name in product((1, 2), ("cos", "sin"))}
    if plant != "cart-pole":
        springs = waves if plant == "pendulum" else {f"power {k}": q**k for k in range(4)}
        true = {"sin 1"} if plant == "pendulum" else {"power 1", "power 3"}
        return [(springs | {"u": u}, true | {"own velocity", "u"})]
    # Its accelerations are ratios, which no library holds, so each is fitted to the other as well.
    libraries = []
    for other, true in ((1, {"own velocity", "u", "a cos 1", "vv sin 1"}), (0, {"a cos 1", "sin 1"})):
        carried = {"a": rates[:, 2 + other], "vv": X[:, 3] ** 2}
        columns = {f"{name} {wave}": value * waves[wave] for name, value in carried.items() for wave in waves}
        libraries.append((columns | waves | {"a": carried["a"], "v": X[:, 2 + other], "x": X[:, 0], "u": u}, true))
    return libraries


def run(settings: Settings) -> Table:
    seeds = settings.size(20, 1)
    ours = settings.over_seeds(trial, CASES, seeds, "equations")
    notes = [
        f"Runs of {seeds} whose terms are exactly the true ones, with no curve beside them. The dense runs are 20 s at "
        "100 Hz from rest under five sines, with noise 0.001 on positions and 0.02 on velocities. The others follow "
        "the oscillator protocol. Coverage is the share of true coefficients within two printed deviations."
    ]
    try:
        theirs = settings.over_seeds(peer, CASES, seeds, "PySINDy")
        notes.append(
            f"PySINDy fits only the accelerations, by STLSQ in plain, smoothed and weak form at {len(THRESHOLDS)} "
            "thresholds. Its first count is that of the best of these settings for the row; its second takes for each "
            "run and equation whichever setting is right. For the cart-pole its library holds the other acceleration."
        )
    except ImportError as missing:
        theirs = {}
        notes.append(f"PySINDy was not run. {missing}")
    rows: list[list[Cell]] = []
    for (plant, noise), results in ours.items():
        exact, left_out, errors = zip(*results, strict=True)
        counts = np.sum(theirs[plant, noise], axis=0).tolist() if theirs else None
        rows.append(
            [
                plant,
                "dense" if noise == DENSE else f"100, noise {noise}",
                Figure(sum(exact), at_least=0.9 * seeds),
                100 * float(np.median(left_out)),
                100 * float(np.mean(np.abs(np.concatenate(errors)) <= 2)),
                *([max(counts[1:]), counts[0]] if counts else [None, None]),
            ]
        )
    columns = "Plant", "Samples", "Exact terms", "Left out, %", "Coverage, %", "PySINDy", "PySINDy, any setting"
    return Table("Equations", columns, rows, notes)
