"""Reads a table's files by Spark's rules, with pyarrow and Vortex. client-rules.ts runs it, with `args` in scope."""

import base64
import datetime
import decimal
import json
import re

import pyarrow.parquet as pq


def rows_in(path):
    path = re.sub("^file:/+", "/", path)
    if path.endswith(".vortex"):
        import vortex

        return vortex.open(path).scan().read_all().to_arrow_table().to_pylist()
    return pq.ParquetFile(path, coerce_int96_timestamp_unit="us").read().to_pylist()


def rows_of(partition, files, concatenates):
    rows = [row for path in files for row in rows_in(path)]
    if args["keys"] and not concatenates and args["properties"].get("skip_merge_on_read") != "true":
        merged = {}
        for row in rows:
            merged.setdefault(tuple(row[key] for key in args["keys"]), {}).update(row)
        change = args["properties"].get("lakesoul_cdc_change_column")
        rows = [row for row in merged.values() if row.get(change) != "delete"]
    values = dict(pair.split("=", 1) for pair in partition.split(",") if partition != "-5")
    return [row | values for row in rows]


def same(value, written):
    """Whether Spark's JSON, parsed with exact decimals, stands for this value."""
    if value is None or written is None:
        return value is written
    if isinstance(written, dict):
        fields = dict(value)
        return all(same(fields.get(name), written.get(name)) for name in {*fields, *written})
    if isinstance(written, list):
        return len(value) == len(written) and all(map(same, value, written))
    if isinstance(value, bytes):
        return value == base64.b64decode(written)
    if isinstance(value, float):
        return repr(value) in (repr(float(written)), repr(float(np.float32(written))))
    if isinstance(value, datetime.datetime):
        # Spark's JSON cuts a time without a zone to milliseconds.
        if "T" in written:
            value = value.replace(microsecond=value.microsecond // 1000 * 1000)
        return value.replace(tzinfo=None) == datetime.datetime.fromisoformat(written)
    if isinstance(value, datetime.date):
        return value == datetime.date.fromisoformat(written)
    if isinstance(value, datetime.time):
        return value.hour * 3600 + value.minute * 60 + value.second == written
    # A partition's value is text, in which whole seconds have no fraction.
    return value == written or f"{value}.000000" == written


def differences(rows, lines):
    missing = []
    for line in lines:
        written = json.loads(line, parse_float=decimal.Decimal)
        match = next((row for row in rows if same(row, written)), None)
        if match is None:
            missing.append(f"missing {line}")
        else:
            rows.remove(match)
    return missing + [f"extra {row}" for row in rows]


result = [row for partition in args["partitions"] for row in rows_of(**partition)]
if args["expected"] is not None:
    result = differences(result, args["expected"])
