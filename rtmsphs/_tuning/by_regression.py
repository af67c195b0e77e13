"""The search for a design where dx/dt is not linear in the weights.

A filter that starts from the prior will not find such a model. A batch regression does: it says which features are
alive, how large they are, and where to linearise. The replay then adds what the regression lacks: the true states,
noise in what it took as exact, and error bars.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import vstack

from .._filter import prior
from .._filter.evidence import Evidence, Portable, posterior
from .._filter.filter import Filter
from .._filter.prior import Design
from .._kernels.measure import SETTLED
from .._kinds import momentum
from .._kinds.mechanism import FLOOR, FLOOR_SHARE, Mechanism
from .._types import Array
from .motion import Motion
from .regression import Inertia, Regression, Rows
from .tuner import Fit, Tuner

_POSES = 40  # At which M is kept positive definite and its determinant is taken.
_PARAMETER_RARITY = 0.15
_NOISE_GROWTH = 1.5  # The noise is chosen again once the samples have grown by this factor.
_NOISE_STEPS = 4
_HISS = 6.0  # Noise alone spreads over at most so many of its deviations.
_CONFIRMED = 2.5  # Standard deviations from zero at which the filter confirms a feature.
_STILL = 0.1  # The share of its present speed under which a joint counts as having stood still.


def by_regression(tuner: Tuner) -> Fit | None:
    """None while the plant has only just begun to move, or if the samples are too sparse for windows."""
    live, setup, seen = tuner.live, tuner.setup, tuner.seen
    if tuner.archived and np.any((tuner.archived.spread < _STILL * seen.spread)[setup.kind.dof :]):
        tuner.archive = None  # A joint stood still then, so those rows were linearised about no model of it.
    motion = Motion(setup, tuner.scored.ordered, seen)
    if motion.windows:
        design, known = _Search(tuner, motion).result()
        design = replace(design, frequency=tuner.frequency(Filter(setup, design).start()))
    elif live.design.tuned:
        design, known = live.design, tuner.portable(live, live.evidence())
    elif live.count > SETTLED and np.all((seen.spread < _HISS * seen.noise)[seen.measured > 0]):
        # At rest a filter would fit a mechanism to the noise. So much process noise leaves the model at its prior.
        design = prior.first_design(setup, tuner.sizes)
        return tuner.replay(replace(design, process=seen.spread / np.sqrt(SETTLED * seen.step)), None)
    else:
        return None
    running = live.design if live.design.tuned else design
    design = replace(design, noise=running.noise, redundancy=running.redundancy, process=running.process)
    if live.count < _NOISE_GROWTH * running.tuned and not live.is_surprised():
        return _confirmed(tuner, replace(design, tuned=running.tuned), known)
    if setup.noise is None:
        # While the model was poor, process noise may have taken over a sensor's, and no small step would undo that.
        design = replace(design, noise=np.maximum(design.noise, seen.noise))
    selection = tuner.thinned((design.delay, design.lag))
    for _ in range(_NOISE_STEPS):
        design, moved = tuner.choose_noise(design, known, selection)
        if moved < 2.0:
            break
    return _confirmed(tuner, design, known)


def _confirmed(tuner: Tuner, design: Design, known: Portable) -> Fit:
    """The replay, without the features that are unsafe beyond the data and that only the regression's bias asked for."""
    fit, features = tuner.replay(design, known), tuner.setup.features
    mean, factor, _ = posterior(*prior.moments(tuner.setup, design), fit.evidence)
    plain = (mean**2 > _CONFIRMED**2 * (factor**2).sum(axis=0))[: len(design.kept)]
    keep = plain | features.reserve[features.part[design.kept]]
    if keep.all():
        return fit
    fewer = replace(design, kept=design.kept[keep], weights=design.weights[keep])
    return tuner.replay(fewer, tuner.portable(fit.filter, fit.evidence))


