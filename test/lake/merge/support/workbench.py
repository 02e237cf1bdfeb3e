"""Runs the tests' snippets of Python: one JSON line in, one out. A snippet's last expression is its answer."""

import ast
import datetime as dt  # noqa: F401 (for snippets)
import itertools
import json
import sys
import traceback
from decimal import Decimal  # noqa: F401 (for snippets)

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from java_schema import java_schema
from lakesoul._lib._reader import _sync_reader
from lakesoul.io import IOConfig, Writer
from samples import FLAT, NESTED, last_wins, sample, upserts  # noqa: F401 (for snippets)

FOLDER = sys.argv[1]
numbers = itertools.count()
A = pa.array


def new_path(ending="parquet"):
    return f"{FOLDER}/part-in{next(numbers)}_0000.{ending}"


def as_table(data):
    return data if isinstance(data, pa.Table) else pa.table(data)


def write(data, **options):
    """A Parquet file by pyarrow."""
    path = new_path()
    pq.write_table(as_table(data), path, **options)
    return path


def native(data, format):
    """A file by LakeSoul's own writer."""
    table = as_table(data)
    with Writer(IOConfig(path=FOLDER, schema=table.schema, format=format)) as writer:
        # Copies, since it panics at slices of some nested types.
        for start in range(0, len(table), 8192):
            writer.write(table.take(np.arange(start, min(start + 8192, len(table)))))
    return writer.result.files[0].path.removeprefix("file://")


def bucket(schema, keys, files):
    """Makes these the subject of the test."""
    global table_schema, key_columns
    table_schema, key_columns = schema if isinstance(schema, pa.Schema) else pa.schema(schema), keys
    return {"table": {"schema": java_schema(table_schema), "keyColumns": keys, "rangeColumns": []}, "inputs": files}


def lakesoul(files):
    """What LakeSoul's own reader sees in a bucket of these files, oldest first."""
    urls = [f"file://{file}" for file in files]
    reads = [urls] if key_columns else [[url] for url in urls]
    return exact(
        pa.concat_tables(_sync_reader(8192, 1, table_schema, read, key_columns, [], []).read_all() for read in reads)
    )


def exact(data):
    """Columns as JSON that tells any two values apart. Floats and times are their bits, and large integers are text."""
    table = as_table(data)
    return {name: values_of(table[name]) for name in table.column_names}


def values_of(array):
    if isinstance(array, pa.ChunkedArray):
        return [value for chunk in array.chunks for value in values_of(chunk)]
    kind, valid = array.type, array.is_valid().to_pylist()
    if pa.types.is_struct(kind):
        fields = {field.name: values_of(array.field(index)) for index, field in enumerate(kind)}
        return [{name: values[row] for name, values in fields.items()} if ok else None for row, ok in enumerate(valid)]
    if pa.types.is_nested(kind):
        lists = [values_of(array[row].values) if ok else None for row, ok in enumerate(valid)]
        return (
            [items and [list(entry.values()) for entry in items] for items in lists] if pa.types.is_map(kind) else lists
        )
    if pa.types.is_floating(kind) or pa.types.is_temporal(kind):
        array = array.view(getattr(pa, f"int{kind.bit_width}")())
    return [plain(value) for value in array.to_pylist()]


def plain(value):
    if isinstance(value, bytes):
        return value.hex()
    return str(value) if isinstance(value, Decimal) or (isinstance(value, int) and abs(value) >= 2**53) else value


scope = dict(globals())
for line in sys.stdin:
    try:
        *statements, last = ast.parse(json.loads(line)).body
        exec(compile(ast.Module(statements, []), "snippet", "exec"), scope)
        answer = json.dumps({"value": eval(compile(ast.Expression(last.value), "snippet", "eval"), scope)})
    except BaseException:
        answer = json.dumps({"error": traceback.format_exc()})
    print(answer, flush=True)
