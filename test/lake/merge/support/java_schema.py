"""Spells a pyarrow schema as `table_info.table_schema` usually holds it: in Arrow Java's JSON."""

import json

import pyarrow as pa

UNITS = {"s": "SECOND", "ms": "MILLISECOND", "us": "MICROSECOND", "ns": "NANOSECOND"}
NAMES = {"null": "null", "bool": "bool", "string": "utf8", "large_string": "largeutf8", "binary": "binary", "large_binary": "largebinary", "list": "list", "large_list": "largelist", "struct": "struct"}  # fmt: skip


def java_schema(schema):
    return json.dumps({"fields": [java_field(field) for field in schema]})


def java_field(field):
    children = [java_field(field.type.field(index)) for index in range(field.type.num_fields)]
    return {"name": field.name, "nullable": field.nullable, "type": java_type(field.type), "children": children}


def java_type(kind):
    is_ = pa.types
    if is_.is_integer(kind):
        return {"name": "int", "bitWidth": kind.bit_width, "isSigned": is_.is_signed_integer(kind)}
    if is_.is_floating(kind):
        return {"name": "floatingpoint", "precision": {16: "HALF", 32: "SINGLE", 64: "DOUBLE"}[kind.bit_width]}
    if is_.is_decimal(kind):
        return {"name": "decimal", "precision": kind.precision, "scale": kind.scale, "bitWidth": kind.bit_width}
    if is_.is_fixed_size_binary(kind):
        return {"name": "fixedsizebinary", "byteWidth": kind.byte_width}
    if is_.is_date(kind):
        return {"name": "date", "unit": "DAY" if is_.is_date32(kind) else "MILLISECOND"}
    if is_.is_time(kind):
        return {"name": "time", "unit": UNITS[kind.unit], "bitWidth": kind.bit_width}
    if is_.is_timestamp(kind):
        return {"name": "timestamp", "unit": UNITS[kind.unit], "timezone": kind.tz}
    if is_.is_duration(kind):
        return {"name": "duration", "unit": UNITS[kind.unit]}
    if is_.is_fixed_size_list(kind):
        return {"name": "fixedsizelist", "listSize": kind.list_size}
    if is_.is_map(kind):
        return {"name": "map", "keysSorted": False}
    return {"name": NAMES[str(kind).split("<")[0]]}
