"""The benchmark's tables. Each is one bucket: the commits that it is written in, oldest first."""

import functools
import hashlib
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

Random: TypeAlias = np.random.Generator
Rows = Callable[[np.ndarray, Random], pa.Table]
Commits = Callable[[Rows, int, Random], Iterator[pa.Table]]

START_OF_2024 = 1_704_067_200_000_000
# Just under the rows of `lineitem` at a hundredth of TPC-H's scale 1.
LINE_ITEMS_A_STEP = 59_000


def text(*parts: str | np.ndarray) -> pa.Array:
    return pc.binary_join_element_wise(*(p if isinstance(p, str) else pa.array(p).cast(pa.string()) for p in parts), "")


def one_of(words: str, count: int, rng: Random) -> pa.Array:
    """The first words are the most frequent."""
    choices = words.split()
    return pa.array(choices).take(np.minimum(rng.geometric(0.4, count), len(choices)) - 1)


def with_nulls(values: np.ndarray, share: float, rng: Random) -> pa.Array:
    return pa.array(values, mask=rng.random(len(values)) < share)


def decimals(cents: np.ndarray, precision: int) -> pa.Array:
    words = np.stack([cents, cents >> 63], axis=1)
    return pa.Array.from_buffers(pa.decimal128(precision, 2), len(cents), [None, pa.py_buffer(words)])


def timestamps(micros: np.ndarray) -> pa.Array:
    return pa.array(START_OF_2024 + micros, pa.timestamp("us", "UTC"))


def users(ids: np.ndarray, rng: Random) -> pa.Table:
    def draw(limit: int) -> np.ndarray:
        return rng.integers(limit, size=len(ids))

    return pa.table({
        "uuid": [hashlib.md5(b"%d" % i).hexdigest() for i in ids],
        "ip": text(draw(256), ".", draw(256), ".", draw(256), ".", draw(256)),
        "hostname": text("host-", draw(50_000), ".example.com"),
        "requests": draw(1000),
        "name": text("name ", draw(200_000) * 7919),
        "city": text("city", draw(3000)),
        "job": text("job title ", draw(600)),
        "phone": text(draw(10**10)),
    })  # fmt: skip


def readings(ids: np.ndarray, rng: Random) -> pa.Table:
    count = len(ids)
    return pa.table({
        "id": ids,
        "level": with_nulls(rng.normal(size=count), 0.1, rng),
        "price": with_nulls(np.round(rng.random(count) * 1000, 2), 0.3, rng),
        "ratio": with_nulls(rng.random(count, np.float32), 0.05, rng),
        "total": with_nulls(rng.integers(10**9, size=count), 0.2, rng),
        "count": with_nulls(rng.poisson(20, count).astype(np.int32), 0.5, rng),
        "active": with_nulls(rng.random(count) < 0.7, 0.1, rng),
    })  # fmt: skip


def noise(ids: np.ndarray, rng: Random) -> pa.Table:
    return pa.table({"id": ids, "hash": rng.integers(2**63, size=len(ids)), "x": rng.random(len(ids))})


def features(ids: np.ndarray, rng: Random) -> pa.Table:
    count = len(ids)
    makers = [
        lambda: rng.integers(100_000, size=count),
        lambda: with_nulls(rng.random(count), 0.2, rng),
        lambda: rng.integers(50, size=count, dtype=np.int32),
        lambda: text("label-", rng.integers(200, size=count)),
        lambda: with_nulls(np.round(rng.exponential(30, count), 1), 0.6, rng),
    ]
    return pa.table({"id": ids} | {f"f{index}": makers[index % len(makers)]() for index in range(120)})


