"""The review of an arm's model by its torques, on samples that it had not learned from, beside the URDF's own."""

import os
from typing import Any

import numpy as np

from rtmsphs._display.text import plain
from rtmsphs._display.torques import draw_torques
from rtmsphs._findings import Health
from rtmsphs._plants.actuation import NAMES as ACTUATION
from rtmsphs._plants.actuator import actuation_of
from rtmsphs._saving.figures import save_figure
from rtmsphs.logs._blocks import Recorded

from .filtering import checked_cutoff, smoothed
from .internals import arm_of, stated_torques
from .score import Score
from .session import Session
from .text import number, side_by_side


class TorqueReview:
    """Without a test log, the end of the log is predicted by the model as it was before that."""

    def __init__(self, session: Session, test: Recorded | None, cutoff: float | None) -> None:
        if test:
            model, log, self._name = session.estimator, test.log, test.name
        else:
            model, log = session.earlier, session.recent[-max(session.held_out, 1) :]
            part = "quarter" if 4 * session.held_out >= session.samples else f"{session.held_out:,} samples"
            self._name = f"the log's last {part} (held out)"
        self._arm, self._params = arm_of(model.structure), session.estimator.params
        self._cutoff = checked_cutoff(cutoff, log.t)
        self._motion = motion = smoothed(log, self._arm.rotary, self._cutoff, actuation_of(model))
        self._score = None
        if len(motion.t):
            predicted = model.torque(motion.q, motion.v, motion.a)
            self._mean, self._std = predicted.mean, predicted.std
            self._score = Score.of(self._mean - motion.u, motion.u, self._std)
            if (stated := stated_torques(model, np.hstack([motion.q, motion.v, motion.a]))) is not None:
                self._score = self._score.beside(Score.of(stated - motion.u, motion.u))

    def judged(self, health: Health) -> Health:
        """The estimator tests an arm's torques itself."""
        return health

    def data(self) -> dict[str, Any]:
        """Lists have one entry for each of `joints`."""
        found = self._score
        test = found and {
            "on": self._name,
            "cutoff": self._cutoff,
            "torque": found.unchanged,
            "error": found.error,
            "relative_error": self._relative(found, found.error),
            "relative_error_urdf": self._relative(found, found.baseline),
            "covered": found.covered.mean(),
        }
        return {"joints": self._arm.tree.names, "test": test}

    def lines(self) -> list[str]:
        """Each joint's error and motor, and the error of them all."""
        joints, found = self._arm.tree.names, self._score
        columns = [["Joint", *joints]]
        if found:
            columns += [["Torque", *map(number, found.unchanged)], ["Error", *map(number, found.error)]]
        for title in "Rotor", "Damping", "Coulomb":
            values = (self._params[f"{title.lower()}_{joint}"] for joint in joints)
            columns.append([title, *(f"{value.mean:.3g} ± {value.std:.2g}" for value in values)])
        learned = {name: value for name, value in self._params.items() if name in ACTUATION}
        actuator = [f"{name} = {value.mean:.3g} ± {value.std:.2g}" for name, value in learned.items()]
        lines = [*side_by_side(columns), *actuator, ""]
        if not found or not np.isfinite(error := self._relative(found, found.error)):
            return [*lines, f"No stretch of {self._name} is long enough for a test at {self._cutoff:.3g} Hz."]
        covered = found.covered.mean()
        lines += [
            f"Torque and error are RMS values on {self._name}, filtered at {self._cutoff:.3g} Hz. Units are SI.",
            f"There the model misses by {error:.1%}, and {covered:.0%} of the torques lie in its 95% band.",
        ]
        if np.isfinite(stated := self._relative(found, found.baseline)):
            lines.append(f"The URDF as it was given misses by {stated:.1%}.")
        return lines

    def draw(self, path: str | os.PathLike[str]) -> bool:
        """The measured and the predicted torque of each joint, if there was a test."""
        from matplotlib.figure import Figure

        if not self._score:
            return False
        joints, label = self._arm.tree.names, f"measured, filtered at {self._cutoff:.3g} Hz"
        figure = Figure(figsize=(12, 2.2 + 0.95 * max(len(joints), 3)), layout="constrained")
        figure.suptitle(plain(f"Torques on {self._name}"), parse_math=False)
        draw_torques(figure, joints, self._motion.t, self._motion.u, self._mean, self._std, label)
        save_figure(figure, path)
        return True

    def _relative(self, found: Score, errors: np.ndarray) -> float:
        """The norm of the errors over that of the torques. A slide's force counts by a lever of the arm's size."""
        size = np.linalg.norm(found.unchanged * self._arm.radians) or np.nan
        return float(np.linalg.norm(errors * self._arm.radians) / size)
