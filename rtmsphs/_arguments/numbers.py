"""What users hold, as float64. Only what has one meaning as a real number is converted."""

import sys
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from rtmsphs._types import Array

# Exact types, because np.timedelta64 is an integer by descent.
PLAIN = frozenset({float, int, np.float64, np.float32, np.int64, np.int32})


def numbers(name: str, value: object, error: type[ValueError] = ValueError) -> Array:
    """`value` as a fresh C-ordered array, with NaN for a masked value, `pd.NA` and None."""
    try:
        return np.array(_real(value), dtype=float, order="C")
    except (TypeError, ValueError, OverflowError) as cause:
        raise error(f"{name} is not an array of real numbers ({cause}). Convert it to floats.") from cause


def is_missing(value: object) -> bool:
    """Whether this is one of the marks for no value, other than NaN."""
    pandas = sys.modules.get("pandas")
    return (
        value is None or value is np.ma.masked or (pandas is not None and (value is pandas.NA or value is pandas.NaT))
    )


def as_array(value: Any) -> np.ndarray:
    """An array, tensor or table as a numpy array of its own dtype. A masked array stays one."""
    if (torch := sys.modules.get("torch")) is not None and isinstance(value, torch.Tensor):
        tensor = value.detach().cpu()
        return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy()
    # pint's and astropy's quantities would lose their unit. The `unit` of pandas' times is a resolution.
    if any(hasattr(type(value), name) for name in ("to_base_units", "decompose")):
        raise TypeError("it has a unit, which would be dropped")
    return value if isinstance(value, np.ma.MaskedArray) else np.asarray(value)


def _real(value: Any) -> Any:
    """Something that numpy turns into floats without a guess. Left to itself it parses text and drops masks."""
    if type(value) in PLAIN:
        return value
    if isinstance(value, list | tuple):
        return value if PLAIN.issuperset(map(type, value)) else [_real(entry) for entry in value]
    if is_missing(value):
        return np.nan
    array = as_array(value)
    if (kind := array.dtype.kind) in "fiub":
        return np.ma.filled(array.astype(float), np.nan) if isinstance(array, np.ma.MaskedArray) else array
    if kind == "O" and array.ndim:
        return np.reshape(_real(array.ravel().tolist()), array.shape)  # A masked entry comes as None.
    if kind == "O" and isinstance(array.item(), Real | Decimal):
        return float(array.item())
    what = {"c": "complex numbers", "U": "text", "S": "text", "T": "text", "M": "dates", "m": "durations"}
    raise TypeError(f"it holds {what.get(kind, f'a {type(value).__name__}')}")
