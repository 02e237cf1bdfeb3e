"""Reads and writes Vortex for one merge process, and decides nothing: the rows that it writes are picked there (see
merge.ts). It also converts to and from the temporary Parquet files of convert.ts.

It reads files on a disk itself. For any other it asks the merge process for each range, and it hands that every byte
that it writes, so that credentials, permissions and retries stay there. Either side calls the other over standard input and output; the frames
are described in frames.ts.
"""

import base64
import contextlib
import io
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
from types import SimpleNamespace
from typing import Any

# pyarrow loads these wherever they are installed, which takes longer than all the rest of the start.
sys.modules.update(numpy=None, pandas=None)
# Vortex's bridge to pyarrow's datasets takes a third of what is left. A release that needed it would fail every test.
sys.modules["vortex.dataset"] = SimpleNamespace(VortexDataset=None, open_dataset=None)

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
EXPORTED_GROUP_BYTES = 16 << 20
BUFFER_BYTES = 1 << 20
FRAME = struct.Struct("<II")
# A view is four 32-bit words, of which the first is the value's length.
LENGTH_WORDS = pa.array(range(0, 4 * BATCH_ROWS, 4), pa.int32())
VIEW = pa.binary(16)
VIEWS = (pa.string_view(), pa.binary_view())
# With 64-bit offsets, which no batch can overflow.
SPELLED_OUT = {pa.string(): pa.large_string(), pa.binary(): pa.large_binary()}


class DiskError(Exception):
    """No fault of the file's content."""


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
        future: Future[tuple[Message, bytes]] = Future()
        self.waiting[number] = future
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
                result = {"error": reason, "starved": isinstance(error, MemoryError), "onDisk": isinstance(error, DiskError)}
                result_body = b""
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


class RemoteFile(io.RawIOBase):
    def __init__(self, channel: Channel, number: int, length: int = 0) -> None:
        self.channel = channel
        self.number = number
        self.length = length
        self.position = 0
        self.written = bytearray()

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def size(self) -> int:
        return self.length

    def read_at(self, offset: int, length: int) -> bytes:
        return self.channel.call({"call": "read", "file": self.number, "offset": offset, "length": length})[1]

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self.position = offset + (0, self.position, self.length)[whence]
        return self.position

    def read(self, length: int = -1, /) -> bytes:
        data = self.read_at(self.position, min(length, self.length - self.position))
        self.position += len(data)
        return data

    def write(self, data: Any, /) -> int:
        self.written += data
        if len(self.written) >= BUFFER_BYTES:
            self.send_written()
        return len(data)

    def send_written(self) -> None:
        self.channel.call({"call": "write", "file": self.number}, memoryview(self.written))
        self.written = bytearray()


class DiskFile:
    def __init__(self, path: str, length: int) -> None:
        self.file = open(path, "rb", buffering=0)
        self.length = length
        # Vortex would take a failed read for a corrupt file.
        self.failure: OSError | None = None

    def size(self) -> int:
        return self.length

    def read_at(self, offset: int, length: int) -> bytes:
        try:
            data = os.pread(self.file.fileno(), length, offset)
            if len(data) < length:
                raise OSError(f"{self.file.name} became shorter while Dredge was reading it")
        except OSError as error:
            self.failure = error
            raise
        return data


class Scan:
    """One reading of a file. It hands over the keys, and holds the rows until the writer takes them."""

    def __init__(self, file: Any, schema: pa.Schema, request: Message) -> None:
        held = set(schema_of(file).names)
        self.keys = [schema.field(column) for column in request["keys"]]
        change = None if request["change"] is None else schema.field(request["change"]).name
        self.change = change if change in held else None
        self.batches = read(file, [name for name in schema.names if name in held], request["first"], request["scale"])
        self.held: deque[pa.RecordBatch] = deque()

    def next(self) -> Answer:
        batch, size = next(self.batches, (None, 0))
        if batch is None:
            return {}, b""
        self.held.append(batch)
        parts = [part for field in self.keys for part in key_buffers(batch[field.name], field)]
        if self.change is not None:
            deleted = pc.equal(batch[self.change].cast(pa.binary()), b"delete").fill_null(False)
            parts.append(deleted.cast(pa.uint8()).buffers()[1])
        body = b"".join(piece for part in parts for piece in (part, bytes(-len(part) % 8)))
        return {"rows": len(batch), "bytes": size, "parts": list(map(len, parts))}, body

    def release(self, rows: int) -> Iterator[pa.RecordBatch]:
        """Its oldest rows, piece by piece."""
        while rows > 0:
            batch = self.held.popleft()
            if len(batch) > rows:
                self.held.appendleft(batch.slice(rows))
                batch = batch.slice(0, rows)
            rows -= len(batch)
            yield batch


