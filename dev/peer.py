"""The real LakeSoul as writer, reader and rival, driven by peer.ts.

Each line of standard input is a request, {"method", "database", "args"}, and is answered by a line with "result" or
"error". `stream` first sends a line with "committed" for each commit. Values that JSON cannot hold travel as
{"$bigint": digits}, {"$bytes": hex} and {"$float": name}; dates, times and decimals as text.
"""

import json
import math
import os
import re
import select
import sys
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
from lakesoul import LakeSoulCatalog
from lakesoul.catalog import LakeSoulTable
from lakesoul.io import IOConfig, Writer
from lakesoul.metadata.const import DaoType

Row = dict[str, Any]

# Native code prints to descriptor 1, so answers get a copy of their own.
answers = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)


def send(message: dict[str, Any]) -> None:
    print(json.dumps(encode(message)), file=answers, flush=True)


def encode(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [encode(item) for item in value]
    if isinstance(value, bytes):
        return {"$bytes": value.hex()}
    if isinstance(value, int) and abs(value) >= 2**53:
        return {"$bigint": str(value)}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": json.dumps(value)}
    return value if value is None or isinstance(value, (int, float, str)) else str(value)


def decode(value: dict[str, Any]) -> Any:
    for tag, convert in (("$bigint", int), ("$bytes", bytes.fromhex), ("$float", float)):
        if tag in value:
            return convert(value[tag])
    return value


def parse_type(name: str) -> pa.DataType:
    """pyarrow's own names, and decimal(10,2), timestamp[us,UTC], list<T>, list<T,3> and struct<a:T,b:T>."""
    if found := re.fullmatch(r"decimal\((\d+), ?(\d+)\)", name):
        return pa.decimal128(int(found[1]), int(found[2]))
    if found := re.fullmatch(r"timestamp\[(\w+), ?(.+)\]", name):
        return pa.timestamp(found[1], found[2])
    if found := re.fullmatch(r"list<(.+?)(?:, ?(\d+))?>", name):
        return pa.list_(parse_type(found[1]), int(found[2] or -1))
    if found := re.fullmatch(r"struct<(.+)>", name):
        return pa.struct((field, parse_type(kind)) for field, kind in (pair.split(":") for pair in found[1].split(",")))
    return pa.type_for_alias(name)


def travels_as_text(kind: pa.DataType) -> bool:
    return pa.types.is_decimal(kind) or pa.types.is_timestamp(kind) or pa.types.is_date(kind)


def to_arrow(rows: list[Row], schema: pa.Schema) -> pa.Table:
    def column(field: pa.Field) -> pa.Array:
        values = [row.get(field.name) for row in rows]
        if travels_as_text(field.type) and any(isinstance(value, str) for value in values):
            return pa.array(values, pa.string()).cast(field.type)
        return pa.array(values, field.type)

    return pa.Table.from_arrays([column(field) for field in schema], schema=schema)


def to_rows(data: pa.Table) -> list[Row]:
    def values(column: pa.ChunkedArray) -> list[Any]:
        exact = travels_as_text(column.type) or pa.types.is_time(column.type)
        return (column.cast(pa.string()) if exact else column).to_pylist()

    return [dict(zip(data.column_names, row)) for row in zip(*map(values, data.columns))]


def sort_key(value: Any) -> tuple[int, Any]:
    if value is None:
        return (0, 0)
    if isinstance(value, (int, float)) and value == value:
        return (1, value)
    return (2, value) if isinstance(value, str) else (3, repr(value))


def open_table(catalog: LakeSoulCatalog, name: str) -> LakeSoulTable:
    namespace, _, bare = name.rpartition(".")
    return catalog.table(bare, namespace or None)


def commit(table: LakeSoulTable, data: pa.Table, file_format: str) -> list[str]:
    """Writes and commits. With fewer columns than the table has, that is a partial upsert."""
    if data.schema.names == table.schema.names:
        result = table.write_arrow(data, format=file_format)
    else:
        config = IOConfig(
            path=table.path,
            schema=data.schema,
            format=file_format,
            primary_keys=table.primary_keys,
            partition_by=table.partition_by,
            hash_bucket_num=table.hash_bucket_num,
            object_store_options=dict(table.catalog.object_store_options),
        )
        with Writer(config) as writer:
            writer.write(data)
        result = writer.result
        table.catalog._commit_write_result(table, result)
    return [file.path for file in result.files]


def create(catalog: LakeSoulCatalog, name: str, columns: dict[str, str], **options: Any) -> dict[str, str]:
    schema = pa.schema([(column, parse_type(kind)) for column, kind in columns.items()])
    table = catalog.create_table(name, schema=schema, **options)
    return {"id": table.id, "path": table.path}


def write(
    catalog: LakeSoulCatalog, name: str, commits: list[list[Row]], file_format: str, columns: list[str] | None = None
) -> list[str]:
    table = open_table(catalog, name)
    schema = table.schema
    if columns is not None:
        if unknown := set(columns) - set(schema.names):
            raise ValueError(f"{name} has no columns {sorted(unknown)}")
        kept = {*columns, *table.primary_keys, *table.partition_by}
        schema = pa.schema([field for field in schema if field.name in kept])
    return [path for rows in commits for path in commit(table, to_arrow(rows, schema), file_format)]


def read(
    catalog: LakeSoulCatalog,
    name: str,
    version: int | None = None,
    partition: str | None = None,
    without_deletes: bool = False,
) -> list[Row]:
    table = open_table(catalog, name)
    client = catalog._client

    def at_version(newest: Any) -> Any:
        if version is None or version >= newest.version:
            return newest
        query = DaoType.SelectPartitionVersionByTableIdAndDescAndVersion
        found = client._query(query, [table.id, newest.partition_desc, str(version)])
        if not found or not found.partition_info:
            raise LookupError(f"{name} has no version {version} of partition {newest.partition_desc}")
        return found.partition_info[0]

    # The package has no time travel, so its planner is shown the chosen versions as if they were the newest.
    heads = client.get_all_partition_info(table.id)
    chosen = [at_version(head) for head in heads if partition in (None, head.partition_desc)]
    client.get_all_partition_info = lambda _table_id: chosen
    rows = to_rows(table.scan(batch_size=8192).to_arrow_table()) if any(head.snapshot for head in chosen) else []
    if without_deletes and (change := table.properties.get("lakesoul_cdc_change_column")):
        rows = [row for row in rows if row[change] != "delete"]
    order = [*table.primary_keys, *table.schema.names]
    return sorted(rows, key=lambda row: [sort_key(row[column]) for column in order])


def stream(
    catalog: LakeSoulCatalog,
    name: str,
    first: int,
    fixed: Row,
    pause_seconds: float,
    file_format: str,
    commits: int | None = None,
    keys: int | None = None,
) -> None:
    table = open_table(catalog, name)
    schema = table.schema
    key_columns = table.primary_keys

    def value(field: pa.Field, number: int) -> Any:
        if field.name in fixed:
            return fixed[field.name]
        if keys and field.name in key_columns:
            number %= keys
        return str(number) if pa.types.is_string(field.type) else number

    for number in range(first, sys.maxsize if commits is None else first + commits):
        commit(table, to_arrow([{field.name: value(field, number) for field in schema}], schema), file_format)
        send({"committed": number})
        # The end of standard input asks us to stop.
        if select.select([sys.stdin], [], [], pause_seconds)[0]:
            return


def run_source(catalog: LakeSoulCatalog, source: str, args: Any, root: str) -> Any:
    scope = {"catalog": catalog, "args": args, "root": root, "result": None, "np": np, "pa": pa}
    scope |= {"commit": commit, "to_rows": to_rows}
    exec(source, scope)
    return scope["result"]


METHODS: dict[str, Callable[..., Any]] = {
    "create": create,
    "write": write,
    "read": read,
    "stream": stream,
    "exec": run_source,
}


def serve(request: dict[str, Any]) -> Any:
    # A connection for each request lets one process serve many databases, and outlive their restarts.
    catalog = LakeSoulCatalog(**request["database"], object_store_options={"fs.s3a.path.style.access": "true"})
    return METHODS[request["method"]](catalog, **request["args"])


if __name__ == "__main__":
    for line in sys.stdin.buffer:
        try:
            send({"result": serve(json.loads(line, object_hook=decode))})
        except (KeyboardInterrupt, BrokenPipeError):
            break
        except BaseException:  # A panic in Rust is not an Exception.
            send({"error": traceback.format_exc()})
