"""Converts between Vortex and Arrow IPC for one merge process, and decides nothing: even the rows of the columns
that it keeps (see writer.ts) are picked there.

It opens no file: it asks the merge process for every range that it reads and hands it every byte that it writes, so
that paths, credentials and retries stay there. Either side calls the other over standard input and output; the frames
are described in frames.ts.
"""

import itertools
import json
import os
import resource
import signal
import struct
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

# pyarrow loads these wherever they are installed, which takes longer than all the rest of the start.
sys.modules.update(numpy=None, pandas=None)

import pyarrow as pa  # noqa: E402
import pyarrow.compute as pc  # noqa: E402
import vortex  # noqa: E402

Message = dict[str, Any]
Body = bytes | memoryview | pa.Buffer
Answer = tuple[Message, Body]

# Later editions have encodings that LakeSoul's own, older Vortex does not know.
EDITION = "core2025.10.0"
BATCH_ROWS = 8192
BATCH_BYTES = 2 << 20
# A scan of a whole file reads ahead by up to 16 MiB for each column. One of this many rows cannot.
SCAN_ROWS = 131_072
READS_AT_ONCE = 4
FRAME = struct.Struct("<II")
# A view is four 32-bit words, of which the first is the value's length.
LENGTH_WORDS = pa.array(range(0, 4 * BATCH_ROWS, 4), pa.int32())
VIEW = pa.binary(16)
# With 64-bit offsets, which no batch can overflow.
SPELLED_OUT = {pa.string(): pa.large_string(), pa.binary(): pa.large_binary()}


class Channel:
    def __init__(self) -> None:
        self.input = sys.stdin.buffer
        # Whatever a library prints must not land among the frames.
        self.output = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)
        self.lock = threading.Lock()
        self.numbers = itertools.count()
        self.waiting: dict[int, Future[tuple[Message, bytes]]] = {}

    def send(self, message: Message, body: Body = b"") -> None:
        header = json.dumps(message).encode()
        with self.lock:
            self.output.write(FRAME.pack(len(header), len(body)) + header)
            self.output.write(body)
            self.output.flush()

    def call(self, message: Message, body: Body = b"") -> tuple[Message, bytes]:
        number = next(self.numbers)
        future = self.waiting[number] = Future()
        self.send({**message, "id": number}, body)
        answer, answer_body = future.result()
        if "error" in answer:
            raise OSError(answer["error"])
        return answer, answer_body

    def serve(self, handle: Callable[[Message, bytes], Answer]) -> None:
        def answer(message: Message, body: bytes) -> None:
            try:
                result, result_body = handle(message, body)
            except BaseException as error:  # A panic in Rust is no Exception.
                reason = str(error).strip().split("\n")[0] or type(error).__name__
                result, result_body = {"error": reason, "starved": isinstance(error, MemoryError)}, b""
            self.send({**result, "answers": message["id"], "memory": peak_memory()}, result_body)

        # One thread writes, and waits for the batches that another reads.
        workers = ThreadPoolExecutor(4)
        while len(sizes := self.input.read(FRAME.size)) == FRAME.size:
            header, body = (self.input.read(size) for size in FRAME.unpack(sizes))
            message = json.loads(header)
            if "answers" in message:
                self.waiting.pop(message["answers"]).set_result((message, body))
            else:
                workers.submit(answer, message, body)


class RemoteFile:
    def __init__(self, channel: Channel, number: int, length: int = 0) -> None:
        self.channel, self.number, self.length = channel, number, length

    def size(self) -> int:
        return self.length

    def read_at(self, offset: int, length: int) -> bytes:
        return self.channel.call({"call": "read", "file": self.number, "offset": offset, "length": length})[1]

    def write(self, data: bytes, /) -> int:
        self.channel.call({"call": "write", "file": self.number}, data)
        return len(data)

    def flush(self) -> None:
        pass


