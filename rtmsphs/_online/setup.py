"""An estimator's options, checked and reduced to plain data that another process can use."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._kernels.layout import MEASURED
from .._mechanical import CALIBRATION, Mechanical
from .._model import Hyper
from .._structure import Structure
from .features import Features
from .program import Program

DELAY = "input_delay"


class Setup:
    """What never changes over an estimator's life. z's head is [w, the free parameters, a learned delay]."""

    def __init__(
        self,
        structure: Structure,
        inputs: str,
        anchors: _checks.Anchors | None,
        noise: ArrayLike | None,
        hyper: Hyper | None,
        tuning: str,
        forgetting: float | None,
        input_delay: float | str,
    ) -> None:
        if not isinstance(structure, Structure):
            raise ValueError(
                f"{structure!r} is no Structure. Build one with Structure(J, R, G) or Structure.mechanical()."
            )
        self.states, self.inputs, self.learned = structure.states, structure.inputs, structure._learned
        self.mechanical = isinstance(structure, Mechanical)
        self.angles = np.isin(np.arange(self.states), structure.angles)
        self.features = Features(self.angles[: self.learned], self.mechanical)
        self.held = _checks.choice("inputs", inputs, ("held", "sampled")) == "held"
        self.tuning = _checks.choice("tuning", tuning, ("inline", "background", "off"))
        self.anchor_states, self.anchor_energies = _checks.anchor_arrays(structure, anchors)

        if hyper is not None and not isinstance(hyper, Hyper):
            raise ValueError(f"hyper = {hyper!r} is not usable. Give Hyper(lengthscales, signal, noise).")
        if hyper is None and tuning == "off":
            hyper = Hyper(1.0, 1.0, 0.05)
        if hyper is not None:
            scales = hyper.lengthscales
            scales = scales if scales.shape == (self.learned,) else _checks.per_state(structure, "lengthscales", scales)
            sensors, process = (
                _checks.per_state(structure, name, getattr(hyper, name)) for name in ("noise", "process")
            )
            hyper = Hyper(scales[: self.learned], hyper.signal, sensors, process)
        self.hyper = hyper
        self.noise = None if noise is None else _checks.per_state(structure, "noise", noise)
        if self.noise is not None and not np.all((self.noise > 0) & np.isfinite(self.noise)):
            raise ValueError(f"noise = {noise!r} is not usable. Give each sensor's standard deviation, above zero.")

        if forgetting is not None and not (isinstance(forgetting, Real) and float(forgetting) > 0):
            raise ValueError(f"forgetting = {forgetting!r} is not usable. Give a positive time constant, in t's unit.")
        self.forgetting = math.inf if forgetting is None else float(forgetting)
        self.learn_delay = isinstance(input_delay, str) and input_delay == "learn"
        if not self.learn_delay and not (isinstance(input_delay, Real) and 0 <= float(input_delay) < math.inf):
            raise ValueError(f"input_delay = {input_delay!r} is not usable. Give a time of 0 or more, or 'learn'.")
        self.delay = 0.0 if self.learn_delay else float(input_delay)
        if (self.learn_delay or self.delay) and not self.inputs:
            raise ValueError("input_delay needs an input, and the structure has none. Leave it out, or give a G.")
        if self.learn_delay and DELAY in structure.params:
            raise ValueError(f"The name {DELAY!r} is taken by the learned delay. Rename that parameter.")

        self.program = Program(structure, self.anchor_states[0])
        self.parameters = list(structure._parameters.values())
        self.given = set(structure._given) if isinstance(structure, Mechanical) else set(structure.params)
        names = self.program.names
        # Each velocity sensor's unit, zero and lag. Like a part of H, these stay put unless the data ask for them.
        axes = range(self.learned * self.mechanical)
        self.calibration = np.array([[names.index(f"{stem}{i}") for i in axes] for stem in CALIBRATION], dtype=np.int64)
        self.free = np.union1d(np.flatnonzero([p.std != 0 for p in self.parameters]), self.calibration)
        self.weights = len(self.features.part_size) + 3 * self.mechanical  # How many of a design's offsets are weights.
        # Which weight scales each entry of z's head, if any: the last stands for none.
        self.weight = np.append(self.features.part, np.full(len(self.free) + self.learn_delay, self.weights))
        for kind, indices in enumerate(self.calibration):
            self.weight[self.features.count + np.searchsorted(self.free, indices)] = self.weights - 3 + kind
        self.lags = np.zeros(self.states)  # Where in z each sensor's lag is, or 0 for none.
        self.lags[self.learned :] = self.features.count + np.searchsorted(self.free, self.calibration[2])
        self.head = self.features.count + len(self.free) + self.learn_delay
        self.planes = MEASURED + self.states + self.inputs  # Where a row's tangent planes start.
        self.width = self.planes + self.program.width
        # A replay costs head² a sample, so large models keep fewer samples and retune less often.
        self.economy = max(1.0, self.head / 80.0) ** 2
        self.fewest = int(8 * self.economy)  # With fewer samples there is nothing to choose a design by.
        self.block = int(max(2048, min(12288 / self.economy, 2**21 / self.width)))

    def options(self) -> dict[str, Any]:
        """The estimator's arguments, as plain data."""
        return {
            "inputs": "held" if self.held else "sampled",
            "anchors": [list(pair) for pair in zip(self.anchor_states, self.anchor_energies.tolist(), strict=True)],
            "noise": self.noise,
            "hyper": self.hyper and dict(vars(self.hyper)),
            "tuning": self.tuning,
            "forgetting": self.forgetting if math.isfinite(self.forgetting) else None,
            "input_delay": "learn" if self.learn_delay else self.delay,
        }
