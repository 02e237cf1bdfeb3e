"""Draws a table's history, works out from Python's own values what a merge of it must hold, and judges the output."""

import random
import struct
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import vortex
from judges import FILTERED, OPERATORS, bare, hidden_rows, sql
from random_buckets import NATIVE_ONLY, wrong_statistics
from samples import FLAT, value

is_ = pa.types
LEAVES = [kind for kind in FLAT if kind not in NATIVE_ONLY] + [pa.string(), pa.binary(), pa.float64(), pa.float32()] * 4
# Vortex lacks two of these. And pyarrow alone marks a time as UTC, which makes it another type to DuckDB.
VORTEX_LEAVES = [
    kind for kind in LEAVES if not (is_.is_duration(kind) or is_.is_fixed_size_binary(kind) or is_.is_time(kind))
]
OLDER = {
    pa.int64(): [pa.int32(), pa.uint32(), pa.int8()],
    pa.float64(): [pa.float32()],
    pa.decimal128(18, 0): [pa.decimal128(4, 0)],
    pa.decimal128(38, 4): [pa.decimal128(5, 2), pa.decimal128(30, 3), pa.decimal128(20, 4)],
    pa.binary(): [pa.binary(5)],
}
ENCODINGS = {
    "BOOLEAN": ["RLE"],
    "INT32": ["DELTA_BINARY_PACKED", "BYTE_STREAM_SPLIT"],
    "INT64": ["DELTA_BINARY_PACKED", "BYTE_STREAM_SPLIT"],
    "FLOAT": ["BYTE_STREAM_SPLIT"],
    "DOUBLE": ["BYTE_STREAM_SPLIT"],
    "BYTE_ARRAY": ["DELTA_LENGTH_BYTE_ARRAY", "DELTA_BYTE_ARRAY"],
    "FIXED_LEN_BYTE_ARRAY": ["DELTA_BYTE_ARRAY", "BYTE_STREAM_SPLIT"],
}


def draw_type(rng, has_vortex, depth=0):
    shape = rng.choice(["leaf"] * (3 + 2 * depth) + ["list", "struct", "map"] * (depth < 3))
    if shape == "list":
        return pa.list_(draw_type(rng, has_vortex, depth + 1))
    if shape == "struct":
        # LakeSoul misreads some structs of one field from Vortex, so those are refused.
        return pa.struct(
            {f"f{at}": draw_type(rng, has_vortex, depth + 1) for at in range(rng.randint(1 + has_vortex, 3))}
        )
    if shape == "map" and not has_vortex:
        return pa.map_(rng.choice([pa.string(), pa.int32()]), draw_type(rng, has_vortex, depth + 1))
    return rng.choice(VORTEX_LEAVES if has_vortex else LEAVES)


def older_field(field, rng, has_vortex):
    """As a file may hold it: narrower, required, or with other fields or fewer."""
    kind = field.type
    if is_.is_struct(kind):
        kind = pa.struct(
            older_field(child, rng, has_vortex) for child in rng.sample(list(kind), rng.randint(1, kind.num_fields))
        )
    elif is_.is_map(kind):
        kind = pa.map_(kind.key_type, older_field(kind.item_field, rng, has_vortex))
    elif is_.is_list(kind):
        kind = pa.list_(older_field(kind.value_field, rng, has_vortex))
    elif not (has_vortex and kind == pa.binary()):
        kind = rng.choice([kind, *OLDER.get(kind, [])])
    return pa.field(field.name, kind, is_.is_null(kind) or rng.random() < 0.7)


