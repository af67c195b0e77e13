"""The functions of `../lanes.py`, written as vector instructions.

Rows are short, mostly under a hundred entries. What LLVM makes of a plain loop spends most of that in checks and in a
scalar remainder, and is slow to compile. Here a loop takes eight entries at a time and masks the last step.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable

from .. import LANES

_INDEX, _LANE = ir.IntType(64), ir.IntType(32)
_VECTOR, _MASK = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(1), LANES)
_ROW, _NUMBER, _FUSE = types.float64[::1], types.float64, ("contract",)


class _Step:
    """Emits the instructions of one step of a loop. With a mask, the lanes beyond the row read as 0."""

    def __init__(self, builder: Any, index: Any, mask: Any) -> None:
        self._builder, self._index, self._mask = builder, index, mask

    def load(self, row: Any) -> Any:
        if self._mask is None:
            return self._builder.load(self._at(row), align=8)
        return self._call("load", _VECTOR, self._at(row), _LANE(8), self._mask, _VECTOR(None))

    def store(self, row: Any, value: Any) -> None:
        if self._mask is None:
            self._builder.store(value, self._at(row), align=8)
        else:
            self._call("store", ir.VoidType(), value, self._at(row), _LANE(8), self._mask)

    def fused(self, a: Any, b: Any, c: Any) -> Any:
        """a b + c."""
        return self._builder.fadd(self._builder.fmul(a, b, flags=_FUSE), c, flags=_FUSE)

    def _at(self, row: Any) -> Any:
        return self._builder.bitcast(self._builder.gep(row, [self._index]), _VECTOR.as_pointer())

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        form, name = ir.FunctionType(result, [a.type for a in arguments]), f"llvm.masked.{name}.v{LANES}f64"
        return self._builder.call(cgutils.get_or_insert_function(self._builder.module, form, name), arguments)


def _everywhere(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, LANES)(None))


def _loop(context: Any, builder: Any, signature: Any, arguments: Any, body: Callable[..., None]) -> Any:
    """Emit `body(step, *arguments)` over the length of the first argument. Numbers come in every lane."""
    count = context.make_array(_ROW)(context, builder, arguments[0]).nitems
    operands = [
        context.make_array(_ROW)(context, builder, value).data if kind == _ROW else _everywhere(builder, value)
        for kind, value in zip(signature.args, arguments, strict=True)
    ]
    whole = builder.and_(count, _INDEX(-LANES))
    with cgutils.for_range_slice(builder, _INDEX(0), whole, _INDEX(LANES)) as (index, _):
        body(_Step(builder, index, None), *operands)
    with builder.if_then(builder.icmp_signed("<", whole, count)):
        numbers = ir.VectorType(_INDEX, LANES)(list(range(LANES)))
        mask = builder.icmp_signed("<", numbers, _everywhere(builder, builder.sub(count, whole)))
        body(_Step(builder, whole, mask), *operands)
    return context.get_dummy_value()


def _dot(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    sums = cgutils.alloca_once_value(builder, _VECTOR(None))

    def body(step: _Step, a: Any, b: Any) -> None:
        builder.store(step.fused(step.load(a), step.load(b), builder.load(sums)), sums)

    _loop(context, builder, signature, arguments, body)
    total, half = builder.load(sums), LANES // 2
    while half:
        halves = [ir.VectorType(_LANE, half)(list(range(start, start + half))) for start in (0, half)]
        total, half = builder.fadd(*(builder.shuffle_vector(total, total, lanes) for lanes in halves)), half // 2
    return builder.extract_element(total, _LANE(0))


def _add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    def body(step: _Step, target: Any, weight: Any, source: Any) -> None:
        step.store(target, step.fused(weight, step.load(source), step.load(target)))

    return _loop(context, builder, signature, arguments, body)


def _assign(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    def body(step: _Step, target: Any, weight: Any, source: Any) -> None:
        step.store(target, builder.fmul(weight, step.load(source)))

    return _loop(context, builder, signature, arguments, body)


def _shear(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    def body(step: _Step, row: Any, keep: Any, take: Any, total: Any, weight: Any) -> None:
        old, so_far = step.load(row), step.load(total)
        step.store(row, builder.fsub(builder.fmul(keep, old, flags=_FUSE), builder.fmul(take, so_far), flags=_FUSE))
        step.store(total, step.fused(weight, old, so_far))

    return _loop(context, builder, signature, arguments, body)


# Each function's instructions, and its signature
_FORMS = {
    "dot": (_dot, _NUMBER(_ROW, _ROW)),
    "add": (_add, types.void(_ROW, _NUMBER, _ROW)),
    "assign": (_assign, types.void(_ROW, _NUMBER, _ROW)),
    "shear": (_shear, types.void(_ROW, _NUMBER, _NUMBER, _ROW, _NUMBER)),
}


def vectorise(functions: dict[str, Callable[..., Any]]) -> None:
    """Let kernels run the instructions of each name in place of its function."""
    for name, function in functions.items():
        _register(function, *_FORMS[name])


def _register(function: Callable[..., Any], instructions: Callable[..., Any], signature: Any) -> None:
    typer = wraps(function)(lambda *_: signature)  # numba reads the arguments' names from it.
    type_callable(function)(lambda _: typer)
    lower_builtin(function, *signature.args)(instructions)
