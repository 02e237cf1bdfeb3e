"""Decodes rows of Vortex files for the check's reader, with Vortex's own library, and hands them over as Arrow IPC.

Calls come on standard input, one line of JSON each. An answer is a line of JSON that gives the length of the bytes
that follow it. The reader opens no file: it asks for each range on descriptor 3, so that credentials stay with Node.
"""

import errno
import json
import os
import resource
import signal
import socket
import sys
import threading
from typing import Any

# pyarrow would load these wherever they are installed, and the check needs neither.
sys.modules.update(numpy=None, pandas=None)  # type: ignore[call-overload]

import pyarrow as pa  # noqa: E402
import vortex  # noqa: E402

ranges = socket.socket(fileno=3).makefile("rwb")
ranges_lock = threading.Lock()
files: dict[int, vortex.VortexFile] = {}


class AskedFile:
    def __init__(self, number: int, length: int) -> None:
        self.number = number
        self.length = length

    def size(self) -> int:
        return self.length

    def read_at(self, offset: int, length: int) -> bytes:
        with ranges_lock:
            ranges.write(json.dumps([self.number, offset, length]).encode() + b"\n")
            ranges.flush()
            if ranges.read(1) != b"+":
                raise OSError("the read failed")
            return ranges.read(length)


def as_stream(table: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table.combine_chunks())
    return sink.getvalue()


def plain(array: pa.Array) -> pa.Array:
    """The same values in a form that pyarrow stores as it is. It changes some times, and refuses items beneath a NULL."""
    kind = array.type
    if pa.types.is_struct(kind):
        fields = [plain(child) for child in array.flatten()]
        return pa.StructArray.from_arrays(fields, [field.name for field in kind], mask=array.is_null())
    if pa.types.is_nested(kind):
        import pyarrow.compute as pc

        lists = array.cast(pa.list_(kind.field(0))) if pa.types.is_map(kind) else array
        ends = pc.cumulative_sum(pc.list_value_length(lists).fill_null(0).cast(pa.int64()))
        offsets = pa.concat_arrays([pa.array([0], pa.int64()), ends])
        return pa.LargeListArray.from_arrays(offsets, plain(lists.flatten()), mask=array.is_null())
    if pa.types.is_temporal(kind):
        return array.view(pa.int32() if kind.bit_width == 32 else pa.int64())
    return array.cast(pa.large_binary()) if kind in (pa.string_view(), pa.binary_view()) else array


def without_nulls(array: pa.Array) -> pa.Array:
    return pa.Array.from_buffers(array.type, len(array), [None, *array.buffers()[1:]], offset=array.offset)


def export(table: pa.Table, path: str) -> None:
    """
    Writes Parquet over what the file holds. Encoding NULLs would take most of the time, so a flat column is required.
    If it has NULLs, a column of booleans at the end, which has its number for a name, says where it has values.
    """
    import pyarrow.parquet as pq

    columns: list[tuple[pa.Field, pa.ChunkedArray]] = []
    masks: list[tuple[pa.Field, pa.ChunkedArray]] = []
    for number, column in enumerate(table.columns):
        is_flat = not (pa.types.is_nested(column.type) or pa.types.is_null(column.type))
        stored = pa.chunked_array(without_nulls(plain(chunk)) if is_flat else plain(chunk) for chunk in column.chunks)
        columns.append((pa.field(f"column {number}", stored.type, not is_flat), stored))
        if is_flat and column.null_count:
            masks.append((pa.field(str(number), pa.bool_(), False), column.is_valid()))
    fields, arrays = zip(*columns, *masks, strict=True)
    options = {"compression": "none", "use_dictionary": False, "write_statistics": False, "store_schema": False}
    with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
        pq.write_table(pa.table(list(arrays), pa.schema(fields)), file, data_page_size=1 << 18, **options)
        file.truncate()


def answer(call: dict[str, Any]) -> tuple[int, pa.Buffer | bytes]:
    """A count of rows, and a stream: the file's rows and its schema alone, or the rows that were asked for."""
    number = call["file"]
    if call["name"] == "close":
        files.pop(number, None)
        return 0, b""
    if call["name"] == "open":
        file = vortex.open_readable(AskedFile(number, call["size"]), concurrency=1, without_segment_cache=True)
        files[number] = file
        return len(file), as_stream(pa.Table.from_batches([], file.dtype.to_arrow_schema()))
    scan = files[number].to_repeated_scan(concurrency=1)
    table = scan.execute(row_range=(call["from"], call["to"])).to_arrow().read_all()
    if call["name"] == "export":
        export(table, call["path"])
        return len(table), b""
    return len(table), as_stream(table)


def main() -> None:
    # Its parent ends it, also when the whole service is told to stop.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    vortex.set_worker_threads(1)
    pa.set_memory_pool(pa.system_memory_pool())
    # Whatever a library prints must not land among the answers.
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    for line in sys.stdin:
        try:
            rows, body = answer(json.loads(line))
            head: dict[str, Any] = {"rows": rows}
        except MemoryError:
            raise
        except BaseException as error:  # A panic in Rust is no Exception.
            body = b""
            head = {"error": str(error).strip().split("\n")[0] or type(error).__name__}
            if isinstance(error, OSError) and error.errno:
                head["code"] = errno.errorcode.get(error.errno)
        head["length"] = len(body)
        head["memory"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        output.write(json.dumps(head).encode() + b"\n")
        output.write(body)
        output.flush()


if __name__ == "__main__":
    main()
