"""MATLAB's tables, timetables and timeseries as plain data, through the optional package mat-io."""

import re
import shutil
import warnings
from itertools import groupby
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
        loaded = matio.load_from_mat(str(path), variable_names=names, add_table_attrs=True)
    return {name: _plain(loaded[name]) for name in names}


def _plain(value: Any) -> Any:
    import pandas as pd

    if isinstance(value, pd.DataFrame):
        timed = isinstance(value.index, pd.DatetimeIndex | pd.TimedeltaIndex)
        columns = [("time", value.index.to_numpy(), "")] * timed
        columns += [(str(name), value[name].to_numpy(), unit) for name, unit in zip(value, _units(value), strict=True)]
        return dict(_column(*column) for column in columns)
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


def _units(table: Any) -> list[str]:
    """Those of a table's columns. A variable that is a matrix has one unit, and the columns q_1, q_2 and so on."""
    units = table.attrs.get("varUnits") or table.attrs.get("VariableUnits") or []
    if len(units) == len(table.columns):
        return list(units)
    widths = [len(list(group)) for _, group in groupby(re.sub(r"_\d+$", "", name) for name in table.columns)]
    return np.repeat(units, widths).tolist() if len(units) == len(widths) else [""] * len(table.columns)


def _column(name: str, values: np.ndarray, unit: str) -> tuple[str, np.ndarray]:
    """A name with its unit, and numbers. Times keep their origin, by which they line up with another table's."""
    if values.dtype.kind == "m":
        values, unit = values / np.timedelta64(1, "s"), "s"
    elif values.dtype.kind == "M" and not np.isnat(values).any():
        values, unit = values.astype("M8[ns]").astype(np.int64), "ns"
    return f"{name} ({unit})" if unit else name, values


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
    data = getattr(properties.get("DataInfo"), "properties", {})
    texts = clock.get("Units", ""), data.get("Units", ""), properties.get("Name", "")
    time_unit, unit, name = ("".join(np.ravel(text).tolist()) for text in texts)
    time = f"time ({time_unit})" if time_unit else "time"
    return {time: times, "values": values, "unit": unit} | ({"name": name} if name not in ("", "unnamed") else {})
