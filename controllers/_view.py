"""A model as a controller sees it: the optional protocols that it has, and the outside force to cancel."""

import numpy as np

from rtmsphs import Frozen, Local, Model, System
from rtmsphs._plants.frozen import frozen_of
from rtmsphs._types import Array

from ._arguments import usable
from ._dead_band import DeadBand
from ._kernels.law import UNHURRIED
from ._load import Load
from ._local import force_weights, natural_rate
from ._models import Banded, Costly, InputRecorder, Learner, Paced, Parametric, Sensing, Sighted, Slow, Surveyor


class ModelView:
    """Holds the model under the name of each protocol that it has, and None under the others.

    That is decided once, since a check against a protocol takes longer than a whole step. `unforced` is the model to
    steer by, and `plant` is that under the outside force that is being cancelled.
    """

    def __init__(self, model: Model) -> None:
        self.model = self.unforced = self.plant = model
        self.load: Load | None = None
        self.banded = model if isinstance(model, Banded) else None
        self.costly = model if isinstance(model, Costly) and model._is_costly else None
        self.learner = model if isinstance(model, Learner) else None
        self.sensing = model if isinstance(model, Sensing) else None
        self.sighted = model if isinstance(model, Sighted) else None
        self.slow = model if isinstance(model, Slow) else None
        self.surveyor = model if isinstance(model, Surveyor) else None
        self._paced = model if isinstance(model, Paced) else None
        self._recorder = model if isinstance(model, InputRecorder) else None
        self.knows_ports = bool(model.structure.joints)  # An arm would fall while it probed.
        # A known plant never changes, and takes long to freeze.
        self._fixed = frozen_of(model) if self.slow is not None and isinstance(model, System) else None
        self._has_samples = False
        self._zero_cov = np.zeros((model.structure.states,) * 2)
        self.follow_payload()

    def frozen(self) -> Frozen:
        """The mean of `plant`."""
        return self._fixed or frozen_of(self.plant)

    def mean_at(self, x: Array) -> Local:
        """`plant` at the state x, without its covariance if that takes long."""
        if self.costly is None:
            return self.plant.linearize(x)
        return self.costly._linearize_mean(x, self.load.force if self.load else None)

    def is_paced(self) -> bool:
        """Whether the loop is known to run by the clock."""
        return self._paced is not None and self._paced._is_paced()

    def may_be_slow(self) -> bool:
        """Whether the actuator has a delay or a lag, or may come to: one that is to be learned starts at zero."""
        if self.slow is None:
            return False
        if self.slow.input_delay or self.slow.input_lag:
            return True
        return isinstance(self.model, Parametric) and bool({"input_delay", "input_lag"} & set(self.model.params))

    def state_cov(self) -> Array:
        """The covariance of the state's estimate, or zero if there is no estimate."""
        if (learner := self.learner) is None:
            return self._zero_cov
        self._has_samples = self._has_samples or learner.samples > 0
        return learner.state.cov if self._has_samples else self._zero_cov

    def last_command(self, t: float) -> Array | None:
        """The command that really held up to the time t, if the model was told. It need not be this controller's."""
        last = None if self._recorder is None else self._recorder.last_input
        return last[1] if last is not None and last[0] == t and usable(last[1]) else None

    def last_acting(self, t: float, band: DeadBand) -> Array | None:
        """What the dead band left of `last_command`."""
        return None if (command := self.last_command(t)) is None else band.apply(command)

    def follow_load(self, x: Array, t: float, period: float) -> Local | None:
        """Follow an outside force, and put `plant` under it while it is steady. Return the model at x if one acts."""
        sensing = self.sensing
        if sensing is None or not sensing.disturbed:
            self.drop_load()
            return None
        force = sensing.force.mean
        local = self.model.linearize(x) if self.costly is None else self.costly._linearize_mean(x, None)
        self.load = load = self.load or Load(force, t)
        if period > 0:
            rate = max(natural_rate(local, period), UNHURRIED / period)
            load.update(force, force_weights(local, len(force)), t, rate)
        self.plant = self.model if load.force is None else sensing._under(load.force)
        return local

    def limit_load(self, axes: Array, force: Array) -> None:
        """On these axes, cancel this force in place of the one that was found."""
        if self.sensing and self.load and self.load.force is not None:
            self.load.force = np.where(axes, force, self.load.force)
            self.plant = self.sensing._under(self.load.force)

    def follow_payload(self) -> None:
        """Keep a payload's inertia out of `unforced` and `plant` until it has been tested."""
        self.unforced = self.model
        if self.costly and self.sensing and self.costly._is_weighing():
            self.unforced = self.sensing._under(np.zeros(self.model.structure.inputs))
        if self.load is None or self.load.force is None:
            self.plant = self.unforced

    def drop_load(self) -> None:
        """Cancel no force."""
        self.load, self.plant = None, self.model
