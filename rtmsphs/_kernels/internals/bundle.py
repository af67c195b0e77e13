"""A bundle as numba sees it: a pointer to a block of addresses, shapes and numbers."""

import struct
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox
from numba.np.arrayobj import populate_array

_WORD = ir.IntType(64)


def type_of(bundle: Any) -> "_BundleType":
    fields = bundle._asdict()
    return _bundle_type(type(bundle).__name__, tuple(fields), tuple(map(_form, fields.values())))


def block_of(bundle: Any) -> bytes:
    return b"".join(map(_words, bundle._asdict().values()))


def _form(value: Any) -> Any:
    """A field's type. An array's is slow to make, so its dtype and dimensions stand for it."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim
    return getattr(value, "_numba_type_", types.float64 if isinstance(value, float) else types.int64)


def _words(value: Any) -> bytes:
    """A field in the block. An array has its address and then its shape."""
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise TypeError("a bundle's arrays must be C-ordered")
        return struct.pack(f"Q{value.ndim}q", value.ctypes.data, *value.shape)
    return value._block if hasattr(value, "_asdict") else struct.pack("d" if isinstance(value, float) else "q", value)


@cache
def _bundle_type(name: str, fields: tuple[str, ...], forms: tuple[Any, ...]) -> "_BundleType":
    members = [types.Array(numba.from_dtype(f[0]), f[1], "C") if isinstance(f, tuple) else f for f in forms]
    return _BundleType(name, tuple(zip(fields, members, strict=True)))


class _BundleType(types.Type):
    def __init__(self, name: str, members: tuple[tuple[str, Any], ...]) -> None:
        super().__init__(name)
        self.members, self.places, self.words = members, {}, 0
        for field, member in members:
            self.places[field] = member, self.words
            self.words += member.words if isinstance(member, _BundleType) else 1 + getattr(member, "ndim", 0)

    @property
    def key(self) -> Any:
        return self.name, self.members

    def __hash__(self) -> int:
        return hash(self.name)  # Hashing every member's type took most of the time to copy a filter.


@register_model(_BundleType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, bundle: _BundleType) -> None:
        super().__init__(manager, bundle, _WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _BundleType

    def generic_resolve(self, bundle: _BundleType, name: str) -> Any:  # type: ignore[override]
        return bundle.places[name][0] if name in bundle.places else None


@unbox(_BundleType)
def _unbox(_: _BundleType, bundle: Any, c: Any) -> NativeValue:
    block = c.pyapi.object_getattr_string(bundle, "_block")
    failed, pointer = cgutils.is_null(c.builder, block), cgutils.alloca_once(c.builder, _WORD.as_pointer())
    with c.builder.if_then(c.builder.not_(failed)):
        c.builder.store(c.builder.bitcast(c.pyapi.bytes_as_string(block), _WORD.as_pointer()), pointer)
        c.pyapi.decref(block)  # The bundle keeps it.
    return NativeValue(c.builder.load(pointer), is_error=failed)


@lower_getattr_generic(_BundleType)
def _field(context: Any, builder: Any, bundle: _BundleType, block: Any, name: str) -> Any:
    member, place = bundle.places[name]

    def word(k: int) -> Any:
        value = builder.load(builder.gep(block, [_WORD(place + k)]))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # No store can change a block.
        return value

    if isinstance(member, _BundleType):
        return builder.gep(block, [_WORD(place)])
    if not isinstance(member, types.Array):
        return builder.bitcast(word(0), context.get_value_type(member))
    array, shape = context.make_array(member)(context, builder), [word(1 + k) for k in range(member.ndim)]
    strides = [context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(member.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, builder.inttoptr(word(0), array.data.type), shape, strides, strides[-1], None)
    return array._getvalue()
