"""The size and depth of a version 5 MAT-file, from the tags of its elements and in constant memory.

scipy and mat-io allocate whatever a tag claims, and recurse in C. So the elements are walked first, in the order in
which those read them: by each array's class and shape, whatever length the array states for itself.
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple

from .damage import Refused

Spend = Callable[[int], None]  # Told the bytes that are about to be unpacked. Raises if they add up to too many.

MAX_DEPTH = 100  # Cells and structs inside each other

_NUMBER = 8  # Bytes charged for a number or a character, however it is stored.
_ARRAY = 384  # Bytes charged for an array in a cell or a field, which is about what a small one takes in Python.
_CHUNK = 2**16
_HEADER = 128  # Bytes of the file's header, which ends with the place of the object store, a version and a byte order.
_STORE_PLACE = slice(116, 124)
_MOST_DIMENSIONS = 32

# The format's codes for the types of elements, and for the classes of arrays
_MATRIX, _COMPRESSED = 14, 15
_ITEM_SIZES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC = range(6, 16)
_COMPLEX = 0x800  # A flag beside the class


def check_variables(file: IO[bytes], spend: Spend) -> None:
    """Spend what the variables unpack to, and refuse them if they nest too deeply."""
    end = file.seek(0, io.SEEK_END)
    file.seek(0)
    order = _byte_order(file.read(_HEADER))
    place = _HEADER
    while place < end:
        file.seek(place)
        walk, length = _open_variable(file.read, order, spend)
        header = walk.header()
        if header.named:  # The one without a name is the object store.
            walk.contents(header, 0)
        place += length


def check_object_store(file: IO[bytes], spend: Spend) -> bool:
    """The same for the store behind the objects, a vector of bytes that holds a variable. False if none is readable."""
    file.seek(0)
    start = file.read(_HEADER)
    order = _byte_order(start)
    try:
        file.seek(*struct.unpack(f"{order}Q", start[_STORE_PLACE]))
        outer, _ = _open_variable(file.read, order, spend)
        if outer.header().kind not in _NUMERIC:
            return False
        _, size = outer.stream.unpack("2I")
        spend(size)
        order = _byte_order(outer.stream.read(8)[:4])
        inner, _ = _open_variable(outer.stream.read, order, spend)
        inner.contents(inner.header(), 0)
    except Refused:
        raise
    except (ValueError, OverflowError, OSError, struct.error, zlib.error):
        return False
    return True


def check_depth(depth: int) -> None:
    """Refuse an array that lies inside so many others."""
    if depth > MAX_DEPTH:
        raise Refused(f"its cells or structs are nested over {MAX_DEPTH} deep. Save the signals as plain arrays.")


class _Stream:
    """Bytes that come in chunks. What is skipped is unpacked only if something is read after it."""

    def __init__(self, chunks: Iterator[bytes], order: str) -> None:
        self.order = order
        self._chunks = chunks
        self._buffer = b""
        self._place = 0

    def skip(self, count: int) -> None:
        self._place += count

    def read(self, count: int) -> bytes:
        """So many bytes, or fewer at the end."""
        while self._place + count > len(self._buffer) and (chunk := next(self._chunks, b"")):
            passed = min(self._place, len(self._buffer))
            self._buffer = self._buffer[passed:] + chunk
            self._place -= passed
        self._place += count
        return self._buffer[self._place - count : self._place]

    def unpack(self, form: str) -> tuple[int, ...]:
        form = self.order + form
        start = self._place
        end = start + struct.calcsize(form)
        if end > len(self._buffer):
            return struct.unpack(form, self.read(end - start))
        self._place = end
        return struct.unpack_from(form, self._buffer, start)


class _Header(NamedTuple):
    kind: int
    parts: int  # Two if the array is complex
    entries: int
    named: bool


class _Walk:
    """Passes over one variable, and spends for each part before it gets there."""

    def __init__(self, stream: _Stream, spend: Spend) -> None:
        self.stream = stream
        self._spend = spend

    def header(self) -> _Header:
        _, _, flags, _ = self.stream.unpack("4I")
        kind = flags & 0xFF
        if kind == _OPAQUE:  # It has no shape.
            self._text()
            return _Header(kind, 1, 1, True)
        shape = self._integers()
        return _Header(kind, 2 if flags & _COMPLEX else 1, math.prod(shape), self._text() > 0)

    def contents(self, header: _Header, depth: int) -> None:
        kind = header.kind
        if kind in _NUMERIC:
            self._numbers(header.parts)
        elif kind == _SPARSE:
            self._numbers(2 + header.parts)  # The rows of the entries and the starts of the columns come first.
        elif kind == _CHAR:
            self._spend(_NUMBER * header.entries)  # Text without data is read as spaces.
            self._text()
        elif kind == _CELL:
            self._arrays(header.entries, depth + 1)
        elif kind in (_STRUCT, _OBJECT):
            if kind == _OBJECT:
                self._text()  # Its class
            fields = self._field_count()
            self._spend(_ARRAY * (fields + header.entries))
            self._arrays(fields * header.entries, depth + 1)
        elif kind == _FUNCTION:
            self._arrays(1, depth + 1)
        elif kind == _OPAQUE:
            self._text()  # Its type system
            self._text()  # Its class
            self._arrays(1, depth + 1)
        else:
            raise ValueError(f"an array has the unknown class {kind}")

    def _arrays(self, count: int, depth: int) -> None:
        check_depth(depth)
        self._spend(_ARRAY * count)
        for _ in range(count):
            code, size = self.stream.unpack("2I")
            if code != _MATRIX:
                raise ValueError("a cell or field holds no array")
            if size:
                self.contents(self.header(), depth)

    def _field_count(self) -> int:
        (name_length,) = self._integers()
        size = self._text()
        return size // name_length if name_length else 0

    def _numbers(self, elements: int) -> None:
        for _ in range(elements):
            code, size, padding = self._tag()
            if code not in _ITEM_SIZES:
                raise ValueError(f"numbers have the unknown type {code}")
            self._spend(_NUMBER * (size // _ITEM_SIZES[code]))
            self.stream.skip(size + padding)

    def _text(self) -> int:
        """Pass over a text, and return its bytes."""
        _, size, padding = self._tag()
        self._spend(size)
        self.stream.skip(size + padding)
        return size

    def _integers(self) -> tuple[int, ...]:
        _, size, padding = self._tag()
        if size > 4 * _MOST_DIMENSIONS:
            raise ValueError("an array has too many dimensions")
        values = self.stream.unpack(f"{size // 4}I")
        self.stream.skip(size % 4 + padding)
        return values

    def _tag(self) -> tuple[int, int, int]:
        """An element's type, its bytes, and the padding after them. Up to four bytes may share a word with the type."""
        (word,) = self.stream.unpack("I")
        if size := word >> 16:
            if size > 4:
                raise ValueError("a small element has over four bytes")
            return word & 0xFFFF, size, 4 - size
        (size,) = self.stream.unpack("I")
        return word, size, -size % 8


def _open_variable(read: Callable[[int], bytes], order: str, spend: Spend) -> tuple[_Walk, int]:
    """A walk that stands at the header of the next variable, and the bytes that the variable takes in the file."""
    code, size = struct.unpack(f"{order}2I", read(8))
    chunks = iter(lambda: read(_CHUNK), b"")
    stream = _Stream(_inflated(chunks) if code == _COMPRESSED else chunks, order)
    if code == _COMPRESSED:
        code, _ = stream.unpack("2I")
    if code != _MATRIX or not size:
        raise ValueError("a variable holds no array")
    return _Walk(stream, spend), 8 + size


def _inflated(chunks: Iterator[bytes]) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for packed in chunks:
        while unpacked := inflater.decompress(packed, _CHUNK):
            yield unpacked
            packed = inflater.unconsumed_tail
        if inflater.eof:
            return


def _byte_order(header: bytes) -> str:
    return "<" if header.endswith(b"IM") else ">"
