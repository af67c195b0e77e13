"""A mechanism's design as a regression on its balance of momentum proposes it."""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr
from scipy.sparse import vstack

from rtmsphs._learners.filter import prior
from rtmsphs._learners.filter.evidence import Evidence, Portable
from rtmsphs._learners.filter.prior import Design
from rtmsphs._plants.actuation import Actuation
from rtmsphs._plants.kinds import momentum
from rtmsphs._plants.kinds.mechanism import BASE, FLOOR, FLOOR_SHARE, Mechanism
from rtmsphs._plants.kinds.parameter import bounds_of
from rtmsphs._types import Array

from ..policy import REGRESSION
from ..tuner import Tuner
from .motion import Motion
from .regression import Inertia, Regression, Rows

_POSES = 40  # At which M is kept positive definite and its determinant is taken.


class Proposal:
    """The regression over every feature, in the untuned design's terms.

    Its common factor is fixed by the mean of M[0, 0] over the data. At an anchor that the plant never visited, features
    would become active only to change that factor. The answer is scaled to the anchor afterwards.
    """

    def __init__(self, tuner: Tuner, motion: Motion) -> None:
        self._tuner, self._motion, setup = tuner, motion, tuner.setup
        assert isinstance(setup.kind, Mechanism)
        self._kind, features = setup.kind, setup.features
        first = prior.first_design(setup, tuner.sizes)
        self._all = replace(first, offsets=0 * first.offsets, kept=np.arange(features.count), weights=features.mean)
        self._basis = prior.basis(setup, self._all)
        self._start, self._unit = prior.moments(setup, self._all)
        self._values = dict(zip(setup.program.names, tuner.sizes.values, strict=True))

        self._mean, slope = (vstack(parts, format="csr") for parts in list(zip(*motion.windows, strict=True))[:2])
        table = prior.features_at(self._basis, motion.X)
        used = np.unique(self._mean.indices)
        poses = used[np.linspace(0, len(used) - 1, min(len(used), _POSES)).astype(int)]
        span = slice(*self._basis.spans[1:3])
        self._at_anchor = -table[poses, 0, span].mean(axis=0)
        table[:, 0, span] += self._at_anchor
        self._poses = table[poses, 0]
        if tuner.live.design.tuned:  # Older evidence and the user's parameters are in the running model's factor.
            self._values[BASE] = tuner.live.curves(motion.X[poses], 0, 1)[:, 0, 0].mean().clip(0.01, 100.0)
        self._by_weights = momentum.by_weights(
            self._kind, self._values, motion.X, table, self._basis.spans, self._mean, slope
        )
        # Which entries of z grow with the common factor and are the regression's to choose.
        names = [setup.program.names[k] for k in setup.free] + ["_"] * len(setup.actuation_names)
        own = [not name.startswith("_") and name not in self._kind.given for name in names]
        self._scaled = np.append(np.ones(features.count, dtype=bool), own)

    def result(self) -> tuple[Design, Portable]:
        """The design, and the regression's evidence as a warm start."""
        tuner, live = self._tuner, self._tuner.live
        actuation = live.actuation
        found = self._regress(actuation)
        names = [tuner.setup.program.names.index(name) for row in self._kind.gains for name in row]
        gains = tuner.setup.features.count + np.flatnonzero(np.isin(tuner.setup.free, names))

        def score(trial: Actuation) -> tuple[float, Actuation]:
            return -found.misfit(self._rows(trial), gains), trial

        if (better := tuner.search_actuation(actuation, score)) != actuation:
            actuation, found = better, self._regress(better)
        z = self._start + found.mean * self._unit
        at_anchor = self._values[BASE] + self._at_anchor @ z[slice(*self._basis.spans[1:3])]
        factor = max(at_anchor, FLOOR_SHARE * found.matrices(found.mean)[:, 0, 0].min())
        design = self._design(found, z / factor, factor, at_anchor / factor).actuated(actuation)

        basis, entries = prior.basis(tuner.setup, design), tuner.setup.entries(design.kept)
        rows = found.evidence(entries).rows * (np.where(self._scaled, factor, 1.0) / self._unit)[entries]
        rows[:, : len(design.kept)] *= basis.scale[0] / self._basis.scale[0, design.kept]
        rows = qr(rows, mode="r", check_finite=False)[0][: len(entries)]
        start = Evidence(rows, rows @ prior.moments(tuner.setup, design)[0])
        return design, Portable(start, basis, tuner.seen.support)

    def _rows(self, actuation: Actuation) -> Rows:
        setup, motion, (rows, rest) = self._tuner.setup, self._motion, self._by_weights
        by_all = momentum.by_parameters(self._kind, self._values, motion.X, motion.inputs(actuation), self._mean)
        rest = rest + rows @ self._all.weights + by_all @ self._tuner.sizes.values
        rows = np.concatenate(
            [rows, by_all[..., setup.free], np.zeros((*rest.shape, len(setup.actuation_names)))], axis=2
        )
        level = np.repeat(np.arange(len(motion.windows)), [w.mean.shape[0] for w in motion.windows])
        return Rows(rows * self._unit, rest, level, np.array([w.noise for w in motion.windows]))

    def _regress(self, actuation: Actuation) -> Regression:
        setup, archive, features = self._tuner.setup, self._tuner.archive, self._tuner.setup.features
        others = len(self._unit) - features.count
        entries = np.array([(0, 0), *self._kind.entries])
        in_inertia = (features.function > 0) & (features.function < len(entries))
        inertia = Inertia(
            np.pad(self._poses * in_inertia, [(0, 0), (0, others)]),
            np.pad(entries[features.function * in_inertia], [(0, others), (0, 0)]),
            self._kind.usual_inertia(self._levels(self._start), self._values[BASE]),
        )
        older = archive.into(self._basis) if archive else Evidence.none(len(self._unit))
        older = Evidence(older.rows * self._unit, older.targets - older.rows @ self._start)
        hidden = [members[0].startswith("_") for members in self._kind.groups]
        rarity = np.concatenate([features.rarity, np.where(hidden, 0.0, REGRESSION.parameter_rarity), [0.0]])
        return Regression(self._rows(actuation), inertia, older, setup.weight, rarity).solve()

    def _levels(self, z: Array) -> Array:
        """Each learned function at the poses, (functions, poses)."""
        return np.add.reduceat(self._poses * z[: self._poses.shape[1]], self._basis.spans[:-1], axis=1).T

    def _design(self, found: Regression, z: Array, factor: float, base: float) -> Design:
        """The prior centres on the regression's answer, so that what the data leave open stays as sparse as it is.

        An active group is as wide as it is large, and a pruned one as wide as the data could have missed. The likeliest
        of those stay in the filter: they widen its error bars where the plant has not been, and learn once it goes.
        """
        setup, tuner, features = self._tuner.setup, self._tuner, self._tuner.setup.features
        count, group = features.count, setup.weight
        levels = self._levels(z)
        usual = np.where(self._kind.levels(tuner.seen) != 0, levels.mean(axis=1), 0.0)
        sizes = prior.scales(setup, tuner.seen, tuner.planes, usual)
        values, bounds = sizes.values, np.array([bounds_of(p) for p in setup.parameters])[setup.free].T
        own, values[setup.program.names.index(BASE)] = self._scaled[count : count + len(setup.free)], base
        values[setup.free[own]] = z[count : count + len(setup.free)].clip(*bounds)[own]
        pivots = np.linalg.cholesky(found.matrices(found.mean)).diagonal(axis1=1, axis2=2) ** 2
        for i, least in enumerate(pivots.min(axis=0)):
            values[setup.program.names.index(f"{FLOOR}{i}")] = FLOOR_SHARE * least / factor

        # How much larger each group's untuned deviation is, now that the inertias are known.
        growth = np.concatenate(
            [sizes.deviations / tuner.sizes.deviations, (sizes.widths / tuner.sizes.widths)[setup.free]]
        )
        members = np.maximum(np.bincount(group, minlength=setup.weights + 1), 1)
        growth = np.bincount(group[: len(growth)], (growth * factor) ** 2, setup.weights + 1) / members + 1e-300
        (s, q, _), rarity = found.support(), found.rarity
        unexplored = np.exp(-2 * rarity) / (s * growth + 1.0)
        variance = np.where(rarity > 0, np.maximum(found.variance * (1 + 2 * rarity) / growth, unexplored), 1.0)
        odds = np.where(found.variance > 0, np.inf, 0.5 * (q * growth / (s * growth + 1) + np.log(unexplored)) - rarity)
        parts = len(features.part_size)
        order = np.lexsort((-variance[:parts], -odds[:parts]))
        order = order[features.reserve[order] | (odds[order] == np.inf)]
        fits = (np.cumsum(members[order]) <= features.most) | (odds[order] == np.inf)
        kept = np.flatnonzero(np.isin(features.part, order[fits]))

        offsets = self._all.offsets.copy()
        offsets[: setup.weights] = 0.5 * np.log(variance[:-1])
        weights = factor * z[kept] / np.sqrt(variance * growth)[group[kept]]
        return replace(self._all, scales=sizes, offsets=offsets, kept=kept, weights=weights, unresolved=0.0)
