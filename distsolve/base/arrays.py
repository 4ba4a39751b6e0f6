"""Columns between numpy and Arrow.

`pyarrow.array` and `to_numpy` import pandas wherever it is installed, which takes longer than a
small solve. Going through buffers avoids that, and copies nothing. Arrow's compute functions too
are imported only for long columns.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Array = NDArray[Any]

LONG = 50_000  # rows, from which Arrow's compute functions repay the 50 ms of their import


def to_arrow(values: Array | Sequence[str] | pa.Array) -> pa.Array:
    """An Arrow array of numbers (from numpy) or of text (from a list)."""
    if isinstance(values, np.ndarray):
        flat = np.ascontiguousarray(values).ravel()
        kind = pa.from_numpy_dtype(flat.dtype)
        return pa.Array.from_buffers(kind, len(flat), [None, pa.py_buffer(flat)])
    if isinstance(values, pa.Array):
        return values
    joined = "".join(values)
    sizes = map(len, values if joined.isascii() else map(str.encode, values))
    offsets = np.cumsum([0, *sizes], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(joined.encode())]
    return pa.Array.from_buffers(pa.string(), len(values), buffers)


def with_blanks(values: Array) -> pa.Array:
    """An Arrow array that has a null for each NaN."""
    valid = pa.py_buffer(np.packbits(~np.isnan(values), bitorder="little"))
    data = pa.py_buffer(np.ascontiguousarray(values, float))
    return pa.Array.from_buffers(pa.float64(), len(values), [valid, data])


def with_nans(column: pa.ChunkedArray) -> Array:
    return np.array(column.to_pylist(), float) if column.null_count else to_numpy(column)


def to_numpy(column: pa.Array | pa.ChunkedArray) -> Array:
    """A read-only view of a column of numbers that has no nulls."""
    if column.null_count:
        raise ValueError("the column has empty cells")
    letter = "f" if pa.types.is_floating(column.type) else "i"
    dtype = np.dtype(f"{letter}{column.type.bit_width // 8}")
    if not len(column):
        return frozen(np.empty(0, dtype))
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    offset = column.offset * dtype.itemsize
    return frozen(np.frombuffer(column.buffers()[1], dtype, len(column), offset))


def make_table(columns: Mapping[str, Array | Sequence[str] | pa.Array]) -> pa.Table:
    batch = pa.RecordBatch.from_arrays([to_arrow(each) for each in columns.values()], list(columns))
    return pa.Table.from_batches([batch])


def texts_at(texts: Sequence[str] | pa.Array, places: Array) -> pa.Array:
    """An Arrow array of the texts at these places, with no Python object for each."""
    known = to_arrow(texts)
    if len(places) >= LONG:
        return known.take(to_arrow(places))
    offsets = np.frombuffer(known.buffers()[1], np.int32, len(texts) + 1)
    sizes = np.diff(offsets)[places]
    letters = np.frombuffer(known.buffers()[2], np.uint8)[spans(offsets[places], sizes)[1]]
    ends = np.concatenate([[0], sizes.cumsum()]).astype(np.int32)
    return pa.Array.from_buffers(
        pa.string(), len(places), [None, pa.py_buffer(ends), pa.py_buffer(letters)]
    )


def take_rows(table: pa.Table, rows: Array) -> pa.Table:
    if table.num_rows >= LONG and len(rows):
        return table.take(to_arrow(rows)).combine_chunks()
    columns: dict[str, Array | list[str]] = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_string(column.type):
            texts = column.to_pylist()
            columns[name] = [texts[row] for row in rows.tolist()]
        else:
            values = with_nans(column)[rows]
            columns[name] = with_blanks(values) if column.null_count else values
    return make_table(columns)


def concatenated(table: pa.Table, more: pa.Table) -> pa.Table:
    """One table below another, in the first one's types. Neither may have nulls."""

    def joined(name: str) -> Array | list[str]:
        if pa.types.is_string(table[name].type):
            return [*table[name].to_pylist(), *more[name].to_pylist()]
        own = to_numpy(table[name])
        return np.append(own, to_numpy(more[name]).astype(own.dtype))

    return make_table({name: joined(name) for name in table.column_names})