class Scan:
    """One reading of a file. It hands over some columns, and keeps others until the writer takes their rows."""

    def __init__(self, file: vortex.VortexFile, sent: list[str], kept: list[str | None]) -> None:
        self.sent, self.kept = sent, kept
        self.batches = read(file, list(dict.fromkeys(sent + [name for name in kept if name is not None])))
        self.held: deque[pa.RecordBatch] = deque()

    def next(self) -> Answer:
        batch, size = next(self.batches, (None, 0))
        if batch is None:
            return {}, b""
        if any(name is not None for name in self.kept):
            self.held.append(batch)
        sent = batch.select(self.sent)
        sent = sent.cast(plain_schema(sent.schema))
        body = encode(sent.schema, sent) if self.sent else b""
        return {"rows": len(batch), "keptBytes": max(0, size - len(body))}, body

    def release(self, rows: int) -> Iterator[list[pa.Array | None]]:
        """The kept columns of its oldest rows, piece by piece."""
        while rows > 0 and any(name is not None for name in self.kept):
            batch = self.held.popleft()
            if len(batch) > rows:
                self.held.appendleft(batch.slice(rows))
                batch = batch.slice(0, rows)
            rows -= len(batch)
            yield [None if name is None else batch.column(name) for name in self.kept]


class Converter:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.files: dict[int, vortex.VortexFile] = {}
        self.scans: dict[int, Scan] = {}

    def handle(self, message: Message, body: bytes) -> Answer:
        number = message["file"]
        match message["call"]:
            case "open":
                remote = RemoteFile(self.channel, number, message["size"])
                file = vortex.open_readable(remote, concurrency=READS_AT_ONCE, without_segment_cache=True)
                self.files[number] = file
                return {"rows": len(file)}, encode(plain_schema(file.dtype.to_arrow_schema()))
            case "scan":
                self.scans[number] = Scan(self.files[number], message["columns"], message["kept"])
                return {}, b""
            case "next":
                return self.scans[number].next()
            case "close":
                self.files.pop(number, None)
                self.scans.pop(number, None)
                return {}, b""
            case "create":
                schema = pa.ipc.open_stream(body).schema
                for column in message["kept"]:
                    field = schema.field(column)
                    schema = schema.set(column, field.with_type(SPELLED_OUT.get(field.type, field.type)))
                batches = pa.RecordBatchReader.from_batches(schema, self.pull(message, schema))
                model, options = self.files.get(message["encodeLike"]), vortex.io.VortexWriteOptions
                chosen = options.default() if model is not None and has_default_encodings(model) else options.compact()
                chosen.with_edition(EDITION).write_to(batches, RemoteFile(self.channel, number))
                return {}, b""
        raise ValueError(f"unknown call {message['call']}")

    def pull(self, request: Message, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        while True:
            window, body = self.channel.call({"call": "pull", "file": request["file"]})
            if "rows" not in window:
                return
            rows, kept = window["rows"], request["kept"]
            taken = zip(request["inputs"], window["taken"], strict=True)
            pieces = [p for file, count in taken if file is not None and count for p in self.scans[file].release(count)]
            if rows == 0:
                continue
            columns = pa.ipc.open_stream(body).read_next_batch().columns if len(kept) < len(schema) else []
            picks = {at: read_picks(body, at, rows) for at in set(window["picksAt"]) - {None}}
            for index, (column, at) in enumerate(zip(kept, window["picksAt"], strict=True)):
                parts = [piece[index] for piece in pieces if piece[index] is not None]
                kind = schema.field(column).type
                columns.insert(column, gather(parts, picks.get(at)).cast(kind) if parts else pa.nulls(rows, kind))
            yield pa.RecordBatch.from_arrays(columns, schema=schema)


def has_default_encodings(file: vortex.VortexFile) -> bool:
    """A file does not say how it was written, but only the compact way uses zstd and Pco. Its first chunks tell."""
    try:
        tree = file.scan(limit=1, concurrency=1).read_all().display_tree()
    except BaseException:  # If the file is at fault, its scan fails too, and names it.
        return False
    return "vortex.zstd" not in tree and "vortex.pco" not in tree


def read_picks(body: bytes, at: int, rows: int) -> pa.Array:
    """-1 stands for NULL."""
    picks = pa.Array.from_buffers(pa.int32(), rows, [None, pa.py_buffer(body).slice(at, 4 * rows)])
    return picks if pc.min(picks).as_py() >= 0 else pc.if_else(pc.less(picks, 0), None, picks)


def gather(parts: list[pa.Array], picks: pa.Array | None) -> pa.Array:
    whole = pa.concat_arrays(parts)
    if picks is None:
        return whole
    if whole.type not in (pa.string_view(), pa.binary_view()):
        return whole.take(picks)
    # pyarrow cannot take from views, but it can from their sixteen bytes.
    validity, views, *values = whole.buffers()
    chosen = pa.Array.from_buffers(VIEW, len(whole), [validity, views]).take(picks)
    return pa.Array.from_buffers(whole.type, len(chosen), chosen.buffers() + values)


def read(file: vortex.VortexFile, columns: list[str]) -> Iterator[tuple[pa.RecordBatch, int]]:
    """Strings come as views, which repeat a large value for free, and are spelled out only a batch at a time."""
    prepared = file.to_repeated_scan(columns, concurrency=1)
    for first in range(0, len(file), SCAN_ROWS):
        for chunk in prepared.execute(row_range=(first, min(first + SCAN_ROWS, len(file)))).to_arrow():
            for start in range(0, len(chunk), BATCH_ROWS):
                yield from halve_to_fit(chunk.slice(start, BATCH_ROWS))


def halve_to_fit(batch: pa.RecordBatch) -> Iterator[tuple[pa.RecordBatch, int]]:
    """Each part comes with its size when spelled out."""
    size = sum(map(bytes_of, batch.columns))
    if len(batch) == 1 or size <= BATCH_BYTES:
        yield batch, size
    else:
        yield from halve_to_fit(batch.slice(0, len(batch) // 2))
        yield from halve_to_fit(batch.slice(len(batch) // 2))


def bytes_of(array: pa.Array) -> int:
    kind = array.type
    if len(array) == 0:
        return 0
    if pa.types.is_struct(kind):
        return sum(bytes_of(array.field(index)) for index in range(kind.num_fields))
    if pa.types.is_map(kind):
        first, last = array.offsets[0].as_py(), array.offsets[-1].as_py()
        return bytes_of(array.values.slice(first, last - first))
    if pa.types.is_nested(kind):
        return bytes_of(array.flatten())
    if kind not in (pa.string_view(), pa.binary_view()):
        return array.nbytes
    words = pa.Array.from_buffers(pa.uint32(), 4 * len(array), [None, array.buffers()[1]], offset=4 * array.offset)
    stretches = (words.slice(start, 4 * BATCH_ROWS) for start in range(0, len(words), 4 * BATCH_ROWS))
    return sum(pc.sum(part.take(LENGTH_WORDS[: len(part) // 4])).as_py() for part in stretches)


def plain_schema(schema: pa.Schema) -> pa.Schema:
    return pa.schema(map(plain_field, schema))


def plain_field(field: pa.Field) -> pa.Field:
    """The field in the simplest layout that Arrow has for it."""
    kind = field.type
    if pa.types.is_string_view(kind):
        kind = pa.string()
    elif pa.types.is_binary_view(kind):
        kind = pa.binary()
    elif pa.types.is_struct(kind):
        kind = pa.struct(map(plain_field, kind))
    elif pa.types.is_map(kind):
        kind = pa.map_(plain_field(kind.key_field), plain_field(kind.item_field))
    elif pa.types.is_nested(kind):
        kind = pa.list_(plain_field(kind.value_field), getattr(kind, "list_size", -1))
    return pa.field(field.name, kind, field.nullable)


def encode(schema: pa.Schema, batch: pa.RecordBatch | None = None) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, schema) as writer:
        if batch is not None:
            writer.write_batch(batch)
    return sink.getvalue()


def peak_memory() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    # The merge process ends us, also when the whole service is told to stop.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    # Merges run side by side, one a core.
    vortex.set_worker_threads(1)
    pa.set_memory_pool(pa.system_memory_pool())
    channel = Channel()
    try:
        channel.serve(Converter(channel).handle)
    finally:
        # Threads may still wait for answers that will never come.
        os._exit(1)


if __name__ == "__main__":
    main()