class Values:
    """One column's values in one file: how many are NULL, how many differ, and how large a few are."""

    def __init__(self, rng):
        self.rng = rng
        self.nulls = rng.choice([0, 0.1, 0.9, 1])
        self.large = rng.choice([0, 0, 0.003, 0.05])
        self.is_tame = rng.random() < 0.5
        self.room = 400_000

    def column(self, field, rows):
        pool = [self.one(field) for _ in range(min(rows, self.rng.choice([2, 30, 400])))]
        # A large value is not repeated, so that a case stays small.
        small = [item for item in pool if len(repr(item)) < 3000] or [Values.tame(self.rng).one(field)]
        values = pool + self.rng.choices(small, k=rows - len(pool))
        if self.rng.random() < 0.7:
            self.rng.shuffle(values)
        return values

    @staticmethod
    def tame(rng):
        values = Values(rng)
        values.large = 0
        return values

    def size(self, most):
        """0 for an ordinary value."""
        size = self.rng.randint(1, most) if self.rng.random() < self.large and self.room > 0 else 0
        self.room -= size * (100_000 // most)
        return size

    def one(self, field):
        rng, kind = self.rng, field.type
        if field.nullable and rng.random() < self.nulls:
            return None
        if is_.is_struct(kind):
            return {child.name: self.one(child) for child in kind}
        if is_.is_map(kind):
            return [
                (key, self.one(kind.item_field))
                for key in dict.fromkeys(value(kind.key_type, rng, False) for _ in range(rng.randrange(3)))
            ]
        if is_.is_list(kind):
            return [self.one(kind.value_field) for _ in range(self.size(2000) or rng.randrange(4))]
        if kind == pa.string() and (size := self.size(100_000)):
            return rng.choice(["é", "x", "\U0010ffff"]) * min(size, rng.choice([1000, size])) + "z" * size
        if kind == pa.binary() and (size := self.size(100_000)):
            return b"\x80" + rng.randbytes(size)
        if kind in (pa.float32(), pa.float64()):
            number = rng.randint(-8, 8) / 4 if self.is_tame and rng.random() < 0.999 else value(kind, rng, False)
            return struct.unpack("f", struct.pack("f", number))[0] if kind == pa.float32() else number
        if kind == pa.string() and not self.is_tame:
            return f"{rng.choice(['', 'é' * 40])}{rng.randrange(10**6)}"
        return value(kind, rng, False)


def write_somehow(table, rng, write):
    options = {
        "compression": rng.choice(["zstd", "zstd", "zstd", "snappy", "none", "gzip", "brotli", "lz4"]),
        "data_page_version": rng.choice(["1.0", "2.0"]),
        "data_page_size": rng.choice([100, 4000, 2**20]),
        "write_batch_size": rng.choice([7, 1024]),
        "row_group_size": rng.choice([150, 700, 10**6]),
        "dictionary_pagesize_limit": rng.choice([300, 2**20]),
        "store_decimal_as_integer": rng.random() < 0.5,
        "write_page_checksum": rng.random() < 0.5,
        "use_compliant_nested_type": rng.random() < 0.8,
    }
    if options["compression"] == "brotli":
        options["compression_level"] = 1
    if rng.random() < 0.5:
        return write(table, **options)
    leaves = pq.ParquetFile(write(table[:0], **options)).schema
    encodings = {leaf.path: rng.choice(["PLAIN", *ENCODINGS[leaf.physical_type]]) for leaf in leaves}
    return write(table, use_dictionary=False, column_encoding=encodings, **options)


def has_split_bytes(files):
    """DuckDB knows BYTE_STREAM_SPLIT only for numbers of 32 or 64 bits."""
    footers = [pq.read_metadata(file) for file in files if file.endswith(".parquet")]
    groups = [footer.row_group(at) for footer in footers for at in range(footer.num_row_groups)]
    chunks = [group.column(at) for group in groups for at in range(group.num_columns)]
    return any(chunk.physical_type.startswith("FIXED") and "BYTE_STREAM_SPLIT" in chunk.encodings for chunk in chunks)


class Case:
    def __init__(self, seed, write, native):
        rng = random.Random(seed)
        self.rng = rng
        self.has_vortex = seed % 6 == 5
        self.keys = rng.choice([[], ["k"], ["k"]])
        self.keeps_every_row = bool(self.keys) and rng.random() < 0.2
        self.drops_deletes = not self.keeps_every_row and rng.random() < 0.3
        drawn = {
            f"c{at}": rng.choice(FILTERED) if seed % 3 == 0 else draw_type(rng, self.has_vortex)
            for at in range(rng.randint(1, 5))
        }
        self.schema = pa.schema({"k": pa.int64(), "id": pa.int64(), "op": pa.string(), **drawn})
        self.files, self.written = [], []
        size, count, are_apart = rng.choice([20, 1200, 3000]), rng.randint(1, 4), rng.random() < 0.3
        for index in range(count):
            keys = (
                list(range(index * size, (index + 1) * size))
                if are_apart
                else sorted(rng.choices(range(size), k=rng.choice([1, size // 10, size])))
            )
            table = self.draw_file(keys, is_first=index == 0)
            is_vortex = self.has_vortex and rng.random() < 0.75
            self.files.append(
                native(table, rng.choice(["vortex", "vortex-compact"]))
                if is_vortex
                else write_somehow(table, rng, write)
            )
        self.range = (
            sorted(rng.choices(range(len(self.written) + 1), k=2)) if not self.keys and rng.random() < 0.5 else None
        )

    def draw_file(self, keys, is_first):
        rng = self.rng
        fields = list(self.schema)[3:]
        if not is_first and not self.keeps_every_row and rng.random() < 0.3:
            fields = [field for field in fields if rng.random() < 0.6]
        if rng.random() < 0.4:
            fields = [older_field(field, rng, self.has_vortex) for field in fields]
        columns = {
            "k": keys,
            "id": list(range(len(self.written), len(self.written) + len(keys))),
            "op": rng.choices(["insert", None, "delete"], [9, 1, rng.choice([0, 1, 50])], k=len(keys)),
            **{field.name: Values(rng).column(field, len(keys)) for field in fields},
        }
        self.written += [dict(zip(columns, row)) for row in zip(*columns.values())]
        return pa.table(columns, pa.schema([*list(self.schema)[:3], *fields]))

    def is_beyond_duckdb(self):
        """It holds no decimal of over 38 digits."""
        if self.drops_deletes and not self.keys:  # No compaction asks for that.
            return True
        return has_split_bytes(self.files) or "decimal256" in str(self.schema)

    def expected(self):
        rows = self.written[slice(*self.range)] if self.range else self.written
        if self.keys and not self.keeps_every_row:
            newest = {}
            for row in rows:
                newest[row["k"]] = newest.get(row["k"], {}) | row
            rows = newest.values()
        if self.keys:
            rows = sorted(rows, key=lambda row: row["k"])
        return pa.Table.from_pylist(
            [row for row in rows if not (self.drops_deletes and row["op"] == "delete")], self.schema
        )

    def faults(self, output, exact):
        expected = self.expected()
        if output.endswith(".vortex"):
            read = vortex.open(output).to_arrow().read_all()
            return [] if exact(read) == exact(expected) else ["Vortex reads other rows"]
        faults = wrong_statistics(output)
        if exact(pq.read_table(output)) != exact(expected):
            faults.append("pyarrow reads other rows")
        if has_split_bytes([output]):
            return faults
        unpruned = bare(expected, f"{output}.bare.parquet")
        ours, theirs = (sql(f"select t::varchar from '{file}' t") for file in (output, unpruned))
        faults += [f"DuckDB reads {a!s:.400} for {b!s:.400}" for a, b in zip_longest(ours, theirs) if a != b][:1]
        return faults + hidden_rows(output, unpruned, self.filters(expected))

    def filters(self, table):
        """At values that the column has: its least, its greatest, any other, and for floats those at the edges."""
        rng, filters = self.rng, []
        for field in self.schema:
            present = table[field.name].drop_null() if field.type in FILTERED and field.name not in ("id", "op") else []
            if len(present) > 0:
                values = present.sort().take([0, len(present) - 1, rng.randrange(len(present))]).to_pylist()
                values += [0.0, -0.0, 100.0, np.nan] if is_.is_floating(field.type) else []
                filters += [(field.name, rng.choice(list(OPERATORS)), rng.choice(values)) for _ in range(3)]
        return filters