def positions(column: pa.ChunkedArray, ids: Sequence[str] | pa.ChunkedArray) -> Array:
    """Where each text of a column first stands among the ids, or -1."""
    is_arrow = isinstance(ids, pa.ChunkedArray)
    if len(column) >= LONG and len(ids):
        from pyarrow import compute

        found = compute.index_in(column, ids if is_arrow else to_arrow(ids))
        return to_numpy(found.fill_null(to_arrow(np.array([-1], np.int32))[0])).astype(np.int64)
    if isinstance(ids, pa.ChunkedArray):
        ids = ids.to_pylist()
    index = dict(zip(reversed(ids), range(len(ids) - 1, -1, -1), strict=True))
    return np.array([index.get(name, -1) for name in column.to_pylist()], np.int64)


def frozen(values: Array) -> Array:
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


Part = TypeVar("Part")


def frozen_parts(part: Part) -> Part:
    """An array, or named tuples of arrays and numbers, with every array read-only."""
    if isinstance(part, tuple):
        return type(part)(*map(frozen_parts, part))
    return cast(Part, frozen(part)) if isinstance(part, np.ndarray) else part


class _Shipped(NamedTuple):
    """Stands for an array that travels as a column."""

    name: str
    shape: tuple[int, ...]


def shipped(parts: tuple[Any, ...]) -> tuple[Any, ...]:
    """A `__reduce__` for named tuples of arrays and numbers.

    The arrays travel as Arrow tables, which Ray's workers read from shared memory with no copy.
    """
    by_length: dict[int, dict[str, Array]] = {}

    def outline(part: Any, name: str) -> Any:
        if isinstance(part, tuple):
            return [type(part), *(outline(each, f"{name}.{i}") for i, each in enumerate(part))]
        if not isinstance(part, np.ndarray):
            return part
        by_length.setdefault(part.size, {})[name] = part
        return _Shipped(name, part.shape)

    whole = outline(parts, "")
    return _unpacked, (whole, [make_table(each) for each in by_length.values()])


def _unpacked(outline: list[Any], tables: list[pa.Table]) -> Any:
    columns = {name: table[name] for table in tables for name in table.column_names}

    def rebuilt(part: Any) -> Any:
        if isinstance(part, list):
            return part[0](*map(rebuilt, part[1:]))
        if isinstance(part, _Shipped):
            return to_numpy(columns[part.name]).reshape(part.shape)
        return part

    return rebuilt(outline)


def spans(first: Array, count: Array) -> tuple[Array, Array]:
    """Expand ranges: the index of the range, and the value, for each of their members."""
    owner = np.repeat(np.arange(len(count)), count)
    return owner, np.arange(len(owner)) + (first - np.cumsum(count) + count)[owner]


def groups(keys: Array) -> dict[int, Array]:
    """The positions at which each key stands."""
    order = np.argsort(keys, kind="stable")
    distinct, first = np.unique(keys[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, first[1:]), strict=False))


def running_sum(table: Array) -> Array:
    """Sums along each row, after a leading zero: columns a to b add up to [b] - [a]."""
    return np.hstack([np.zeros((len(table), 1)), table.cumsum(axis=1)])


Columns = TypeVar("Columns", bound=tuple[Array, ...])


def running_max(values: Array, keys: Array) -> Array:
    """Within each run of equal keys, which must be sorted."""
    highest = values.copy()
    shift = 1
    while (is_same := keys[shift:] == keys[:-shift]).any():
        highest[shift:][is_same] = np.maximum(highest[shift:], highest[:-shift])[is_same]
        shift *= 2
    return highest


def take(columns: Columns, rows: Array | slice) -> Columns:
    """The same rows of each array in a named tuple."""
    return type(columns)(*(column[rows] for column in columns))


def stack(parts: Sequence[Columns]) -> Columns:
    parts = [part for part in parts if len(part[0])] or parts[-1:]  # an empty one may lack widths
    return type(parts[0])(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def components(count: int, one: Array, other: Array) -> Array:
    """For each of so many nodes, the lowest node that the edges connect it with."""
    label = np.arange(count)
    while (label[one] != label[other]).any():
        a = label[one]
        b = label[other]
        np.minimum.at(label, np.maximum(a, b), np.minimum(a, b))
        while (label[label] != label).any():
            label = label[label]
    return label
