"""A column of every type that LakeSoul stores, with awkward values, NULLs and empty lists at every level."""

import random
from decimal import Decimal

import numpy as np
import pyarrow as pa

POINT = pa.struct([("x", pa.float64()), ("label", pa.string())])
FLAT = [
    pa.bool_(), pa.int8(), pa.int16(), pa.int32(), pa.int64(), pa.uint8(), pa.uint16(), pa.uint32(), pa.uint64(),
    pa.float16(), pa.float32(), pa.float64(), pa.string(), pa.large_string(), pa.binary(), pa.large_binary(), pa.binary(5),
    pa.decimal128(5, 2), pa.decimal128(18, 0), pa.decimal128(38, 4), pa.decimal256(70, 10), pa.date32(), pa.date64(),
    pa.time32("s"), pa.time32("ms"), pa.time64("us"), pa.time64("ns"), pa.null(),
    *(pa.timestamp(unit, zone) for unit in ("s", "ms", "us", "ns") for zone in (None, "UTC")),
    *(pa.duration(unit) for unit in ("s", "ms", "us", "ns")),
]  # fmt: skip
NESTED = [
    pa.list_(pa.int32()), pa.large_list(pa.string()), pa.list_(pa.float32(), 3), pa.list_(pa.list_(pa.bool_())), POINT,
    pa.list_(POINT), pa.map_(pa.string(), pa.int64()), pa.map_(pa.int32(), pa.list_(POINT)),
    pa.struct([("inner", pa.struct([("when", pa.list_(pa.timestamp("ns"))), ("amount", pa.decimal128(20, 4))])), ("on", pa.bool_())]),
    pa.struct([pa.field("needed", pa.int64(), False), pa.field("items", pa.list_(pa.field("item", pa.string(), False)), False)]),
]  # fmt: skip
TEXTS = [
    "",
    "\ufeffmark",
    "\uff5e",
    "\U0001f600",
    "a\0b",
    "delete",
    "shared start",
    "shared start, then more",
    "x" * 300,
]
FLOATS = [0.0, -0.0, float("nan"), float("inf"), -1.5, 0.1, 1e-7]


def value(kind, rng, nullable=True):
    is_ = pa.types
    # pyarrow cannot read a NULL list of a fixed size back from Parquet.
    if is_.is_null(kind) or (nullable and not is_.is_fixed_size_list(kind) and rng.random() < 0.2):
        return None
    if is_.is_struct(kind):
        return {field.name: value(field.type, rng, field.nullable) for field in kind}
    if is_.is_map(kind):
        keys = {value(kind.key_type, rng, False): None for _ in range(rng.randrange(3))}
        return [(key, value(kind.item_type, rng)) for key in keys]
    if is_.is_nested(kind):
        length = kind.list_size if is_.is_fixed_size_list(kind) else rng.randrange(4)
        return [value(kind.value_type, rng, kind.value_field.nullable) for _ in range(length)]
    if is_.is_boolean(kind):
        return rng.random() < 0.5
    if is_.is_integer(kind):
        low = -(2 ** (kind.bit_width - 1)) if is_.is_signed_integer(kind) else 0
        high = low + 2**kind.bit_width - 1
        return rng.choice([low, high, 0, rng.randint(low, high)])
    if is_.is_floating(kind):
        return np.float16(rng.choice(FLOATS)) if is_.is_float16(kind) else rng.choice([*FLOATS, rng.random()])
    if is_.is_decimal(kind):
        most = 10**kind.precision - 1
        return Decimal(f"{rng.choice([most, -most, -1, rng.randint(-most, most)])}E-{kind.scale}")
    if is_.is_fixed_size_binary(kind):
        return rng.randbytes(kind.byte_width)
    if is_.is_binary(kind) or is_.is_large_binary(kind):
        return rng.randbytes(rng.randrange(20))
    if is_.is_date(kind):
        return rng.randint(-700_000, 2_900_000) * (86_400_000 if is_.is_date64(kind) else 1)
    if is_.is_temporal(kind):
        per_second = 1000 ** ["s", "ms", "us", "ns"].index(kind.unit)
        return (
            rng.randrange(86_400 * per_second)
            if is_.is_time(kind)
            else rng.randint(-4 * 10**9 * per_second, 4 * 10**9 * per_second)
        )
    return rng.choice(TEXTS)


def sample(kinds, keys, seed):
    rng = random.Random(seed)
    columns = {f"c{index} {kind}": pa.array([value(kind, rng) for _ in keys], kind) for index, kind in enumerate(kinds)}
    return pa.table({"k": pa.array(keys, pa.int64()), **columns})


def upserts(kinds, rows=120):
    """Three tables whose keys overlap."""
    return [sample(kinds, list(range(start, rows, step)), step) for start, step in ((0, 1), (1, 2), (rows // 2, 3))]


def last_wins(tables):
    """The model: a key's row is its last."""
    whole = pa.concat_tables(tables).combine_chunks()
    latest = {key: row for row, key in enumerate(whole["k"].to_pylist())}
    return whole.take([latest[key] for key in sorted(latest)])
