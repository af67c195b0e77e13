"""The run behind `rtmsphs simulate`: its set-up, its summary and its figure."""

import math
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares

import rtmsphs as rt
from rtmsphs._display.plots import BAND, plot_energy
from rtmsphs._types import Array
from rtmsphs.controllers import EnergyCap, EnergyShaping, SafetyFilter, SwingUp

from . import _tasks
from ._loop import Run, simulate
from ._plant import Plant

_MOST_PARAMETERS = 6


class Demo:
    """A plant with an estimator and a controller chosen by name."""

    def __init__(
        self,
        plant: Plant,
        controller: str,
        solver: str,
        estimator: str,
        cap: float | None,
        risk: float,
        position: float | None,
        limit: float | None,
        noise: float,
    ) -> None:
        n, swings = plant.structure.states, controller == "swing-up"
        upright = swings and 0 in plant.structure.angles
        if position is None:
            position = math.pi if upright else _tasks.TARGET[0] / max(1, n // 2)
        if limit is None:
            limit = 1.5 if upright else _tasks.LIMIT
        if not 0 < limit < math.inf or not math.isfinite(position):
            raise ValueError(f"--limit {limit} and --target {position} must be finite, and the limit positive.")
        self.plant, self.cap, self.limit, self.noise = plant, cap, limit, noise
        self.target = None if controller == "pump" else _equilibrium(plant, position)
        self.start = np.zeros(n) if upright else _equilibrium(plant, _tasks.START[0] / max(1, n // 2))
        self.duration = 20.0 if upright else 12.0 * math.ceil(n / 2)
        self.estimator: Any = None
        if estimator != "true":
            exact = estimator == "exact"
            self.estimator = _tasks.exact_estimator(plant, noise) if exact else rt.Estimator(plant.structure)
        self.model = self.estimator or plant
        self.title = f"{plant.name}: {controller} on {type(self.model).__name__}, solved by {solver}"
        barriers = [] if cap is None else [EnergyCap(cap, risk)]
        self.controller: Any
        if self.target is not None and controller != "pd":
            kind = SwingUp if swings else EnergyShaping
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                self.controller = kind(self.model, self.target, limit, barriers, solver)
        else:
            law = _tasks.pump(limit) if self.target is None else _tasks.pd(self.target, limit)
            self.controller = _tasks.Guarded(law, SafetyFilter(self.model, barriers, limit, solver))

    def run(self, advance: Callable[[float], None], **options: Any) -> Run:
        """Close the loop, telling `advance` of the simulated time that passes."""
        controller, shown = self.controller, 0.0

        def law(x: Array, t: float) -> Array:
            nonlocal shown
            advance(t - shown)
            shown, u = t, controller(x, t)
            steps.append(controller.last)
            return u

        steps: list[Any] = []
        # The summary repeats the controller's last message.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            run = simulate(self.plant, law, self.estimator, x0=self.start, noise=self.noise, **options)
        run.steps.extend(steps)
        return run

    def report(self, run: Run) -> dict[str, Any]:
        """The outcome as plain data."""
        truth, angle = self.plant.params, 0 in self.plant.structure.angles
        error = None if self.target is None else _tasks.final_error(run, self.target[0], angle)
        return {
            "plant": self.plant.name,
            "samples": len(run.steps),
            "target": None if self.target is None else self.target.tolist(),
            "final_state": run.x[-1].tolist(),
            "error": error,
            "settled": None if error is None else error <= _tasks.TOLERANCE,
            "largest_input": float(np.abs(run.u).max()),
            "largest_energy": float(self.plant.hamiltonian(run.x).mean.max()),
            "params": {
                name: {"mean": float(track[-1, 0]), "std": float(track[-1, 1]), "true": float(truth[name].mean)}
                for name, track in run.params.items()
            },
            "steps": dict(Counter(step.status for step in run.steps)),
            "message": run.steps[-1].message,
        }

    def summary(self, run: Run) -> str:
        """The outcome in a few lines."""
        data = self.report(run)
        lines = {"steps": ", ".join(f"{count} {status}" for status, count in data["steps"].items())}
        if self.target is not None:
            verdict = "settled" if data["settled"] else "not settled"
            lines["target"] = f"{self.target[0]:.4g}, {verdict}: within {data['error']:.2g} over the last 2 s"
        lines["input"] = f"at most {data['largest_input']:.3g} of {self.limit:g}"
        lines["energy"] = f"at most {data['largest_energy']:.3g}" + ("" if self.cap is None else f" of {self.cap:g}")
        for name in self._shown(run):
            value = data["params"][name]
            lines[name] = f"{value['mean']:.3f} ± {value['std']:.3f} (true {value['true']:g})"
        if data["message"]:
            lines["note"] = data["message"]
        width = max(map(len, lines))
        heading = f"{self.title}; {data['samples']} samples in {run.t[-1]:.3g} s"
        return "\n".join([heading, *(f"  {name:<{width}}  {text}" for name, text in lines.items())])

    def draw(self, run: Run, path: Path) -> None:
        """Save the energy, the state, the input and the parameters as one figure."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(11, 7), layout="constrained")
        figure.suptitle(self.title)
        capped: list[Any] = [["capped", "capped"]] if self.cap is not None else []
        axes = figure.subplot_mosaic([["energy", "state"], ["params", "input"], *capped])
        n = run.x.shape[1]
        names = ["q", "p"] if n == 2 else [f"x[{i}]" for i in range(n)]
        plot_energy(self.model, run.x, axes["energy"], truth=self.plant, names=names).set_title("Energy at the end")

        for i in range(n if n < 4 else n // 2):
            axes["state"].plot(run.t, run.measured[:, i], ".", ms=1.5, alpha=0.3, color=f"C{i}")
            axes["state"].plot(run.t, run.x[:, i], color=f"C{i}", label=names[i])
        if self.target is not None:
            turns = round((run.x[-1, 0] - self.target[0]) / math.tau) if 0 in self.plant.structure.angles else 0
            axes["state"].axhline(self.target[0] + math.tau * turns, color="k", ls="--", lw=1, label="target")
        axes["state"].set_title("True state, and measurements")

        axes["input"].step(run.t, run.u, where="post", lw=0.8, label="u")
        axes["input"].hlines([-self.limit, self.limit], 0, run.t[-1], "k", "--", lw=1, label="limits")
        axes["input"].set_title("Input")

        truths = [float(self.plant.params[name].mean) for name in self._shown(run)]
        for i, (name, true) in enumerate(zip(self._shown(run), truths, strict=True)):
            mean, std = run.params[name].T
            axes["params"].plot(run.t, mean, color=f"C{i}", label=name)
            axes["params"].fill_between(run.t, mean - BAND * std, mean + BAND * std, color=f"C{i}", alpha=0.2, lw=0)
            axes["params"].axhline(true, color=f"C{i}", ls="--", lw=1)
        if truths:
            axes["params"].set_ylim(min(truths) - 1.5, max(truths) + 1.5)
        axes["params"].set_title("Parameters with 95% bands; true values dashed" if truths else "Nothing to learn")

        if self.cap is not None:
            axes["capped"].plot(run.t, self.plant.hamiltonian(run.x).mean, label="true H")
            axes["capped"].axhline(self.cap, color="k", ls="--", lw=1, label="cap")
            axes["capped"].set_title("Energy over time")
        for name, ax in axes.items():
            if name != "energy" and ax.has_data():
                ax.set_xlabel("time (s)")
                ax.legend(frameon=False, ncols=3, loc="best")
        figure.savefig(path, dpi=110)

    def _shown(self, run: Run) -> list[str]:
        """The parameters with the largest true values, as many as fit."""
        return sorted(run.params, key=lambda name: -abs(self.plant.params[name].mean))[:_MOST_PARAMETERS]


def _equilibrium(plant: Plant, position: float) -> Array:
    """The state at rest under some constant input whose first component is `position`."""
    n, m = plant.structure.states, plant.structure.inputs

    def rate(free: Array) -> Array:
        return np.asarray(plant._rate(np.append(position, free[: n - 1]), 0.0, free[n - 1 :].tolist()))

    found = least_squares(rate, np.zeros(n - 1 + m), xtol=1e-14, ftol=1e-14, gtol=1e-14).x
    return np.append(position, np.round(found[: n - 1], 10))
