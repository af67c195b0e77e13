"""A rigid body's ten inertial parameters: [m, m c (3), Ixx, Ixy, Ixz, Iyy, Iyz, Izz], about its frame's origin.

They are linear in the pseudo-inertia ∫ [r, 1] [r, 1]ᵀ dm, which is positive definite exactly if a body can have them
(Wensing, Kim and Slotine, 2018).
"""

import numpy as np

from rtmsphs._types import Array

COUNT = 10
UPPER = np.triu_indices(3)


def pseudo(parameters: Array) -> Array:
    """The pseudo-inertia (4, 4)."""
    tensor, result = symmetric(parameters[4:]), np.empty((4, 4))
    result[:3, :3] = np.trace(tensor) / 2 * np.eye(3) - tensor
    result[3] = result[:, 3] = [*parameters[1:4], parameters[0]]
    return result


def from_pseudo(matrix: Array) -> Array:
    """The inverse of `pseudo`."""
    tensor = np.trace(matrix[:3, :3]) * np.eye(3) - matrix[:3, :3]
    return np.concatenate([matrix[3, 3:], matrix[3, :3], tensor[UPPER]])


def symmetric(entries: Array) -> Array:
    """The (3, 3) tensor with this upper triangle."""
    return entries[[[0, 1, 2], [1, 3, 4], [2, 4, 5]],]


def moved(parameters: Array, placement: Array) -> Array:
    """The same body in another frame, in which its own has this (4, 4) placement."""
    return from_pseudo(placement @ pseudo(parameters) @ placement.T)


def at(point: Array) -> Array:
    """The placement of a frame that is only shifted."""
    placement = np.eye(4)
    placement[:3, 3] = point
    return placement


def ball(mass: float, radius: float) -> Array:
    """A solid one about its centre."""
    return from_pseudo(mass * np.diag([radius**2 / 5] * 3 + [1.0]))


def is_possible(parameters: Array) -> bool:
    """Whether some distribution of mass has these parameters."""
    return bool(np.linalg.eigvalsh(pseudo(parameters))[0] > 0)
