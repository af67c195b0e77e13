"""The prior of an arm's weights, from its URDF and the sizes of the motion so far."""

from typing import Any, NamedTuple

import numpy as np

from rtmsphs._kernels.arm import ACCELERATION, TORQUE, VELOCITY
from rtmsphs._plants.actuation import DEAD_BAND
from rtmsphs._plants.kinds.arm import COULOMB, CURVE, DAMPING, DRAG, OFFSET, ROTOR, SKEW, Arm
from rtmsphs._plants.urdf import inertia
from rtmsphs._plants.urdf.tree import BASE
from rtmsphs._types import Array, Indices

from .memory import Memory

_G = 9.81
_DENSITY = 8.0  # kg/m²: a light arm's mass over the square of its reach
_BRISK = 1.0, 3.0  # A speed and an acceleration, in radians, that any arm is taken to be capable of
# A term's deviation, as a share of its joint's largest torque, and for how many observations that guess counts.
_SHARES = {ROTOR: 0.3, OFFSET: 0.1, DAMPING: 0.3, COULOMB: 0.3} | dict.fromkeys(CURVE, 0.05)
_FIRM, _LOOSE = 1.0, 0.01
_UNSEEN, _SHOWN = 0.2, 0.3  # A joint's torque as a share of the largest joint's, until it has moved at so many rad/s
_LINK = 0.25  # A link's deviation in mass, as a share of what the largest torque holds at arm's length
_TIMING, _BAND = 0.02, 0.1  # The deviations of a delay or a lag, in seconds, and of a dead band, as a share of torque
_OWN_FACTOR, _COMMON_FACTOR = 0.3, 1.0  # The deviations of the factor on each link, and of that on all


class Prior(NamedTuple):
    """weights = mean + basis ξ, where each ξ is normal, with a deviation that its group shares.

    That is 1 at first, and the guess counts as `firmness` observations. `torques` is each joint's usual size.
    """

    mean: Array
    basis: Array
    groups: Indices
    firmness: Array
    torques: Array


def prior(kind: Arm, memory: Memory) -> Prior:
    """The links are those of the URDF, or a guess, up to a common factor, one factor each and a deviation each."""
    d, (links, lengths, reach) = kind.dof, nominal(kind)
    peaks = (np.abs(memory.rows[..., column]).max(axis=0, initial=0.0) for column in (TORQUE, VELOCITY, ACCELERATION))
    torques, speeds, accelerations = peaks
    if not torques.any():
        torques = _G * _weights_carried(kind, links, lengths) / kind.radians
    # A joint that has hardly moved has not shown its friction or its rotor.
    unseen = np.maximum(_UNSEEN * (1 - speeds / (_SHOWN * kind.radians)), 1e-3)
    torques = np.maximum(torques, unseen * np.max(torques * kind.radians) / kind.radians)
    mass = np.max(torques * kind.radians) / (_G * reach)  # What the largest torque holds at arm's length
    speeds, accelerations = np.maximum([speeds, accelerations], np.outer(_BRISK, kind.radians))

    mean, deviations = kind.stated(), []
    keys: list[tuple[Any, ...]] = []  # Each entry's group, opening with its firmness
    mean[: links.size] = links.ravel()
    for j in range(d):
        deviations += [*_LINK * mass * _shape(lengths[j])]
        keys += [(_FIRM, "link", j)] * inertia.COUNT
    for term in kind.terms:
        j, shared = term.joint, len(term.gearing) > 1
        per = {ROTOR: accelerations[j], DAMPING: speeds[j], SKEW: speeds[j], DRAG: speeds[j] ** 2}.get(term.form, 1.0)
        deviations.append(_SHARES[term.form] * torques[j] / per)
        if shared or term.form in (*CURVE, OFFSET):
            keys.append((_LOOSE, term.form if term.form == OFFSET else "", *term.gearing.items()))
        else:
            keys.append((_FIRM, term.form, j))
    actuation = [_BAND * np.median(torques) if name == DEAD_BAND else _TIMING for name in kind.actuation]
    own = np.diag(np.concatenate([deviations, np.zeros(inertia.COUNT), actuation]))
    own[kind.payload, kind.payload] = payload_root(kind, mass, reach)
    keys += [(np.inf, "fixed")] * (inertia.COUNT + len(actuation))

    factors = np.zeros((kind.size, d))
    for j in range(d):
        factors[kind.body(j), j] = links[j]
    keys += [(_FIRM, "factor")] * d + [(_LOOSE, "common")]
    numbers = {key: k for k, key in enumerate(dict.fromkeys(keys))}
    basis = np.column_stack([own, _OWN_FACTOR * factors, _COMMON_FACTOR * factors.sum(axis=1)])
    return Prior(mean, basis, np.array([numbers[key] for key in keys]), np.array([key[0] for key in numbers]), torques)


def payload_root(kind: Arm, mass: float, reach: float) -> Array:
    """The columns of a root of a payload's covariance. It weighs about so much, and lies near the tool."""
    placement = kind.tree.links[kind.tool].placement
    return np.transpose([inertia.moved(column, placement) for column in np.diag(mass * _shape(0.15 * reach))])


def nominal(kind: Arm) -> tuple[Array, Array, float]:
    """Each body's parameters as stated or else guessed, its length, and the arm's reach."""
    tree, d = kind.tree, kind.dof
    ends = [[link.placement[:3, 3] for link in tree.links.values() if link.body == j] for j in range(d)]
    for body in tree.bodies:
        if body.parent != BASE:
            ends[body.parent].append(body.placement[:3, 3])
    tips = np.array([max(points, key=lambda point: point @ point) for points in ends])
    lengths = np.linalg.norm(tips, axis=1)
    strokes = np.minimum(tree.limits("upper") - tree.limits("lower"), 1.0) * [body.slides for body in tree.bodies]
    reach = max((lengths + strokes)[tree.chain(j)].sum() for j in range(d)) or 0.3
    lengths = np.maximum(lengths, 0.15 * reach)
    carried = np.array([sum(j in tree.chain(k) for k in range(d)) for j in range(d)])
    masses, links = _DENSITY * reach**2 * carried / carried.sum(), []
    for j in range(d):
        guess = inertia.moved(inertia.ball(masses[j], lengths[j] / 2), inertia.at(tips[j] / 2))
        links.append(stated if (stated := tree.stated(j))[0] > 0 else guess)
    return np.array(links), lengths, float(reach)


def _weights_carried(kind: Arm, links: Array, lengths: Array) -> Array:
    """For each joint, the mass that it carries times its lever when stretched out."""
    moments = np.zeros(kind.dof)
    for body in range(kind.dof):
        chain = kind.tree.chain(body)
        moments[chain] += links[body, 0] * (np.cumsum(lengths[chain]) - lengths[body] / 2)
    return moments


def _shape(length: float) -> Array:
    """The deviations of the parameters of a body of this length, for each kilogram of its mass's."""
    return np.array([1.0, *[length / 2] * 3, *np.array([2, 1, 1, 2, 1, 2]) * length**2 / 8])
