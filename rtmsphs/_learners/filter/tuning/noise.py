"""Choosing each sensor's noise and each state's process noise by Fisher scoring of the filter's prediction errors."""

from dataclasses import replace

import numpy as np

from rtmsphs._kernels.layout import DETAIL, FLAGS, OUTLIER, RESTARTED, TIME, WINDOW
from rtmsphs._kernels.measure import GATE
from rtmsphs._kernels.sensitivity import follow
from rtmsphs._plants.kinds.scales import Survey
from rtmsphs._types import Array

from ..filter import Filter
from ..prior import Design
from ..setup import Setup
from .policy import NOISE
from .samples.thinning import Thinned, prompt


def score_noise(begun: Filter, selection: Thinned) -> tuple[Design, float]:
    """One Newton step on the variances of a started filter's design. Also return its size, in standard errors.

    The filter is used up.
    """
    setup, design = begun.setup, begun.design
    n, survey, (rows, stride, count) = setup.states, design.scales.survey, selection
    if stride > 1:
        prompt(begun)
    variances = np.concatenate([design.noise, design.process]) ** 2
    # Each variance is counted in units of 2% of itself. A walk's unit is at least the one whose drift over the whole
    # run equals the error of the mean of a sensor's readings, so that a walk of 0 can grow.
    coarseness = np.min(np.where(survey.measured > 0, design.noise / survey.spread, 1.0))
    sensors = np.where(survey.measured > 0, design.noise, coarseness * survey.spread)
    faint = sensors**2 / (count**2 * stride * survey.step)
    units = np.maximum(0.02 * variances, np.append(np.zeros(n), faint))
    walks = survey.moving * setup.kind.trust(survey.measured) * (not setup.kind.keeps_process)
    tuned = np.concatenate([survey.measured * (setup.noise is None), walks]) > 0

    begun.arrays.sensors["noise"], begun.arrays.sensors["process"] = variances.reshape(2, n)
    scores, by_spread, by_score = innovations(begun, rows)
    by_spread, by_score = (by_spread * units * tuned).T, (by_score * units * tuned).T
    gradient = 0.5 * by_spread @ (scores**2 - 1.0) - by_score @ scores
    information = 0.5 * by_spread @ by_spread.T + by_score @ by_score.T

    now = variances / units
    # A walk's prior is all but flat, and only keeps the step finite where the data say nothing.
    std = np.concatenate([NOISE.prior * now[:n], 1e3 * (now[n:] + NOISE.established)])
    gradient[:n] -= 2 * np.log(design.noise / survey.noise) * now[:n] / std[:n] ** 2
    information += np.diag(std**-2.0)
    target, errors = _newton_step(now, gradient, information, tuned)
    noise, process = np.sqrt(target * units).reshape(2, n)
    noise = np.where(tuned[:n], noise.clip(*noise_range(setup, survey, stride, process)), design.noise)
    moved = np.abs(np.concatenate([noise, process]) ** 2 / units - now) / np.maximum(errors, NOISE.same * now)
    # An error that neighbouring samples do not show is shared by a whole stride of them, and they must count as one.
    shared = tuned[:n] * np.maximum(1.0 - NOISE.coloured * (survey.noise / noise) ** 2, 0.0)
    return replace(design, noise=noise, process=process, redundancy=1.0 + shared * (stride - 1)), float(moved.max())


def noise_range(setup: Setup, survey: Survey, stride: int, process: Array) -> tuple[Array, Array]:
    """The least and the most noise that each sensor may have, given what differences of its samples show.

    White noise cannot much exceed that, and only thinning reveals any other kind. Over a long stride process noise
    hides a sensor's, but then the sampling is so fine that the differences hold little else, and can be a floor.
    """
    floor = setup.kind.noise_floor * survey.noise * (stride > 2 and process.any())
    ceiling = np.maximum(NOISE.most_white * survey.noise, NOISE.most_coloured * survey.spread * (stride > 1))
    return np.maximum(survey.finest_noise, floor), ceiling


