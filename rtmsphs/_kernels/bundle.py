"""Named arrays and numbers that a kernel takes as one pointer.

numba takes a tuple apart at every call, into seven arguments for each array in it. With a filter's forty arrays that
is a third of the time to compile, and microseconds of each call from Python. A bundle is packed once, into a block
of addresses and shapes, and a kernel reads from that block only what it uses. Without numba's internals, it is passed
as a named tuple after all.
"""

from collections import namedtuple
from functools import cached_property
from typing import Any, ClassVar, TypeVar

from .shortcuts import INTERNALS

_Self = TypeVar("_Self", bound="Bundle")


class Bundle:
    """The base of a frozen dataclass whose fields are C-ordered arrays, ints, floats and other bundles."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _Tuple: ClassVar[Any]

    def __init_subclass__(cls) -> None:
        if not INTERNALS:
            cls._Tuple = namedtuple(cls.__name__, cls.__annotations__, module=cls.__module__)  # type: ignore[misc]
            cls._Tuple.__qualname__ = f"{cls.__qualname__}._Tuple"  # numba's cache finds it by name.

    def __post_init__(self) -> None:
        if INTERNALS:
            _ = self._numba_type_  # Left to numba's dispatcher, which drops errors, it would swallow a Ctrl-C.

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def _replace(self: _Self, **changes: Any) -> _Self:
        return type(self)(**self._asdict() | changes)

    def __getstate__(self) -> dict[str, Any]:
        return self._asdict()  # A copy has other addresses.

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @cached_property
    def _numba_type_(self) -> Any:
        return INTERNALS.bundle.type_of(self)

    @cached_property
    def _block(self) -> bytes:
        # If two threads pack at once, both must get the block that is kept.
        return vars(self).setdefault("_block", INTERNALS.bundle.block_of(self))

    @cached_property
    def _tuple(self) -> tuple[Any, ...]:
        return self._Tuple(*map(unbundled, self._asdict().values()))


def unbundled(value: Any) -> Any:
    """A bundle as a named tuple, and anything else as it is."""
    return value._tuple if isinstance(value, Bundle) else value
