"""The run behind `rtmsphs simulate`: its controller, its summary and its figure."""

import math
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rtmsphs._display.plots import BAND, plot_energy
from rtmsphs._plants.frozen import frozen_of
from rtmsphs._saving.figures import save_figure
from rtmsphs._types import Array
from rtmsphs.controllers import Barrier, EnergyCap, EnergyShaping, Planner, SafetyFilter, SwingUp
from rtmsphs.sims import _tasks
from rtmsphs.sims._flaws import FlawedPlant, Flaws
from rtmsphs.sims._loop import Run, simulate
from rtmsphs.sims._plant import Plant

from .animation import MOST_FRAMES, SHORTEST_FRAME, Frame, animate
from .force_chart import Forces, draw_forces
from .scenario import Scenario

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
        task: Scenario,
    ) -> None:
        self.plant, self.cap, self.task = plant, cap, task
        self.target = None if controller == "pump" else task.target
        self.flaws = flaws = task.flaws or Flaws()
        self.rig = FlawedPlant(plant, flaws)
        if flaws.encoder and estimator != "online":
            raise ValueError(f"--encoder hides the velocities, which --estimator {estimator} needs. Choose online.")
        self.estimator: Any = None
        if estimator == "exact":
            self.estimator = _tasks.exact_estimator(plant, float(np.max(task.noise)))
        elif estimator == "online":
            self.estimator = flaws.estimator(plant)
        self.model = self.estimator or plant
        self.title = f"{plant.name}: {controller} on {type(self.model).__name__}"
        self.title += "" if controller == "planner" else f", solved by {solver}"
        self.frames: list[Frame] = []
        self.forces: Forces | None = None
        self._feels = bool(estimator == "online" and plant.structure.dof and (flaws.push or flaws.stops))
        barriers: list[Barrier] = [] if cap is None else [EnergyCap(cap, risk)]
        barriers += [_tasks.track(_tasks.BARRIER_SHARE * flaws.stops)] if flaws.stops else []
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            self.controller: Any = self._controller(controller, solver, barriers)

    def _controller(self, name: str, solver: str, barriers: list[Barrier]) -> Any:
        target, limits = self.task.target, (-self.task.limits, self.task.limits)
        if name == "planner":
            if solver != "daqp":
                raise ValueError(f"The planner has its own solver, so --solver {solver} does nothing. Leave it out.")
            return Planner(self.model, target, limits, barriers)
        if name in ("shaping", "swing-up"):
            return (SwingUp if name == "swing-up" else EnergyShaping)(self.model, target, limits, barriers, solver)
        if len(self.task.limits) > 1:
            raise ValueError(f"--controller {name} drives one input, and this plant has more. Choose planner.")
        limit = float(self.task.limits[0])
        law = _tasks.pump(limit) if name == "pump" else _tasks.pd(target, limit)
        return _tasks.Guarded(law, SafetyFilter(self.model, barriers, limit, solver))

    def run(self, advance: Callable[[float], None], drop: float, seed: int, film: bool = False) -> Run:
        """Close the loop, telling `advance` of the simulated time that passes. `film` keeps the `frames`."""
        controller, task, shown = self.controller, self.task, 0.0
        spacing = max(SHORTEST_FRAME, task.duration / MOST_FRAMES)

        def law(x: Array, t: float) -> Array:
            nonlocal shown
            advance(t - shown)
            shown, u = t, controller(x, t)
            steps.append(controller.last)
            if self._feels:
                force = self.estimator.force
                felt.append((t, force.mean, force.std, self.estimator.disturbed))
            if film and t + 1e-9 >= spacing * len(self.frames):
                plan = getattr(controller, "plan", None)
                self.frames.append(Frame(t, controller.last.status, frozen_of(self.model), plan))
            return u

        steps: list[Any] = []
        felt: list[tuple[float, Array, Array, bool]] = []
        rig = self.plant if task.flaws is None else self.rig
        sensors: dict[str, Any] = {"noise": task.noise, "resolution": self.flaws.resolution(self.plant.structure)}
        clock: dict[str, Any] = {"duration": task.duration, "period": task.period, "jitter": task.jitter}
        # The summary repeats the controller's last message.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            run = simulate(rig, law, self.estimator, x0=task.start, drop=drop, seed=seed, **sensors, **clock)
        run.steps.extend(steps)
        if felt:
            t, mean, std, disturbed = map(np.array, zip(*felt, strict=True))
            self.forces = Forces(t, self.rig.force(t), mean, std, disturbed)
        return run

    def animate(self, run: Run, path: Path) -> None:
        """Save the frames of a filmed run as a GIF."""
        knowledge = "from no knowledge" if self.estimator else "on its true model"
        animate(self.rig, run, self.frames, self.forces, self.task.limits, f"{self.plant.name}, {knowledge}", path)

    def report(self, run: Run) -> dict[str, Any]:
        """The outcome as plain data."""
        task, angles = self.task, self.plant.structure.angles
        error, arrival = None, math.inf
        if self.target is not None:
            error = max(_tasks.final_error(run, self.target[i], i in angles, i) for i in task.judged)
            arrival = _tasks.time_to_top(run.t, run.x, self.target, task.swinging) if task.swinging else math.inf
        return {
            "plant": self.plant.name,
            "samples": len(run.steps),
            "target": None if self.target is None else self.target.tolist(),
            "final_state": run.x[-1].tolist(),
            "error": error,
            "settled": None if error is None else error <= _tasks.TOLERANCE,
            "swung_up_at": arrival if arrival < math.inf else None,
            "largest_input": float(np.abs(run.u).max()),
            "largest_energy": float(self.plant.hamiltonian(run.x).mean.max()),
            "params": {
                name: {"mean": float(track[-1, 0]), "std": float(track[-1, 1]), "true": self._truth(name)}
                for name, track in run.params.items()
            },
            "push": self._push(),
            "steps": dict(Counter(step.status for step in run.steps)),
            "message": run.steps[-1].message,
        }

    def summary(self, run: Run) -> str:
        """The outcome in a few lines."""
        data = self.report(run)
        lines = {"steps": ", ".join(f"{count} {status}" for status, count in data["steps"].items())}
        if self.target is not None:
            verdict = "settled" if data["settled"] else "not settled"
            place = " and ".join(f"{self.target[i]:.4g}" for i in self.task.judged)
            lines["target"] = f"{place}, {verdict}: within {data['error']:.2g} over the last 2 s"
        if data["swung_up_at"] is not None:
            lines["swing-up"] = f"there to stay after {data['swung_up_at']:.3g} s"
        lines["input"] = f"at most {data['largest_input']:.3g} of {self.task.limits.max():g}"
        lines["energy"] = f"at most {data['largest_energy']:.3g}" + ("" if self.cap is None else f" of {self.cap:g}")
        if push := data["push"]:
            flagged = (
                "never flagged" if push["flagged_after"] is None else f"flagged after {push['flagged_after']:.2g} s"
            )
            lines["push"] = f"{push['mean']:.3f} ± {push['std']:.3f} (true {push['true']:g}), {flagged}"
        for name in dict.fromkeys([*self._shown(run), *(name for name in self.rig.params if name in run.params)]):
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
        pushed: list[Any] = [["force", "force"]] if self.forces else []
        axes = figure.subplot_mosaic([["energy", "state"], ["params", "input"], *capped, *pushed])
        n, m, first = run.x.shape[1], run.u.shape[1], int(np.argmax(getattr(self.plant, "top", [0])))
        names = ["q", "p"] if n == 2 else [f"x[{i}]" for i in range(n)]
        plot_energy(self.model, run.x, axes["energy"], truth=self.plant, along=first, names=names)
        axes["energy"].set_title("Energy at the end")

        for i in range(n if n < 4 else n // 2):
            axes["state"].plot(run.t, run.measured[:, i], ".", ms=1.5, alpha=0.3, color=f"C{i}")
            axes["state"].plot(run.t, run.x[:, i], color=f"C{i}", label=names[i])
        if self.target is not None:
            turns = np.round((run.x[-1] - self.target) / math.tau) * np.isin(range(n), self.plant.structure.angles)
            levels = (self.target + math.tau * turns)[self.task.judged]
            axes["state"].hlines(levels, 0, run.t[-1], "k", "--", lw=1, label="target")
        axes["state"].set_title("True state, and measurements")

        axes["input"].step(run.t, run.u, where="post", lw=0.8, label=[f"u[{k}]" for k in range(m)] if m > 1 else "u")
        axes["input"].hlines([*-self.task.limits, *self.task.limits], 0, run.t[-1], "k", "--", lw=1, label="limits")
        axes["input"].set_title("Input")

        truths = [self._truth(name) for name in self._shown(run)]
        for i, (name, true) in enumerate(zip(self._shown(run), truths, strict=True)):
            mean, std = run.params[name].T
            axes["params"].plot(run.t, mean, color=f"C{i}", label=name)
            axes["params"].fill_between(run.t, mean - BAND * std, mean + BAND * std, color=f"C{i}", alpha=0.2, lw=0)
            axes["params"].axhline(true, color=f"C{i}", ls="--", lw=1)
        if truths:
            room = max(1.5, 0.3 * max(truths))
            axes["params"].set_ylim(min(truths) - room, max(truths) + room)
        axes["params"].set_title("Parameters with 95% bands; true values dashed" if truths else "Nothing to learn")

        if self.cap is not None:
            axes["capped"].plot(run.t, self.plant.hamiltonian(run.x).mean, label="true H")
            axes["capped"].axhline(self.cap, color="k", ls="--", lw=1, label="cap")
            axes["capped"].set_title("Energy over time")
        if self.forces:
            draw_forces(axes["force"], self.forces)(math.inf)
            axes["force"].set_title("Outside force, with 95% bands")
        for name, ax in axes.items():
            if name != "energy" and ax.has_data():
                ax.set_xlabel("time (s)")
                ax.legend(frameon=False, ncols=3, loc="best")
        save_figure(figure, path)

    def _shown(self, run: Run) -> list[str]:
        """The parameters with the largest true values, as many as fit."""
        return sorted(run.params, key=lambda name: -abs(self._truth(name)))[:_MOST_PARAMETERS]

    def _truth(self, name: str) -> float:
        """A parameter's true value. Dry friction that the rig lacks is 0."""
        return float(self.plant.params[name].mean) if name in self.plant.params else self.rig.params.get(name, 0.0)

    def _push(self) -> dict[str, float | None] | None:
        """The force on the pushed joint, averaged over the push's second half, and how soon it was flagged."""
        forces, joint = self.forces, self.rig.driven[0]
        if forces is None or not (during := np.flatnonzero(forces.true[:, joint])).size:
            return None
        late, alarms = during[len(during) // 2 :], forces.t[during][forces.disturbed[during]]
        sizes = {name: float(getattr(forces, name)[late, joint].mean()) for name in ("mean", "std", "true")}
        return {**sizes, "flagged_after": float(alarms[0] - self.flaws.push_during[0]) if alarms.size else None}
