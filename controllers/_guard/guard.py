"""The one guard on every controller's output."""

import math
from collections.abc import Sequence

import numpy as np

from rtmsphs import Local, Structure
from rtmsphs._plants.kinds.arm import Arm
from rtmsphs._plants.structure import kind_of
from rtmsphs._types import Array

from .._barriers import Barrier, bounding_box, is_bound
from .._local import likely_period
from .._target import velocity_pairs
from .._view import ModelView
from .arm import ArmGuard
from .senses import Senses
from .stop import Stop
from .thresholds import BLIND


def efforts(structure: Structure) -> Array | float:
    """The most that each input can be, by the structure's description."""
    kind = kind_of(structure)
    return kind.tree.limits("effort") if isinstance(kind, Arm) else math.inf


class Guard:
    """`senses` judge the state, and `stop` is under way. `arm` keeps an arm's bounds, and leaves the QP the `faces`."""

    def __init__(self, view: ModelView, faces: Sequence[Barrier], limits: Array, window: Array) -> None:
        structure, kind = view.model.structure, kind_of(view.model.structure)
        self.pairs, self._is_mechanism = velocity_pairs(structure), structure.dof is not None
        self._angles = np.array(structure.angles, dtype=np.int64)
        self.arm = ArmGuard(kind, list(filter(is_bound, faces)), limits, window) if isinstance(kind, Arm) else None
        self.faces = tuple(face for face in faces if not (self.arm and is_bound(face)))
        self._box = self.arm.box if self.arm else bounding_box(faces, structure.states)
        self.stop: Stop | None = None
        self.watch(view)

    def watch(self, view: ModelView) -> None:
        """Take another model of the same plant."""
        self._view, self.senses = view, Senses(view, self.pairs)

    def restart(self) -> None:
        """Begin again, as the clock has."""
        self.senses.restart()
        self.stop = None

    def check_holds(self, x: Array, goal: Array | None) -> None:
        """Refuse an arm that the motors could not hold at x. Untested masses of a URDF answer for the goal too."""
        view, poses = self._view, {"where it is": x}
        assert self.arm
        if goal is not None and self.arm.has_masses and view.surveyor and not view.surveyor._is_tested():
            poses["at its target"] = np.clip(np.where(np.isnan(goal), x, goal), *self._box)
        for where, pose in poses.items():
            self.arm.check_holds(view.mean_at(pose * (np.arange(len(x)) < len(x) // 2)), where)

    def feel(self, x: Array, t: float, authority: Array, period: float) -> None:
        """Follow an outside force."""
        view = self._view
        self.senses.feel(view.follow_load(x, t, period), authority)
        if self.arm and view.sensing:
            cancelled = view.load.force if view.load else None
            self.arm.expect(view.sensing.force.mean - (0.0 if cancelled is None else cancelled))

    def stopping(self, x: Array, t: float, unseen: Array, authority: Array, period: float) -> Array | None:
        """The state that stands in for x while the plant is being stopped, or None if there is none to go on from."""
        if self.stop is None:
            senses, q = self.senses, self.pairs[0]
            start = x.copy() if senses.good is None else np.where(unseen, senses.good, x)
            if not (np.isfinite(start).all() and _is_finite(local := self._view.mean_at(start))):
                return None
            if (since := t - senses.good_time) > 0 and period > 0:
                start[q] += unseen[q] * local.mean[1 + len(x) + q] * min(since, BLIND.coasting * period)
            self.stop = self._stop(start, t, local, authority, period)
        return self.stop.state(x, t, unseen)

    def hold(self, x: Array, local: Local, authority: Array, period: float) -> Array | None:
        """The input of the stop under way, or else of one that would begin at x. None if the model is not finite."""
        if not _is_finite(local):
            return None
        u = (self.stop or self._stop(x, 0.0, local, authority, period)).command(x, local, self._angles)
        return u if np.isfinite(u).all() else None

    def _stop(self, x: Array, t: float, local: Local, authority: Array, period: float) -> Stop:
        period = period if period > 0 else likely_period(local)
        return Stop(x, t, local, self.pairs, self._is_mechanism, authority, period, self._box)


def _is_finite(local: Local) -> bool:
    return math.isfinite(local.mean.sum() + local.hessian.sum() + local.jacobian.sum())
