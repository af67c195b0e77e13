"""The run behind `rtmsphs simulate six-joint-arm`: learn the arm while it moves, then weigh what it picks up."""

import math
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import rtmsphs as rt
from rtmsphs._display.plots import BAND
from rtmsphs._display.torques import draw_torques
from rtmsphs._saving.figures import save_figure
from rtmsphs._types import Array
from rtmsphs.controllers import EnergyShaping, Planner, excitation
from rtmsphs.sims._arm import six_joint_arm
from rtmsphs.sims._loop import Run, simulate

_PAYLOAD, _CENTRE = 1.5, (0.01, 0.0, 0.06)
_PICK_UP, _PUSH = 0.8, (0.55, 0.65)  # Shares of the run
_PUSHED = 2  # The elbow


@dataclass
class ArmDemo:
    """The estimator knows the URDF's kinematics, and is given the positions and the commands. `push` is in N m."""

    controller: str = "shaping"
    duration: float = 12.0
    period: float = 0.002
    jitter: float = 0.0
    noise: float = 1e-5
    drop: float = 0.0
    push: float = 8.0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.controller not in ("shaping", "planner"):
            raise ValueError(
                f"--controller {self.controller} cannot follow an arm's motion. Choose shaping or planner."
            )
        self.arm = six_joint_arm()
        self.estimator = rt.Estimator(self.arm.structure)
        self.target = excitation(self.estimator, self.duration)
        self._felt: list[tuple[float, float, float, bool]] = []
        self._weighed: list[tuple[float, float, float]] = []

    def run(self, advance: Callable[[float], None]) -> Run:
        """Close the loop, telling `advance` of the simulated time that passes."""
        arm, estimator, now = self.arm, self.estimator, 0.0
        law = Planner if self.controller == "planner" else EnergyShaping
        controller, steps = law(estimator, self.target, (-arm.limits, arm.limits)), []

        def control(x: Array, t: float) -> Array:
            nonlocal now
            advance(t - now)
            now, force = t, estimator.force
            self._felt.append((t, force.mean[_PUSHED], force.std[_PUSHED], estimator.disturbed))
            if t >= _PICK_UP * self.duration:
                if not self._weighed:
                    arm.carry(_PAYLOAD, _CENTRE)
                    estimator.new_payload()
                mass = estimator.params["payload_mass"]
                self._weighed.append((t, float(mass.mean), float(mass.std)))
            u = controller(x, t)
            steps.append(controller.last)
            return u

        pushed = np.eye(len(arm.limits))[_PUSHED]
        plant = _Stepper(lambda x, u, dt: arm.step(x, u + self._push(np.array(now)) * pushed, dt))
        clock: dict[str, Any] = {"duration": self.duration, "period": self.period, "jitter": self.jitter}
        noise = np.repeat([self.noise, math.nan], len(arm.limits))
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # The summary has the last message.
            run = simulate(plant, control, estimator, x0=arm.x0, noise=noise, drop=self.drop, seed=self.seed, **clock)
        run.steps.extend(steps)
        return run

    def report(self, run: Run) -> dict[str, Any]:
        """The outcome as plain data."""
        _, true, found = self._test()
        t, _, _, disturbed = np.transpose(self._felt)
        alarms, mass = t[(disturbed > 0) & (self._push(t) != 0)], self.estimator.params["payload_mass"]
        delay = float(alarms[0] - _PUSH[0] * self.duration) if len(alarms) else None
        return {
            "plant": self.arm.name,
            "samples": len(run.steps),
            "tracking_error": float(np.sqrt(np.mean((run.x - self.target(run.t))[:, : run.u.shape[1]] ** 2))),
            "torque_error": float(np.linalg.norm(found.mean - true) / np.linalg.norm(true)),
            "payload": {"mean": float(mass.mean), "std": float(mass.std), "true": _PAYLOAD},
            "push": {"true": self.push, "flagged_after": delay},
            "steps": dict(Counter(step.status for step in run.steps)),
            "message": run.steps[-1].message,
        }

    def summary(self, run: Run) -> str:
        """The outcome in a few lines."""
        data = self.report(run)
        payload, flagged = data["payload"], data["push"]["flagged_after"]
        lines = {
            "steps": ", ".join(f"{count} {status}" for status, count in data["steps"].items()),
            "tracking": f"within {data['tracking_error']:.2g} rad RMS, from the first sample on",
            "torques": f"within {100 * data['torque_error']:.2g}% on another motion",
            "push": f"{self.push:g} N m on the elbow, "
            + ("never flagged" if flagged is None else f"flagged after {flagged:.2g} s"),
            "payload": f"{payload['mean']:.3f} ± {payload['std']:.3f} kg (true {payload['true']:g})",
            "note": data["message"],
        }
        heading = f"{self.arm.name}: {self.controller} on Estimator; {data['samples']} samples in {run.t[-1]:.3g} s"
        return "\n".join([heading, *(f"  {name:<8}  {text}" for name, text in lines.items() if text)])

    def draw(self, run: Run, path: Path) -> None:
        """Save the torques on another motion, the push and the payload as one figure."""
        from matplotlib.figure import Figure

        figure, (t, true, found) = Figure(figsize=(12, 9), layout="constrained"), self._test()
        upper, lower = figure.subfigures(2, height_ratios=[2.6, 1], squeeze=False)[:, 0]
        upper.suptitle(f"{self.arm.name} after {run.t[-1]:.3g} s: its torques on another motion")
        draw_torques(upper, self.arm.structure.joints, t, true, found.mean, found.std, "true")
        felt, weighed = np.transpose(self._felt)[:3], np.reshape(self._weighed, (-1, 3)).T
        panels = (
            ("Outside torque on the elbow (N m)", felt, self._push(felt[0])),
            ("Payload (kg)", weighed, _PAYLOAD + 0 * weighed[0]),
        )
        for ax, (title, (times, mean, std), truth) in zip(lower.subplots(1, 2), panels, strict=True):
            ax.fill_between(times, mean - BAND * std, mean + BAND * std, alpha=0.25, lw=0)
            ax.plot(times, truth, "k--", times, mean, "C0", lw=1)
            size = max(np.abs(truth).max(initial=0.0), 1.0)
            ax.set(
                title=title,
                xlabel="time (s)",
                ylim=(truth.min(initial=0.0) - size / 2, truth.max(initial=0.0) + size / 2),
            )
        save_figure(figure, path)

    def _push(self, t: Array) -> Array:
        return self.push * ((_PUSH[0] * self.duration <= t) & (t < _PUSH[1] * self.duration))

    def _test(self) -> tuple[Array, Array, rt.Gaussian]:
        """The true and the learned torques along sines."""
        t, rates = np.linspace(0.0, 6.0, 600), np.sqrt(1.0 + np.arange(len(self.arm.limits)) / 2)
        angles = np.outer(t, rates) + 2 * rates
        motion = np.sin(angles), rates * np.cos(angles), -(rates**2) * np.sin(angles)
        return t, self.arm.torque(*motion).mean, self.estimator.torque(*motion)


@dataclass
class _Stepper:
    step: Callable[[Array, Array, float], Array]
