"""Learn a physical system's energy function inside a running control loop."""

from pathlib import Path as _Path

from ._errors import SampleError
from ._estimator import Estimator
from ._exact.estimator import ExactEstimator
from ._exact.training import fit
from ._frozen import Frozen
from ._interconnection import interconnect
from ._model import Gaussian, Hyper, Local, Model, Observation
from ._online.health import Health
from ._ports import energy_balance, port_output
from ._saving.loading import load
from ._structure import Parameter, Structure
from ._system import System

# In a checkout, `controllers` and `sims` lie beside this package; in the wheel they lie inside it.
_root = _Path(__file__).resolve().parent.parent
if (_root / "pyproject.toml").is_file():
    __path__.append(str(_root))

__all__ = [
    "Estimator",
    "ExactEstimator",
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
