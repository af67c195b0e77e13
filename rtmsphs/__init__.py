"""Learn a physical system's energy function inside a running control loop."""

from pathlib import Path as _Path

from ._errors import SampleError
from ._findings import Finding, Health
from ._learners.exact.estimator import ExactEstimator
from ._learners.exact.training import fit
from ._loop.estimator import Estimator
from ._plants.frozen import Frozen
from ._plants.interconnection import interconnect
from ._plants.model import Gaussian, Hyper, Local, Model, Observation
from ._plants.ports import energy_balance, port_output
from ._plants.structure import Parameter, Structure
from ._plants.system import System
from ._saving.loading import load

# `controllers`, `sims` and `tools` lie inside this package in the wheel, and beside it in a checkout. Python that is
# started in a checkout imports that, whatever is installed.
_root = _Path(__file__).resolve().parent.parent
if (_root / "pyproject.toml").is_file():
    __path__.append(str(_root))

__all__ = [
    "Estimator",
    "ExactEstimator",
    "Finding",
    "Frozen",
    "Gaussian",
    "Health",
    "Hyper",
    "Local",
    "Model",
    "Observation",
    "Parameter",
    "SampleError",
    "Structure",
    "System",
    "energy_balance",
    "fit",
    "interconnect",
    "load",
    "port_output",
]
