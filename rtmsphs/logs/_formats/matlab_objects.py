"""MATLAB's tables, timetables and timeseries as plain data, through the optional package mat-io."""

import shutil
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import numpy as np

from .signals import Unread


def decode(file: IO[bytes], names: list[str]) -> dict[str, Any]:
    """These variables, with their objects as structs of signals. Raise ImportError without mat-io."""
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        import matio

        file.seek(0)
        with (path := Path(folder, "log.mat")).open("wb") as copy:  # mat-io opens files only by their paths.
            shutil.copyfileobj(file, copy)
        loaded = matio.load_from_mat(str(path), variable_names=names)
    return {name: _plain(loaded[name]) for name in names}


def _plain(value: Any) -> Any:
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        columns = {str(name): value[name].to_numpy() for name in value.columns}
        if isinstance(value.index, pd.DatetimeIndex | pd.TimedeltaIndex):
            return {"time": np.asarray((value.index - value.index[0]).total_seconds()), **columns}
        return columns
    if (kind := getattr(value, "classname", None)) == "timeseries" and isinstance(value.properties, dict):
        return _timeseries(value.properties)
    if kind or not isinstance(value, np.ndarray):
        return Unread(f"a MATLAB {kind or type(value).__name__} object")
    if value.dtype.names:
        items: list[Any] = [{name: _plain(item[name]) for name in value.dtype.names} for item in value.ravel("F")]
    elif value.dtype.kind in "OUT":
        items = [item.strip() if isinstance(item, str) else _plain(item) for item in value.ravel("F").tolist()]
    else:
        return value
    return items[0] if len(items) == 1 else items


def _timeseries(properties: dict[str, Any]) -> Any:
    """Even times are kept as a start and an increment. Time is the first axis of a matrix, or else the last."""
    clock = getattr(properties.get("TimeInfo"), "properties", {})
    values = np.asarray(properties.get("Data_", ()))
    if values.ndim > 2:
        values = values.reshape(-1, values.shape[-1]).T
    times = max((np.ravel(owner.get("Time_", ())) for owner in (clock, properties)), key=len)
    start, step = (np.ravel(clock.get(name, ())) for name in ("Start_", "Increment_"))
    if not times.size and start.size and step.size:
        times = start[0] + step[0] * np.arange(len(values))
    if not values.size or len(times) != len(values) or not np.isfinite(times).all():
        return Unread("a MATLAB timeseries object of an unknown layout")
    unit, name = ("".join(np.ravel(text).tolist()) for text in (clock.get("Units", ""), properties.get("Name", "")))
    time = "time" if unit in ("", "seconds") else f"time ({unit})"
    return {time: times, "values": values} | ({"name": name} if name not in ("", "unnamed") else {})