class Converter:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.files: dict[int, Any] = {}
        self.disk_files: dict[int, DiskFile] = {}
        self.scans: dict[int, Scan] = {}

    def handle(self, message: Message, body: bytes) -> Answer:
        try:
            return self.perform(message, body)
        except BaseException:
            file = self.disk_files.get(message["file"])
            if file and file.failure:
                raise DiskError(file.failure) from None
            raise

    def open_on_disk(self, message: Message) -> DiskFile | None:
        """The merge process has just opened it. Where we cannot, it reads for us."""
        with contextlib.suppress(OSError):
            if message.get("location"):
                self.disk_files[message["file"]] = DiskFile(message["location"], message["size"])
        return self.disk_files.get(message["file"])

    def perform(self, message: Message, body: bytes) -> Answer:
        number = message["file"]
        remote = RemoteFile(self.channel, number, message.get("size", 0))
        match message["call"]:
            case "open":
                if message["format"] == "vortex":
                    source = self.open_on_disk(message) or remote
                    file = vortex.open_readable(source, concurrency=READS_AT_ONCE, without_segment_cache=True)
                    rows = len(file)
                else:
                    file = parquet().ParquetFile(pa.PythonFile(remote, "r"), buffer_size=BUFFER_BYTES)
                    rows = file.metadata.num_rows
                self.files[number] = file
                return {"rows": rows}, json.dumps(list(map(describe, schema_of(file)))).encode()
            case "scan":
                self.scans[number] = Scan(self.files[number], read_schema(body), message)
            case "next":
                return self.scans[number].next()
            case "export":
                export(self.files[number], remote)
            case "create":
                schema = read_schema(body)
                batches = pa.RecordBatchReader.from_batches(schema, self.pull(message, schema))
                model = self.files.get(message["encodeLike"])
                options = vortex.io.VortexWriteOptions
                chosen = options.default() if model is not None and has_default_encodings(model) else options.compact()
                chosen.with_edition(EDITION).write_to(batches, remote)
                remote.send_written()
            case "close":
                self.files.pop(number, None)
                self.scans.pop(number, None)
                self.disk_files.pop(number, None)
            case unknown:
                raise ValueError(f"unknown call {unknown}")
        return {}, b""

    def pull(self, request: Message, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        while True:
            window, body = self.channel.call({"call": "pull", "file": request["file"]})
            if "rows" not in window:
                return
            rows = window["rows"]
            taken = zip(request["inputs"], window["taken"], strict=True)
            pieces = [piece for file, count in taken if count for piece in self.scans[file].release(count)]
            if rows == 0:
                continue
            picks = {group: read_picks(body, group, rows) for group in set(request["groupOf"]) if body}
            columns = [gather(pieces, field, picks.get(group)) for field, group in zip(schema, request["groupOf"], strict=True)]
            yield pa.RecordBatch.from_arrays(columns, schema=schema)


def parquet() -> Any:
    """Loaded on demand, since most merges convert nothing."""
    import pyarrow.parquet

    return pyarrow.parquet


def schema_of(file: Any) -> pa.Schema:
    return file.dtype.to_arrow_schema() if isinstance(file, vortex.VortexFile) else file.schema_arrow


def export(file: vortex.VortexFile, remote: RemoteFile) -> None:
    """Times go as bare integers, since pyarrow would change some units. `ARROW:schema` says what they are."""
    true_schema = schema_of(file)
    schema = pa.schema(storable(field).with_nullable(field.nullable) for field in true_schema)
    sink = pa.PythonFile(remote, "w")
    options = {"use_dictionary": False, "write_statistics": False, "store_schema": False}
    with sink, parquet().ParquetWriter(sink, schema, **options) as writer:
        group: list[pa.RecordBatch] = []
        group_bytes = 0
        for batch, size in read(file, schema.names, 0):
            group.append(pa.RecordBatch.from_arrays(list(map(conform, batch.columns, schema)), schema=schema))
            group_bytes += size + len(batch)
            if group_bytes >= EXPORTED_GROUP_BYTES:
                writer.write_table(pa.Table.from_batches(group))
                group = []
                group_bytes = 0
        writer.write_table(pa.Table.from_batches(group, schema))
        writer.add_key_value_metadata({"ARROW:schema": base64.b64encode(true_schema.serialize())})
    remote.send_written()


def has_default_encodings(file: vortex.VortexFile) -> bool:
    """A file does not say how it was written, but only the compact way uses zstd and Pco. Its first chunks tell."""
    try:
        tree = file.scan(limit=1, concurrency=1).read_all().display_tree()
    except BaseException:  # If the file is at fault, its scan fails too, and names it.
        return False
    return "vortex.zstd" not in tree and "vortex.pco" not in tree


def key_buffers(array: pa.Array, field: pa.Field) -> list[Body]:
    """The validity, the offsets and the values, each from row 0. Those that it lacks are empty."""
    has_offsets = field.type in SPELLED_OUT.values()
    compact = pa.concat_arrays([array.cast(pa.binary() if has_offsets else field.type)])
    validity, *offsets, values = compact.buffers()
    return [validity if compact.null_count else b"", offsets[0] if has_offsets else b"", values or b""]


def read_picks(body: bytes, group: int, rows: int) -> pa.Array:
    """-1 stands for NULL."""
    picks = pa.Array.from_buffers(pa.int32(), rows, [None, pa.py_buffer(body).slice(4 * rows * group, 4 * rows)])
    return picks if pc.min(picks).as_py() >= 0 else pc.if_else(pc.less(picks, 0), None, picks)


def gather(pieces: list[pa.RecordBatch], field: pa.Field, picks: pa.Array | None) -> pa.Array:
    held = [piece[field.name] if piece.schema.get_field_index(field.name) >= 0 else None for piece in pieces]
    kind = next((part.type for part in held if part is not None and part.type in VIEWS), field.type)
    parts = (pa.nulls(len(piece), kind) if part is None else part for piece, part in zip(pieces, held, strict=True))
    whole = pa.concat_arrays([part if part.type == kind else conform(part, field) for part in parts])
    if picks is not None and kind in VIEWS:
        # pyarrow cannot take from views, but it can from their sixteen bytes.
        validity, views, *values = whole.buffers()
        chosen = pa.Array.from_buffers(VIEW, len(whole), [validity, views]).take(picks)
        whole = pa.Array.from_buffers(kind, len(chosen), chosen.buffers() + values)
    elif picks is not None:
        whole = whole.take(picks)
    return conform(whole, field)


def conform(array: pa.Array, field: pa.Field) -> pa.Array:
    """
    The same values in the field's type. Unlike a cast, it leaves no items beneath a NULL list, which Parquet's writer
    refuses, and no NULL in a required field beneath a NULL, which Vortex's does.
    """
    kind = field.type
    if not pa.types.is_nested(kind):
        leaf = array.cast(kind)
        if field.nullable or leaf.null_count == 0:
            return leaf
        return pa.Array.from_buffers(kind, len(leaf), [None, *leaf.buffers()[1:]], offset=leaf.offset)
    mask = array.is_null() if field.nullable and array.null_count else None
    if pa.types.is_struct(kind):
        return pa.StructArray.from_arrays(list(map(conform, array.flatten(), kind)), fields=list(kind), mask=mask)
    if pa.types.is_fixed_size_list(kind):
        size = kind.list_size
        if not pa.types.is_fixed_size_list(array.type):
            array = array.cast(pa.list_(array.type.value_field.with_nullable(True), size))
        items = array.values.slice(array.offset * size, len(array) * size)
        return pa.FixedSizeListArray.from_arrays(conform(items, kind.value_field), type=kind, mask=mask)
    if pa.types.is_map(array.type):
        array = array.cast(pa.list_(array.type.field(0)))
    ends = pc.cumulative_sum_checked(pc.list_value_length(array).fill_null(0).cast(pa.int32()))
    offsets = pa.concat_arrays([pa.array([0], pa.int32()), ends])
    return pa.ListArray.from_arrays(offsets, conform(array.flatten(), kind.value_field), type=kind, mask=mask)


def read(file: Any, columns: list[str], first: int, scale: int = 1) -> Iterator[tuple[pa.RecordBatch, int]]:
    """Vortex's strings come as views, which repeat a large value for free, and are spelled out only for the output."""
    if isinstance(file, vortex.VortexFile):
        prepared = file.to_repeated_scan(columns, concurrency=1)
        ranges = ((start, min(start + SCAN_ROWS, len(file))) for start in range(first, len(file), SCAN_ROWS))
        chunks = (chunk for rows in ranges for chunk in prepared.execute(row_range=rows).to_arrow())
    else:
        chunks = file.iter_batches(BATCH_ROWS, use_threads=False)
    for chunk in chunks:
        for start in range(0, len(chunk), scale * BATCH_ROWS):
            yield from halve_to_fit(chunk.slice(start, scale * BATCH_ROWS), scale * BATCH_BYTES)


def halve_to_fit(batch: pa.RecordBatch, most_bytes: int) -> Iterator[tuple[pa.RecordBatch, int]]:
    """Each part comes with its size when spelled out."""
    size = sum(map(bytes_of, batch.columns))
    if len(batch) == 1 or size <= most_bytes:
        yield batch, size
    else:
        yield from halve_to_fit(batch.slice(0, len(batch) // 2), most_bytes)
        yield from halve_to_fit(batch.slice(len(batch) // 2), most_bytes)


def bytes_of(array: pa.Array) -> int:
    kind = array.type
    if len(array) == 0:
        return 0
    if pa.types.is_struct(kind):
        return sum(bytes_of(array.field(index)) for index in range(kind.num_fields))
    if pa.types.is_map(kind):
        first = array.offsets[0].as_py()
        return bytes_of(array.values.slice(first, array.offsets[-1].as_py() - first))
    if pa.types.is_nested(kind):
        return bytes_of(array.flatten())
    if kind not in VIEWS:
        return array.nbytes
    words = pa.Array.from_buffers(pa.uint32(), 4 * len(array), [None, array.buffers()[1]], offset=4 * array.offset)
    stretches = (words.slice(start, 4 * BATCH_ROWS) for start in range(0, len(words), 4 * BATCH_ROWS))
    return sum(pc.sum(part.take(LENGTH_WORDS[: len(part) // 4])).as_py() for part in stretches)


def read_schema(message: bytes) -> pa.Schema:
    return pa.schema(map(writable, pa.ipc.read_schema(pa.py_buffer(message))))


def writable(field: pa.Field) -> pa.Field:
    """The field as it is given to Vortex."""
    kind = field.type
    if pa.types.is_struct(kind):
        return field.with_type(pa.struct(map(writable, kind)))
    if pa.types.is_nested(kind):
        return field.with_type(pa.list_(writable(kind.value_field), getattr(kind, "list_size", -1)))
    return field.with_type(SPELLED_OUT.get(kind, kind))


def storable(field: pa.Field) -> pa.Field:
    """The field as it is given to pyarrow's Parquet writer."""
    kind = field.type
    if pa.types.is_struct(kind):
        kind = pa.struct(map(storable, kind))
    elif pa.types.is_nested(kind):
        kind = pa.list_(storable(kind.field(0)))
    elif pa.types.is_temporal(kind):
        kind = pa.int32() if kind.bit_width == 32 else pa.int64()
    elif kind in VIEWS:
        kind = pa.string() if kind == pa.string_view() else pa.binary()
    return pa.field(field.name, kind)


def describe(field: pa.Field) -> Message:
    """As a `Field` of schema/types.ts."""
    return {"name": field.name, "nullable": field.nullable, "type": describe_type(field.type)}


def describe_type(kind: pa.DataType) -> Message:
    is_ = pa.types
    if is_.is_struct(kind):
        return {"kind": "struct", "fields": list(map(describe, kind))}
    if is_.is_fixed_size_list(kind):
        return {"kind": "fixedList", "item": describe(kind.field(0)), "size": kind.list_size}
    if is_.is_nested(kind) and not is_.is_union(kind):
        return {"kind": "map" if is_.is_map(kind) else "list", "item": describe(kind.field(0))}
    if is_.is_integer(kind):
        return {"kind": "int", "bits": kind.bit_width, "signed": is_.is_signed_integer(kind)}
    if is_.is_floating(kind):
        return {"kind": "float", "bits": kind.bit_width}
    if is_.is_decimal(kind) and kind.bit_width >= 128:
        return {"kind": "decimal", "precision": kind.precision, "scale": kind.scale, "bits": kind.bit_width}
    if is_.is_date(kind):
        return {"kind": "date", "unit": "day" if is_.is_date32(kind) else "ms"}
    if is_.is_timestamp(kind):
        return {"kind": "timestamp", "unit": kind.unit} | ({"zone": kind.tz} if kind.tz else {})
    if is_.is_time(kind) or is_.is_duration(kind):
        return {"kind": "time" if is_.is_time(kind) else "duration", "unit": kind.unit}
    name = str(kind).removesuffix("_view")
    return {"kind": name} if name in ("null", "bool", "string", "binary") else {"kind": "unsupported", "name": name}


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