def innovations(begun: Filter, rows: Array) -> tuple[Array, Array, Array]:
    """Take the rows. Return the innovations that are fit to score (K,), each over its deviation.

    Also return the slopes (K, 2n) to the variances of their log-variances, and of their values over their deviations.
    The estimating equation has a mean of zero for any slopes that rest on the past alone, so these need not be exact.
    """
    n, width = begun.setup.states, begun.record.shape[1]
    table = np.empty((len(rows), width + (1 + WINDOW) * n * n))
    begun.resume(rows, len(rows), table)
    scores, spreads = table[:, DETAIL : DETAIL + n], table[:, DETAIL + n : DETAIL + 2 * n]
    flags = table[:, FLAGS].astype(np.int64)
    # Spikes come alone. Large innovations in a row mean that the variances are too small, and must count.
    flagged = (flags & OUTLIER) != 0
    trusted = np.isfinite(scores) & ~(flagged[:, None] & (np.abs(scores) > GATE) & (flagged.mean() < NOISE.spikes))
    scores = np.where(trusted, scores.clip(-NOISE.largest, NOISE.largest), np.nan)

    covariances, oldest, older, newest = table[:, width:].reshape(len(rows), 1 + WINDOW, n, n).swapaxes(0, 1)
    # To first order, a state k steps back is I - k (F - I) times the newest.
    transitions = oldest + older + newest
    transitions -= (older + 2.0 * oldest) @ (transitions - np.eye(n))
    steps, restarted = np.diff(rows[:, TIME], prepend=0.0), (flags & RESTARTED) != 0
    transitions[steps == 0.0] = np.eye(n)
    transitions[restarted] = steps[restarted] = 0.0
    slopes, work = np.zeros((2, len(rows), n, 2 * n)), np.zeros((2, n + 1, n, 2 * n))
    follow(transitions, steps, covariances.copy(), np.array([spreads, scores * np.sqrt(spreads)]), work, slopes)
    spreads = spreads[trusted, None]
    return scores[trusted], slopes[0, trusted] / spreads, slopes[1, trusted] / np.sqrt(spreads)


def _newton_step(now: Array, gradient: Array, information: Array, tuned: np.ndarray) -> tuple[Array, Array]:
    """The next variances and their standard errors.

    Process noise stays only if some of it is significant. Then the plant does not obey its structure exactly, and every
    state keeps its estimate.
    """
    walk = tuned & (np.arange(len(now)) >= len(now) // 2)
    least = walk * np.where(now > NOISE.established, NOISE.retained, NOISE.significant)
    target, errors, free = _maximize(now, gradient, information, tuned, least)
    if (walk & free).any():
        target, errors, _ = _maximize(now, gradient, information, tuned, np.zeros(len(now)))
    else:
        target[walk & (now < 1.0)] = 0.0
    return target, errors


def _maximize(
    now: Array, gradient: Array, information: Array, tuned: np.ndarray, least: Array
) -> tuple[Array, Array, np.ndarray]:
    """Maximise the quadratic model. A variance that would fall under `least` standard errors drops a hundredfold."""
    target, errors, free = now.copy(), np.ones(len(now)), tuned.copy()
    while free.any():
        block = information[np.ix_(free, free)]
        units = np.outer(*[np.sqrt(np.diagonal(block))] * 2)
        covariance = np.linalg.inv(block / units + 1e-9 * np.eye(len(units))) / units
        pull = gradient - information[:, ~free] @ (target - now)[~free]
        target[free], errors[free] = now[free] + covariance @ pull[free], np.sqrt(np.diagonal(covariance))
        shortfall = free * (np.maximum(NOISE.drop * now, least * errors) - target) / errors
        worst = int(np.argmax(shortfall))
        if not shortfall[worst] > 0:
            break
        target[worst], free[worst] = NOISE.drop * now[worst], False
    return target, errors, free