class _Search:
    """The regression over every feature, in the untuned design's terms."""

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
        self._by_weights = momentum.by_weights(
            self._kind, self._values, motion.X, table, self._basis.spans, self._mean, slope
        )
        used = np.unique(self._mean.indices)
        self._poses = table[used[np.linspace(0, len(used) - 1, min(len(used), _POSES)).astype(int)], 0]

    def result(self) -> tuple[Design, Portable]:
        """The design, and the regression's evidence as a head start."""
        tuner, live = self._tuner, self._tuner.live
        timing = live.delay, live.lag
        found = self._regress(timing)
        gains = [tuner.setup.program.names.index(name) for row in self._kind.gains for name in row]
        gains = tuner.setup.features.count + np.flatnonzero(np.isin(tuner.setup.free, gains))

        def score(trial: Array) -> tuple[float, ...]:
            return -found.misfit(self._rows((trial[0], trial[1])), gains), *trial

        if (better := tuner.search_timing(replace(self._all, delay=timing[0], lag=timing[1]), score)) != timing:
            timing, found = better, self._regress(better)
        design = replace(self._design(found), delay=timing[0], lag=timing[1])

        basis, entries = prior.basis(tuner.setup, design), tuner.setup.entries(design.kept)
        rows = found.evidence(entries).rows / self._unit[entries]
        rows[:, : len(design.kept)] *= basis.scale[0] / self._basis.scale[0, design.kept]
        rows = np.linalg.qr(rows, mode="r")
        start = Evidence(rows, rows @ prior.moments(tuner.setup, design)[0])
        return design, Portable(start, basis, tuner.seen.support)

    def _rows(self, timing: tuple[float, float]) -> Rows:
        setup, motion, (rows, rest) = self._tuner.setup, self._motion, self._by_weights
        by_all = momentum.by_parameters(self._kind, self._values, motion.X, motion.inputs(timing), self._mean)
        rest = rest + rows @ self._all.weights + by_all @ self._tuner.sizes.values
        rows = np.concatenate([rows, by_all[..., setup.free], np.zeros((*rest.shape, len(setup.timings)))], axis=2)
        level = np.repeat(np.arange(len(motion.windows)), [w.mean.shape[0] for w in motion.windows])
        return Rows(rows * self._unit, rest, level, np.array([w.noise for w in motion.windows]))

    def _regress(self, timing: tuple[float, float]) -> Regression:
        setup, archive, features = self._tuner.setup, self._tuner.archive, self._tuner.setup.features
        others = len(self._unit) - features.count
        entries = np.array([(0, 0), *self._kind.entries])
        in_inertia = (features.function > 0) & (features.function < len(entries))
        inertia = Inertia(
            np.pad(self._poses * in_inertia, [(0, 0), (0, others)]),
            np.pad(entries[features.function * in_inertia], [(0, others), (0, 0)]),
            self._kind.usual_inertia(self._levels(self._start)),
        )
        older = archive.into(self._basis) if archive else Evidence.none(len(self._unit))
        older = Evidence(older.rows * self._unit, older.targets - older.rows @ self._start)
        hidden = [members[0].startswith("_") for members in self._kind.groups]
        rarity = np.concatenate([features.rarity, np.where(hidden, 0.0, _PARAMETER_RARITY), [0.0]])
        return Regression(self._rows(timing), inertia, older, setup.weight, rarity).solve()

    def _levels(self, z: Array) -> Array:
        """Each learned function at the poses, (functions, poses)."""
        return np.add.reduceat(self._poses * z[: self._poses.shape[1]], self._basis.spans[:-1], axis=1).T

    def _design(self, found: Regression) -> Design:
        """The prior centres on the regression's answer, so that what the data leave open stays as sparse as it is.

        A live group is as wide as it is large. A dead one is as wide as the data could have missed, and the likeliest
        of them stay in the filter: they widen its error bars where the plant has not been, and learn once it goes there.
        """
        setup, tuner, features = self._tuner.setup, self._tuner, self._tuner.setup.features
        z, count, group = self._start + found.mean * self._unit, features.count, setup.weight
        levels = self._levels(z)
        usual = np.where(self._kind.levels(tuner.seen) != 0, levels.mean(axis=1), 0.0)
        sizes = prior.scales(setup, tuner.seen, tuner.planes, usual)
        values, bounds = sizes.values, np.array([p._bounds for p in setup.parameters])[setup.free].T
        own = np.isin(setup.free, [setup.program.names.index(name) for name in self._kind.given], invert=True)
        values[setup.free[own]] = z[count : count + len(setup.free)].clip(*bounds)[own]
        pivots = np.linalg.cholesky(found.matrices(found.mean)).diagonal(axis1=1, axis2=2) ** 2
        for i, least in enumerate(pivots.min(axis=0)):
            values[setup.program.names.index(f"{FLOOR}{i}")] = FLOOR_SHARE * least

        # How much larger each group's untuned deviation is, now that the inertias are known.
        growth = np.concatenate(
            [sizes.deviations / tuner.sizes.deviations, (sizes.widths / tuner.sizes.widths)[setup.free]]
        )
        members = np.maximum(np.bincount(group, minlength=setup.weights + 1), 1)
        growth = np.bincount(group[: len(growth)], growth**2, setup.weights + 1) / members + 1e-300
        (s, q, _), rarity = found.support(), found.rarity
        doubt = np.exp(-2 * rarity) / (s * growth + 1.0)
        variance = np.where(rarity > 0, np.maximum(found.variance * (1 + 2 * rarity) / growth, doubt), 1.0)
        odds = np.where(found.variance > 0, np.inf, 0.5 * (q * growth / (s * growth + 1) + np.log(doubt)) - rarity)
        parts = len(features.part_size)
        order = np.lexsort((-variance[:parts], -odds[:parts]))
        order = order[features.reserve[order] | (odds[order] == np.inf)]
        fits = (np.cumsum(members[order]) <= features.most) | (odds[order] == np.inf)
        kept = np.flatnonzero(np.isin(features.part, order[fits]))

        offsets = self._all.offsets.copy()
        offsets[: setup.weights] = 0.5 * np.log(variance[:-1])
        weights = z[kept] / np.sqrt(variance * growth)[group[kept]]
        return replace(self._all, scales=sizes, offsets=offsets, kept=kept, weights=weights, unresolved=0.0)
