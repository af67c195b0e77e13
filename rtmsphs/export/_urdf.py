"""A learned arm as its own URDF."""

import os
import re
import warnings
from pathlib import Path

import numpy as np

from rtmsphs._learners.arm.posterior import ArmPosterior
from rtmsphs._loop.estimator import Estimator
from rtmsphs._plants.kinds.arm import COULOMB, DAMPING, ROTOR
from rtmsphs._plants.urdf.inertia import COUNT
from rtmsphs._plants.urdf.writing import REMARK, rewritten
from rtmsphs._saving import files

_NOTABLE = 0.05  # A share of the torques that the file misses
_LACKS = "A URDF has no field for a torque offset, a friction curve or a shared motor."
_ARMATURE = "Nor has it one for a motor's inertia: if your simulator takes armatures, give armature=True or --armature."

URDF = files.text_format(
    "an exported URDF", '<?xml version="1.0" encoding="utf-8"?>', rf".*\n<!-- {re.escape(REMARK)}.*"
)


def write_urdf(estimator: Estimator, path: str | os.PathLike[str], *, armature: bool = False) -> Path:
    """Write the arm's URDF with the learned inertials, damping and friction, and all else kept. No payload is in it.

    They are the physically possible ones that are nearest to the posterior. A URDF has no field for a motor's inertia,
    so the links stand in for it as well as they can. With `armature` they do not, and a comment gives the value to set
    for each joint in the simulator. It warns if the file's torques miss the model's by over 5%.
    """
    posterior = estimator._posterior() if isinstance(estimator, Estimator) else None
    if not isinstance(posterior, ArmPosterior):
        raise ValueError(
            "Only an Estimator of Structure.from_urdf has a URDF to write. Export this one in another form."
        )
    files.check((path, URDF))
    kind = posterior.weights.kind
    weights, miss = posterior.possible((DAMPING, COULOMB, ROTOR) if armature else (DAMPING, COULOMB))
    remark = files.CHECKSUM
    if armature:
        pairs = zip(kind.tree.names, weights[kind.each(ROTOR)], strict=True)
        remark += f". Set each joint's armature: {', '.join(f'{name} = {value:.6g}' for name, value in pairs)}."
    dynamics = {"damping": weights[kind.each(DAMPING)], "friction": weights[kind.each(COULOMB)]}
    bodies = np.reshape(weights[: COUNT * kind.dof], (-1, COUNT))
    files.write((file := Path(path), URDF, rewritten(kind.source, kind.tree, bodies, dynamics, remark)))
    if miss > _NOTABLE:
        message = f"The torques of {file} miss the model's by {miss:.0%}. {_LACKS}"
        warnings.warn(message if armature else f"{message} {_ARMATURE}", RuntimeWarning, stacklevel=2)
    return file
