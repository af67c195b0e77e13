"""What the user has chosen of the model."""

import runpy
from dataclasses import dataclass

from rtmsphs import Structure
from rtmsphs.logs._reading import Columns

from .dialect import flag

KINDS = "mechanical", "hidden", "general"


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The arguments of `identify`. None leaves a choice open. Those from `inputs` on are the options of `Estimator`."""

    structure: str | Structure | None = None
    angles: Columns = None
    friction: str | None = None
    inertia: str | None = None
    hidden_states: int | None = None
    input_after: bool | None = None
    inputs: str | None = None
    input_delay: float | str | None = None
    input_lag: float | str | None = None
    input_dead_band: float | str | None = None
    forgetting: float | None = None
    noise: list[float] | None = None

    def flags(self, *names: str) -> list[str]:
        """The command's flags for those of these choices that were made."""
        return [flag(name) for name in names if getattr(self, name) is not None]


def users_structure(reference: str | Structure) -> Structure:
    """The structure itself, or the one that FILE.py:NAME names."""
    if isinstance(reference, Structure):
        return reference
    path, _, name = reference.rpartition(":")
    if not path.endswith(".py"):
        raise ValueError(f"--structure {reference} is unknown. Use mechanical, general, or FILE.py:NAME for your own.")
    structure = runpy.run_path(path).get(name)
    if not isinstance(structure, Structure):
        raise ValueError(f"{path} has no rt.Structure named {name!r}. Assign one to that name at its top level.")
    return structure
