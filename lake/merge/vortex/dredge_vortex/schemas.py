"""Types, as each library and the merge process want them."""

from typing import Any

from .channel import Message
from .libraries import pa, vortex

VIEWS = (pa.string_view(), pa.binary_view())
# With 64-bit offsets, which no batch can overflow.
SPELLED_OUT = {pa.string(): pa.large_string(), pa.binary(): pa.large_binary()}


def schema_of(file: Any) -> pa.Schema:
    return file.dtype.to_arrow_schema() if isinstance(file, vortex.VortexFile) else file.schema_arrow


def read_schema(message: bytes) -> pa.Schema:
    return pa.schema(map(writable, pa.ipc.read_schema(pa.py_buffer(message))))


def writable(field: pa.Field) -> pa.Field:
    """The field as it is given to Vortex."""
    kind = field.type
    if pa.types.is_struct(kind):
        return field.with_type(pa.struct(map(writable, kind)))
    if pa.types.is_nested(kind):
        return field.with_type(pa.list_(writable(kind.value_field), getattr(kind, "list_size", -1)))
    return field.with_type(SPELLED_OUT.get(kind, kind))


def storable(field: pa.Field) -> pa.Field:
    """The field as it is given to pyarrow's Parquet writer."""
    kind = field.type
    if pa.types.is_struct(kind):
        kind = pa.struct(map(storable, kind))
    elif pa.types.is_nested(kind):
        kind = pa.list_(storable(kind.field(0)))
    elif pa.types.is_temporal(kind):
        kind = pa.int32() if kind.bit_width == 32 else pa.int64()
    elif kind in VIEWS:
        kind = pa.string() if kind == pa.string_view() else pa.binary()
    return pa.field(field.name, kind)


def describe(field: pa.Field) -> Message:
    """As a `Field` of schema/types.ts."""
    return {"name": field.name, "nullable": field.nullable, "type": describe_type(field.type)}


def describe_type(kind: pa.DataType) -> Message:
    is_ = pa.types
    if is_.is_struct(kind):
        return {"kind": "struct", "fields": list(map(describe, kind))}
    if is_.is_fixed_size_list(kind):
        return {"kind": "fixedList", "item": describe(kind.field(0)), "size": kind.list_size}
    if is_.is_nested(kind) and not is_.is_union(kind):
        return {"kind": "map" if is_.is_map(kind) else "list", "item": describe(kind.field(0))}
    if is_.is_integer(kind):
        return {"kind": "int", "bits": kind.bit_width, "signed": is_.is_signed_integer(kind)}
    if is_.is_floating(kind):
        return {"kind": "float", "bits": kind.bit_width}
    if is_.is_decimal(kind) and kind.bit_width >= 128:
        return {"kind": "decimal", "precision": kind.precision, "scale": kind.scale, "bits": kind.bit_width}
    if is_.is_date(kind):
        return {"kind": "date", "unit": "day" if is_.is_date32(kind) else "ms"}
    if is_.is_timestamp(kind):
        return {"kind": "timestamp", "unit": kind.unit} | ({"zone": kind.tz} if kind.tz else {})
    if is_.is_time(kind) or is_.is_duration(kind):
        return {"kind": "time" if is_.is_time(kind) else "duration", "unit": kind.unit}
    name = str(kind).removesuffix("_view")
    return {"kind": name} if name in ("null", "bool", "string", "binary") else {"kind": "unsupported", "name": name}
