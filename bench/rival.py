"""LakeSoul's side of the benchmark. Usage: rival.py COMMAND JSON. Prints one line of JSON.

It calls the native reader that a table's scan calls, with the same arguments, so it needs no metadata database.
"""

import contextlib
import json
import os
import re
import resource
import select
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from lakesoul._lib._reader import _sync_reader
from lakesoul.io import IOConfig, Writer
from shapes import SHAPES, Shape

sys.path.append(str(Path(__file__).parent.parent / "test/lake/merge/support"))
from java_schema import java_schema  # noqa: E402

Json = dict[str, Any]
BATCH_ROWS = 8192
# ru_maxrss is in bytes on macOS, and in KiB elsewhere.
RSS_UNIT = 1 if sys.platform == "darwin" else 1024


def schema_of(shape: Shape) -> pa.Schema:
    return shape.rows(np.arange(10), np.random.default_rng(0)).schema


def write(folder: str, schema: pa.Schema, batches: Iterator[pa.RecordBatch], file_format: str) -> Any:
    with Writer(IOConfig(path=folder, schema=schema, format=file_format)) as writer:
        for batch in batches:
            writer.write(batch)
    return writer.result.files[0]


def scan(shape: Shape, files: list[str]) -> Iterator[pa.RecordBatch]:
    """Without CDC deletes, which a compaction of a whole bucket drops."""
    schema, urls = schema_of(shape), [f"file://{file}" for file in files]
    for group in [urls] if shape.keys else [[url] for url in urls]:
        for batch in _sync_reader(BATCH_ROWS, 1, schema, group, shape.keys, [], []):
            batch = pa.RecordBatch.from_arrays(batch.columns, schema=schema)
            yield batch.filter(pc.not_equal(batch[shape.change_column], "delete")) if shape.change_column else batch


def timed(work: Callable[[], Any]) -> tuple[Json, Any]:
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    cost = {"seconds": time.perf_counter() - wall, "cpuSeconds": time.process_time() - cpu}
    return cost | {"peakBytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * RSS_UNIT}, result


def shapes() -> Json:
    return {name: shape.about for name, shape in SHAPES.items()}


def make(name: str, folder: str, scale: float, file_format: str = "parquet") -> Json:
    shape, files = SHAPES[name], []
    for index, commit in enumerate(shape.commits(shape.rows, int(shape.base * scale), np.random.default_rng(0))):
        rows = commit.sort_by([(key, "ascending") for key in shape.keys]) if shape.keys else commit
        files.append(f"{folder}/part-{index:04}_0000.{file_format.removesuffix('-compact')}")
        rows = rows.cast(
            pa.schema(field.with_type(shape.old_types.get(field.name, field.type)) for field in rows.schema)
        )
        if shape.spark_codec:
            options = {"store_schema": False, "store_decimal_as_integer": True, "write_page_checksum": True}
            pq.write_table(rows, files[-1], compression=shape.spark_codec, **options)
        else:
            written = write(folder, rows.schema, iter(rows.to_batches(BATCH_ROWS)), file_format)
            Path(written.path.removeprefix("file://")).rename(files[-1])
    table = {"schema": java_schema(schema_of(shape)), "keyColumns": shape.keys, "rangeColumns": []}
    table |= {"changeColumn": shape.change_column} if shape.change_column else {}
    sizes = [os.path.getsize(file) for file in files]
    return {"table": table, "inputs": files, "sizes": sizes, "bytes": sum(sizes)}


def merge(name: str, files: list[str], folder: str, file_format: str = "parquet") -> Json:
    """The inner loop of LakeSoul's Spark job, without Spark: its merging reader feeds a writer that does not sort."""
    shape = SHAPES[name]
    schema = schema_of(shape)
    cost, file = timed(lambda: write(folder, schema, scan(shape, files), file_format))
    return cost | {"bytes": file.size, "output": file.path.removeprefix("file://")}


def read(name: str, files: list[str]) -> Json:
    return timed(lambda: sum(batch.num_rows for batch in scan(SHAPES[name], files)))[0]


def agree(name: str, files: list[str], output: str) -> bool:
    """Whether LakeSoul reads the same rows, in the same order, from the inputs and from the output."""
    after = scan(SHAPES[name], [output])
    waiting = schema_of(SHAPES[name]).empty_table()
    for batch in scan(SHAPES[name], files):
        while len(waiting) < len(batch) and (more := next(after, None)) is not None:
            waiting = pa.concat_tables([waiting, pa.table(more)])
        if not waiting[: len(batch)].equals(pa.table(batch)):
            return False
        waiting = waiting[len(batch) :]
    return len(waiting) + sum(map(len, after)) == 0


def vortex_floor(files: list[str], output: str, file_format: str) -> Json:
    """Vortex's library alone: it decodes the inputs, and encodes the rows of the output."""
    import vortex

    vortex.set_worker_threads(1)
    rows = vortex.open(output).scan().to_arrow().read_all()
    options = vortex.io.VortexWriteOptions
    chosen = options.compact() if file_format.endswith("compact") else options.default()

    def work() -> None:
        for file in files:
            deque(vortex.open(file, without_segment_cache=True).scan(concurrency=1).to_arrow(), maxlen=0)
        with open(os.devnull, "wb") as nowhere:
            chosen.with_edition("core2025.10.0").write_to(rows.to_reader(), nowhere)

    return timed(work)[0]


def peaks_below(root: int) -> int:
    """The sum of the peak memory of a process's descendants. 0 but on Linux."""
    found: list[tuple[int, int, int]] = []
    for path in Path("/proc").glob("[0-9]*/status"):
        with contextlib.suppress(OSError):
            if match := re.search(r"PPid:\s*(\d+).*VmHWM:\s*(\d+)", path.read_text(), re.DOTALL):
                found.append((int(path.parent.name), int(match[1]), 1024 * int(match[2])))

    def below(parent: int) -> int:
        return sum(peak + below(pid) for pid, its_parent, peak in found if its_parent == parent)

    return below(root)


def measure(command: list[str]) -> Json:
    """Runs a command that prints JSON, and adds the most memory that the processes below it held together."""
    together = 0
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        assert child.stdout is not None
        while not select.select([child.stdout], [], [], 0.2)[0]:
            together = max(together, peaks_below(child.pid))
        printed: Json = json.loads(child.communicate()[0] or "{}")
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command[:2])
    largest = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * RSS_UNIT
    return printed | {"peakBytes": max(together, largest)}


if __name__ == "__main__":
    commands = {command.__name__: command for command in (shapes, make, merge, read, agree, vortex_floor, measure)}
    print(json.dumps(commands[sys.argv[1]](**json.loads(sys.argv[2]))))
