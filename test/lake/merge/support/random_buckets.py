"""Seeded buckets for the differential test, and an audit of a written file's statistics."""

import random

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from samples import FLAT, NESTED, value

KEY_TYPES = [
    pa.int64(), pa.int32(), pa.int8(), pa.uint32(), pa.uint64(), pa.string(), pa.binary(), pa.binary(5), pa.bool_(),
    pa.date32(), pa.timestamp("us", "UTC"), pa.decimal128(18, 0), pa.decimal128(38, 4), pa.decimal128(21, 1),
]  # fmt: skip
# pyarrow stores these in other units than the table's, which takes a cast.
NATIVE_ONLY = [pa.date64(), pa.time32("s"), pa.timestamp("s"), pa.timestamp("s", "UTC")]


def draw(kind, rng, count):
    """Few values or many, scattered or in runs, so that every encoding wins somewhere."""
    distinct = rng.choice([1, 3, 20, 300, count + 1])
    if pa.types.is_string(kind) and rng.random() < 0.6:
        start = rng.choice(["", "row ", "é" * 40, "\x7f" * 70])
        pool = pa.array(
            [f"{start}{rng.randrange(10**7)}" if rng.random() < 0.9 else None for _ in range(distinct)], kind
        )
    else:
        pool = pa.array([value(kind, rng) for _ in range(min(distinct, 300))], kind)
    picks = np.random.default_rng(rng.randrange(2**32)).integers(len(pool), size=count)
    return pool.take(np.sort(picks) if rng.random() < 0.3 else picks)


def options_for(table, rng):
    options = {
        "compression": rng.choice(["zstd", "zstd", "snappy", "none", "gzip"]),
        "data_page_version": rng.choice(["1.0", "2.0"]),
        "data_page_size": rng.choice([200, 4000, 2**20]),
        "write_batch_size": rng.choice([33, 1024]),
        "row_group_size": rng.choice([150, 700, 10**6]),
        "dictionary_pagesize_limit": rng.choice([300, 2**20]),
        "store_decimal_as_integer": rng.random() < 0.5,
        "write_page_checksum": rng.random() < 0.5,
        "use_dictionary": rng.random() < 0.5,
    }
    if options["use_dictionary"]:
        return options
    choices = {
        pa.int32(): ["DELTA_BINARY_PACKED", "BYTE_STREAM_SPLIT"],
        pa.int64(): ["DELTA_BINARY_PACKED"],
        pa.uint64(): ["DELTA_BINARY_PACKED"],
        pa.float64(): ["BYTE_STREAM_SPLIT"],
        pa.bool_(): ["RLE"],
        pa.string(): ["DELTA_LENGTH_BYTE_ARRAY", "DELTA_BYTE_ARRAY"],
    }
    chosen = {
        field.name: rng.choice(["PLAIN", *choices[field.type]]) for field in table.schema if field.type in choices
    }
    return options | {"column_encoding": chosen}