def orders(ids: np.ndarray, rng: Random) -> pa.Table:
    count = len(ids)
    placed = ids * 2_500_000 + rng.integers(60_000_000, size=count)
    return pa.table({
        "tenant": text("tenant-", ids % 40),
        "order": ids // 160,
        "line": (ids // 40 % 4).astype(np.int32),
        "placed": timestamps(placed),
        "ships": pa.array((19_723 + placed // 86_400_000_000 + rng.integers(14, size=count)).astype(np.int32), pa.date32()),
        "status": one_of("delivered shipped paid open returned cancelled", count, rng),
        "country": one_of("US DE CN IN BR FR JP GB NG MX ID TR", count, rng),
        "customer": rng.zipf(1.3, count) % 1_000_000,
        "price": decimals(rng.integers(100, 50_000, size=count), 12),
        "balance": decimals(rng.integers(-(10**9), 10**9, size=count), 38),
        "gift": rng.random(count) < 0.05,
    })  # fmt: skip


def documents(ids: np.ndarray, rng: Random) -> pa.Table:
    letters = np.random.default_rng(1).integers(97, 123, size=(5000, 9), dtype=np.uint8)
    vocabulary = pa.array([bytes(word[: 2 + index % 8]).decode() for index, word in enumerate(letters)])
    ends = np.concatenate([[0], np.cumsum(rng.integers(30, 300, size=len(ids)))])
    words = pa.LargeListArray.from_arrays(ends, vocabulary.take(rng.zipf(1.2, ends[-1]) % len(vocabulary)))
    return pa.table({
        "url": text("https://www.example.com/articles/", ids % 997, "/", ids),
        "body": pc.binary_join(words, " "),
        "language": one_of("en zh es de fr", len(ids), rng),
    })  # fmt: skip


def events(ids: np.ndarray, rng: Random) -> pa.Table:
    count = len(ids)
    return pa.table({
        "at": timestamps(ids * 1000 + rng.integers(1000, size=count)),
        "user": rng.integers(5_000_000, size=count),
        "kind": one_of("view click scroll search cart buy", count, rng),
        "page": text("/products/", rng.zipf(1.2, count) % 100_000),
        "session": text("s-", rng.integers(2**48, size=count)),
        "millis": with_nulls(rng.exponential(200, count).astype(np.int32), 0.1, rng),
    })  # fmt: skip


def changes(ids: np.ndarray, rng: Random) -> pa.Table:
    return readings(ids, rng).append_column("op", one_of("update insert delete", len(ids), rng))


def baskets(ids: np.ndarray, rng: Random) -> pa.Table:
    count = len(ids)
    ends = np.concatenate([[0], np.cumsum(rng.integers(6, size=count))]).astype(np.int32)
    place = [text("city", rng.integers(3000, size=count)), pa.array(rng.random(count))]
    return pa.table({
        "id": ids,
        "items": pa.ListArray.from_arrays(ends, rng.integers(100_000, size=ends[-1])),
        "tags": pa.ListArray.from_arrays(ends, one_of("new sale bulk gift eco", ends[-1], rng)),
        "place": pa.StructArray.from_arrays(place, ["city", "distance"]),
    })  # fmt: skip


@functools.cache
def tpch(steps: int) -> pa.Table:
    with tempfile.TemporaryDirectory() as folder:
        flags = [f"--scale-factor={steps / 100}", "--tables=lineitem", f"--output-dir={folder}"]
        subprocess.run(
            [Path(sys.executable).with_name("tpchgen-cli"), "parquet", *flags], check=True, capture_output=True
        )
        table = pq.read_table(f"{folder}/lineitem.parquet")
    plain = pa.schema(
        (field.name, pa.string() if field.type == pa.string_view() else field.type) for field in table.schema
    )
    return table.cast(plain).combine_chunks()


def line_items(ids: np.ndarray, _rng: Random) -> pa.Table:
    """A larger scale has the same keys with other parts and prices, so the upserts change the base's rows."""
    return tpch(math.ceil((ids.max() + 1) / LINE_ITEMS_A_STEP)).take(ids)


def widened(rows: Rows, types: dict[str, pa.DataType]) -> Rows:
    def wider(ids: np.ndarray, rng: Random) -> pa.Table:
        table = rows(ids, rng)
        return table.cast(pa.schema(field.with_type(types.get(field.name, field.type)) for field in table.schema))

    return wider


def upserts(count: int = 10, share: float = 0.2) -> Commits:
    """A base, and then upserts of which half the keys are new."""

    def commits(rows: Rows, base: int, rng: Random) -> Iterator[pa.Table]:
        yield rows(np.arange(base), rng)
        for _ in range(count):
            yield rows(rng.choice(2 * base, max(1, int(base * share)), replace=False), rng)

    return commits


def partial_upserts(rows: Rows, base: int, rng: Random) -> Iterator[pa.Table]:
    for index, commit in enumerate(upserts()(rows, base, rng)):
        yield commit.select(["id", "price", "count", "op"]) if index % 2 else commit


def small_update(reach: float) -> Commits:
    """One row in a hundred changes, among the newest `reach` of the keys."""

    def commits(rows: Rows, base: int, rng: Random) -> Iterator[pa.Table]:
        yield rows(np.arange(base), rng)
        yield rows(base - 1 - rng.choice(int(base * reach), base // 100, replace=False), rng)

    return commits


def appends(count: int) -> Commits:
    return lambda rows, total, rng: (rows(ids, rng) for ids in np.array_split(np.arange(total), count))


@dataclass
class Shape:
    about: str
    rows: Rows
    base: int
    keys: list[str]
    commits: Commits = field(default_factory=upserts)
    change_column: str | None = None
    # Written by pyarrow as Spark would, in this codec.
    spark_codec: str | None = None
    # The types that its files hold some columns in, where the table has since widened them.
    old_types: dict[str, pa.DataType] = field(default_factory=dict)


SHAPES = {
    "strings": Shape("a 32-character key, mostly strings", users, 1_150_000, ["uuid"]),
    "numbers": Shape("an integer key, nullable numbers", readings, 2_000_000, ["id"]),
    "wide": Shape("121 columns", features, 160_000, ["id"]),
    "spark": Shape("dictionary and snappy, no Arrow schema", orders, 1_200_000, ["tenant", "order", "line"], spark_codec="snappy"),
    "appends": Shape("no key, 100 small files", events, 5_000_000, [], appends(100)),
    "large-appends": Shape("no key, 10 large files", events, 5_000_000, [], appends(10)),
    "update": Shape("1% of a large base changes, all over it", readings, 6_000_000, ["id"], small_update(1)),
    "recent-update": Shape("1% changes, among the newest keys", readings, 6_000_000, ["id"], small_update(0.05)),
    "orders": Shape("a key of three columns, decimals, timestamps", orders, 1_800_000, ["tenant", "order", "line"]),
    "documents": Shape("strings of 1 kB", documents, 120_000, ["url"]),
    "cdc": Shape("CDC with partial upserts", changes, 2_000_000, ["id"], partial_upserts, "op"),
    "many-files": Shape("60 upserts", orders, 1_400_000, ["tenant", "order", "line"], upserts(60, 0.05)),
    "noise": Shape("three columns that do not compress", noise, 2_500_000, ["id"]),
    "nested": Shape("lists and a struct", baskets, 1_800_000, ["id"]),
    "tpch": Shape("TPC-H's lineitem, from tpchgen", line_items, 1_300_000, ["l_orderkey", "l_linenumber"]),
    "widened": Shape("a float and an integer are cast to 64 bits", widened(readings, {"ratio": pa.float64(), "count": pa.int64()}), 2_000_000, ["id"],
                     old_types={"ratio": pa.float32(), "count": pa.int32()}),
    "rescaled": Shape("a decimal gains digits, and a timestamp's unit changes", widened(orders, {"price": pa.decimal128(20, 4), "placed": pa.timestamp("ns", "UTC")}), 1_800_000, ["tenant", "order", "line"],
                      old_types={"price": pa.decimal128(12, 2), "placed": pa.timestamp("us", "UTC")}),
    "lz4": Shape("as `spark`, in LZ4", orders, 1_200_000, ["tenant", "order", "line"], spark_codec="lz4"),
    "brotli": Shape("as `spark`, in Brotli", orders, 1_200_000, ["tenant", "order", "line"], spark_codec="brotli"),
}  # fmt: skip
