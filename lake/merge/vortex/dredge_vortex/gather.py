"""Makes the output's batches from the rows that the merge process picks."""

from .libraries import cast, compute, pa, take
from .schemas import VIEWS

VIEW = pa.binary(16)


def gather_batch(
    pieces: list[pa.RecordBatch], schema: pa.Schema, group_of: list[int], rows: int, body: bytes
) -> pa.RecordBatch:
    """`body` holds each group's picks among the pieces' rows. Without it, every row is written."""
    taken = sum(map(len, pieces))
    picks = {group: read_picks(body, group, rows, taken) for group in set(group_of) if body}
    columns = [gather(pieces, field, picks.get(group)) for field, group in zip(schema, group_of, strict=True)]
    return pa.RecordBatch.from_arrays(columns, schema=schema)


def read_picks(body: bytes, group: int, rows: int, taken: int) -> pa.Array:
    """-1 stands for NULL."""
    picks = pa.Array.from_buffers(pa.int32(), rows, [None, pa.py_buffer(body).slice(4 * rows * group, 4 * rows)])
    bounds = compute("min_max", picks).as_py()
    if bounds["max"] >= taken:
        raise IndexError(f"row {bounds['max']} was picked from {taken}")
    return picks if bounds["min"] >= 0 else compute("if_else", compute("less", picks, 0), None, picks)


def gather(pieces: list[pa.RecordBatch], field: pa.Field, picks: pa.Array | None) -> pa.Array:
    held = [piece[field.name] if piece.schema.get_field_index(field.name) >= 0 else None for piece in pieces]
    kind = next((part.type for part in held if part is not None and part.type in VIEWS), field.type)
    parts = (pa.nulls(len(piece), kind) if part is None else part for piece, part in zip(pieces, held, strict=True))
    whole = pa.concat_arrays([part if part.type == kind else conform(part, field) for part in parts])
    if picks is not None and kind in VIEWS:
        # pyarrow cannot take from views, but it can from their sixteen bytes.
        validity, views, *values = whole.buffers()
        chosen = take(pa.Array.from_buffers(VIEW, len(whole), [validity, views]), picks)
        whole = pa.Array.from_buffers(kind, len(chosen), chosen.buffers() + values)
    elif picks is not None:
        whole = take(whole, picks)
    return conform(whole, field)


def conform(array: pa.Array, field: pa.Field) -> pa.Array:
    """
    The same values in the field's type. Unlike a cast, it leaves no items beneath a NULL list, which Parquet's writer
    refuses, and no NULL in a required field beneath a NULL, which Vortex's does.
    """
    kind = field.type
    if not pa.types.is_nested(kind):
        leaf = cast(array, kind)
        if field.nullable or leaf.null_count == 0:
            return leaf
        return pa.Array.from_buffers(kind, len(leaf), [None, *leaf.buffers()[1:]], offset=leaf.offset)
    mask = compute("is_null", array) if field.nullable and array.null_count else None
    if pa.types.is_struct(kind):
        return pa.StructArray.from_arrays(list(map(conform, array.flatten(), kind)), fields=list(kind), mask=mask)
    if pa.types.is_fixed_size_list(kind):
        size = kind.list_size
        if not pa.types.is_fixed_size_list(array.type):
            array = cast(array, pa.list_(array.type.value_field.with_nullable(True), size))
        items = array.values.slice(array.offset * size, len(array) * size)
        return pa.FixedSizeListArray.from_arrays(conform(items, kind.value_field), type=kind, mask=mask)
    if pa.types.is_map(array.type):
        array = cast(array, pa.list_(array.type.field(0)))
    lengths = cast(compute("list_value_length", array), pa.int32())
    ends = compute("cumulative_sum_checked", compute("coalesce", lengths, pa.scalar(0, pa.int32())))
    offsets = pa.concat_arrays([pa.array([0], pa.int32()), ends])
    return pa.ListArray.from_arrays(offsets, conform(array.flatten(), kind.value_field), type=kind, mask=mask)