def random_bucket(seed, write, native):
    """Returns the table's schema, its keys, its files, and whether it has a change column."""
    rng = random.Random(seed)
    key_types = rng.choices(KEY_TYPES, k=rng.choice([0, 1, 1, 2]))
    # Every type has its turn, and strings are always there.
    kinds = [(FLAT + NESTED)[(seed * 3 + step) % len(FLAT + NESTED)] for step in range(3)]
    kinds += [pa.string(), rng.choice([pa.int32(), pa.int64(), pa.float64()])]
    is_cdc, is_partial, are_apart = (rng.random() < 0.3 for _ in range(3))
    size = rng.choice([40, 1500, 5000])
    keys = pa.table({f"k{at}": draw(kind, rng, size) for at, kind in enumerate(key_types)} | {"n": np.arange(size)})
    key_names = keys.column_names[: len(key_types) + (rng.random() < 0.8)] if key_types else []
    keys = keys.sort_by([(name, "ascending") for name in keys.column_names], null_placement="at_start")
    schema = pa.schema([*keys.schema, *((f"c{at}", kind) for at, kind in enumerate(kinds)), ("op", pa.string())])
    files, count = [], rng.randint(1, 6)
    for index in range(count):
        apart = range(index * size // count, (index + 1) * size // count)
        rows = list(apart) if are_apart else sorted(rng.choices(range(size), k=rng.choice([1, size // 10, size])))
        table = keys.take(pa.array(rows, pa.int64()))
        for at, kind in enumerate(kinds):
            # LakeSoul cannot fill in an absent list of a fixed size.
            if not (is_partial and index and not pa.types.is_fixed_size_list(kind) and rng.random() < 0.4):
                table = table.append_column(f"c{at}", draw(kind, rng, len(rows)))
        labels = ["insert", "update", "deleted", None] + ["delete"] * rng.choice([0, 2, 500])
        table = table.append_column("op", pa.array(rng.choices(labels, k=len(rows)), pa.string()))
        is_native = rng.random() < 0.3 or any(kind in NATIVE_ONLY for kind in kinds)
        files.append(native(table, "parquet") if is_native else write(table, **options_for(table, rng)))
    return schema, key_names, files, is_cdc


def leaves_of(array):
    """Each leaf's values, without the NULLs."""
    kind = array.type
    if pa.types.is_struct(kind):
        return [leaf for child in array.flatten() for leaf in leaves_of(child)]
    if pa.types.is_map(kind):
        return leaves_of(array.cast(pa.list_(pa.struct([kind.key_field, kind.item_field]))))
    return leaves_of(array.flatten()) if pa.types.is_nested(kind) else [array.drop_null()]


def comparable(array):
    """As Python values that order as Parquet's statistics must."""
    kind = array.type
    if pa.types.is_temporal(kind):
        return array.view(getattr(pa, f"int{kind.bit_width}")()).to_pylist()
    if pa.types.is_decimal(kind):
        return [int(f"{number:f}".replace(".", "")) for number in array.to_pylist()]
    return [item.encode() if isinstance(item, str) else item for item in array.to_pylist()]


def as_bound(raw, kind):
    if pa.types.is_decimal(kind) and isinstance(raw, bytes):
        return int.from_bytes(raw, "big", signed=True)
    return raw % 2 ** max(32, kind.bit_width) if pa.types.is_unsigned_integer(kind) else raw


def wrong_statistics(path):
    """What is wrong with the file's row group statistics, as pyarrow reads them."""
    file, faults = pq.ParquetFile(path), []
    for group in range(file.num_row_groups):
        columns = file.read_row_group(group).columns
        for index, leaf in enumerate(leaf for column in columns for leaf in leaves_of(column.combine_chunks())):
            chunk = file.metadata.row_group(group).column(index)
            values, stated = comparable(leaf), chunk.statistics
            if pa.types.is_null(leaf.type):
                continue
            is_bounded = bool(values) and all(item == item for item in values) and leaf.type != pa.float16()
            # No shorter text bounds one that starts with the greatest character, and a very long bound is not written.
            if any(
                isinstance(item, bytes) and len(item) > 4096 and item.startswith("\U0010ffff".encode())
                for item in values
            ):
                is_bounded = stated.has_min_max
            checks = {
                "null count": stated.null_count == chunk.num_values - len(values),
                "having bounds": stated.has_min_max == is_bounded,
                "page index": chunk.has_offset_index and (chunk.has_column_index or not is_bounded),
            }
            if is_bounded and stated.has_min_max:
                low, high = (as_bound(raw, leaf.type) for raw in (stated.min_raw, stated.max_raw))
                least, most = min(values), max(values)
                is_long = [isinstance(bound, bytes) and len(bound) > 64 for bound in (least, most)]
                checks["min"] = least.startswith(low) if is_long[0] else low == least
                checks["max"] = high >= most if is_long[1] else high == most
                if pa.types.is_string(leaf.type):
                    low.decode(), high.decode()
            faults += [f"{name} of {chunk.path_in_schema} in group {group}" for name, ok in checks.items() if not ok]
    return faults
