"""Stand-ins until the core offers frozen models and a structure's degrees of freedom."""

from typing import Any

from ._local import parts


class Frozen:
    def __init__(self, model: Any) -> None:
        self.model, self.input_delay, self.input_lag = model, model.input_delay, model.input_lag

    def __call__(self, x: Any, u: Any) -> Any:
        _, drift, G = parts(self.model.linearize(x))
        return drift + G @ u

    def jacobians(self, x: Any, u: Any) -> Any:
        local = self.model.linearize(x)
        return local.jacobian, parts(local)[2]


frozen_of = Frozen


def dof_of(structure: Any) -> Any:
    return getattr(structure, "dof", getattr(structure, "_dof", None))


def generic_params(structure: Any) -> Any:
    return {name: p.value or 0.5 for name, p in structure.params.items()}
