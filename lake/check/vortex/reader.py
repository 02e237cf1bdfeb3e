"""Decodes rows of Vortex files for the second reader, with Vortex's own library, and hands them over as Arrow IPC.

Calls come on standard input, one line of JSON each. An answer is a line of JSON that gives the length of the bytes
that follow it. The reader opens no file: it asks for each range on descriptor 3, so that credentials stay with Node.
"""

import errno
import importlib
import json
import os
import resource
import signal
import socket
import sys
import threading
from types import SimpleNamespace
from typing import Any

# pyarrow loads these wherever they are installed, which takes longer than all the rest of the start.
sys.modules.update(numpy=None, pandas=None)
# Vortex's bridge to pyarrow's datasets takes a third of what is left. A release that needed it would fail every test.
sys.modules["vortex.dataset"] = SimpleNamespace(VortexDataset=None, open_dataset=None)
# It loads this only to learn its own version.
importlib.metadata = sys.modules["importlib.metadata"] = SimpleNamespace(version=str, PackageNotFoundError=LookupError)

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


def plain(kind: pa.DataType) -> pa.DataType:
    """A type that pyarrow stores as it is: it would change the unit of some times."""
    if pa.types.is_struct(kind):
        return pa.struct((field.name, plain(field.type)) for field in kind)
    if pa.types.is_nested(kind):
        return pa.large_list(plain(kind.field(0).type))
    if pa.types.is_temporal(kind):
        return pa.int32() if kind.bit_width == 32 else pa.int64()
    return pa.large_binary() if kind in (pa.string_view(), pa.binary_view()) else kind


def export(table: pa.Table, path: str) -> None:
    import pyarrow.parquet as pq

    stored = table.cast(pa.schema((field.name, plain(field.type)) for field in table.schema))
    pq.write_table(stored, path, compression="none", use_dictionary=False, write_statistics=False, store_schema=False)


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
