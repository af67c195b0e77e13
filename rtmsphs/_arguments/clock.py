"""Time stamps of any kind, as seconds."""

import datetime
import warnings
from typing import Any, NamedTuple

import numpy as np

from rtmsphs._errors import SampleError
from rtmsphs._findings import Finding
from rtmsphs._types import Array

from .numbers import PLAIN, as_array, is_missing, numbers

NUMBER, DURATION, DATE, ZONED = KINDS = "number", "duration", "date", "date with a time zone"

# Exact times are whole numbers of numpy's smallest unit, the attosecond.
_SECOND = 10**18
_TICKS = {unit: 1000**power for power, unit in enumerate(("as", "fs", "ps", "ns", "us", "ms", "s"))}
_TICKS |= {"m": 60 * _SECOND, "h": 3600 * _SECOND, "D": 86_400 * _SECOND, "W": 604_800 * _SECOND}
_NEAR = 2**23 * _SECOND  # Below this, 97 days, a float64 of seconds holds every nanosecond.
_EPOCH = datetime.datetime(1970, 1, 1)

_COARSE = 0.1  # Rounding that moves a step by this share of its length is no longer small beside real jitter.
_ENOUGH = 16  # Time stamps that tell the usual step, even if some repeat.


class _Exact(NamedTuple):
    kind: str
    ticks: int


class Clock:
    """Reads one episode's time stamps. Dates count from its first, since a float64 holds today's only to 0.2 µs.

    Numbers stay as they are, and durations become seconds. `origin` is None unless something is subtracted.
    """

    def __init__(self, kind: str = NUMBER, origin: int | None = None) -> None:
        self.kind, self.origin = kind, origin
        self.problem: Finding | None = None  # That the episode's time stamps are too coarse, if they are.
        self._narrow, self._first = 0, 0.0  # How many had less than float64's precision, and the first of them.

    def seconds(self, t: Any, running: bool = False) -> Array:
        """`t` as floats of the same shape, NaN where missing. Unless an episode is `running`, it starts one."""
        if not running:
            self.kind, self.origin, self.problem, self._narrow = NUMBER, None, None, 0
        if isinstance(t, float) and self.origin is None:
            return np.array(t)
        stamps: list[Any] = []
        precisions: set[np.dtype[Any]] = set()
        try:
            shape = _gather(t, stamps, precisions)
        except (TypeError, ValueError) as cause:
            raise SampleError(f"t is not usable ({cause}). Give numbers, dates or durations.") from cause
        exact = [stamp for stamp in stamps if type(stamp) is _Exact]
        if exact and not running and (exact[0].kind != DURATION or abs(exact[0].ticks) >= _NEAR):
            self.kind, self.origin = exact[0]
        if exact or self.origin is not None:
            stamps = [self._since_origin(stamp) for stamp in stamps]
        times = numbers("t", stamps, SampleError)
        if narrow := [dtype for dtype in precisions if dtype.kind == "f" and dtype.itemsize < 8]:
            self._judge(times[np.isfinite(times)], min(narrow))
        return times.reshape(shape)

    def export(self) -> dict[str, Any]:
        """The arguments that make this clock again."""
        return {"kind": self.kind, "origin": self.origin}

    def _since_origin(self, stamp: Any) -> Any:
        kind = stamp.kind if type(stamp) is _Exact else NUMBER
        if kind == self.kind or (kind == DURATION and self.origin is None):
            return stamp if kind == NUMBER else (stamp.ticks - (self.origin or 0)) / _SECOND
        if stamp is None:
            return None
        raise SampleError(
            f"t is a {kind}, which cannot be placed among this episode's other time stamps. "
            "Keep to one kind, or call new_episode() if the clock has changed."
        )

    def _judge(self, times: Array, dtype: np.dtype[Any]) -> None:
        if self.problem or not len(times):
            return
        self._first = self._first if self._narrow else float(times[0])
        self._narrow += len(times)
        largest = max(abs(self._first), abs(float(times[-1])))
        resolution, step = float(np.spacing(dtype.type(largest))), abs(times[-1] - self._first) / self._narrow
        if self._narrow >= _ENOUGH and largest and resolution > _COARSE * step:
            figures = {"dtype": str(dtype), "time": largest, "resolution": resolution, "step": float(step)}
            self.problem = Finding("coarse clock", figures=figures)
            warnings.warn(str(self.problem), RuntimeWarning, stacklevel=5)


def _gather(t: Any, stamps: list[Any], precisions: set[np.dtype[Any]]) -> tuple[int, ...]:
    """Append each stamp of `t` as a number, an `_Exact` or None, note its dtypes, and return its shape."""
    if isinstance(t, list | tuple):
        if (types := set(map(type, t))) <= PLAIN:
            precisions.update(map(np.dtype, types))
            stamps += t
            return (len(t),)
        shapes = {_gather(entry, stamps, precisions) for entry in t}
        if len(shapes) > 1:
            raise ValueError("its entries differ in shape")
        return len(t), *shapes.pop()
    if is_missing(t) or isinstance(t, datetime.date | datetime.timedelta):
        stamps.append(None if is_missing(t) else _exact(t))
        return ()
    array = as_array(t)
    if (kind := array.dtype.kind) in "Mm":
        stamps += _counted(array.ravel())
    elif kind == "O" and (array.ndim or array is t):
        _gather(array.ravel().tolist(), stamps, precisions)
    elif kind == "b":
        raise TypeError("it holds truth values")
    else:
        precisions.add(array.dtype)
        stamps += numbers("it", array).ravel().tolist()
    return array.shape


def _counted(array: np.ndarray) -> list[_Exact | None]:
    """numpy's dates or durations."""
    kind = DATE if array.dtype.kind == "M" else DURATION
    masked = np.ma.getmaskarray(array)
    array = np.ma.getdata(array)
    missing = masked | np.isnat(array)
    if kind == DATE and np.datetime_data(array.dtype)[0] not in _TICKS:
        array = array.astype("datetime64[D]")
    unit, multiple = np.datetime_data(array.dtype)
    if unit not in _TICKS and not missing.all():
        raise ValueError(f"a duration in the unit {unit!r} has no fixed length")
    counts = zip(array.astype(np.int64).tolist(), missing.tolist(), strict=True)
    return [None if absent else _Exact(kind, count * multiple * _TICKS[unit]) for count, absent in counts]


def _exact(t: datetime.date | datetime.timedelta) -> _Exact:
    """The standard library's dates and durations, and those of pandas, which add nanoseconds to them."""
    if isinstance(t, datetime.timedelta):
        seconds = t.days * 86_400 + t.seconds
        nanoseconds = 1000 * t.microseconds + getattr(t, "nanoseconds", 0)
        return _Exact(DURATION, seconds * _SECOND + nanoseconds * _TICKS["ns"])
    seconds, nanoseconds, offset = (t.toordinal() - _EPOCH.toordinal()) * 86_400, 0, None
    if isinstance(t, datetime.datetime):
        seconds += 3600 * t.hour + 60 * t.minute + t.second
        nanoseconds, offset = 1000 * t.microsecond + getattr(t, "nanosecond", 0), t.utcoffset()
    ticks = seconds * _SECOND + nanoseconds * _TICKS["ns"]
    return _Exact(DATE, ticks) if offset is None else _Exact(ZONED, ticks - _exact(offset).ticks)
