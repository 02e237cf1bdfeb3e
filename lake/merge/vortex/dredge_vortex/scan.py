"""Reads an input in batches of a bounded size."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from .channel import Answer, Body, Message
from .libraries import cast, compute, pa, take, vortex
from .schemas import SPELLED_OUT, VIEWS, schema_of

# Decides which thread fetches the chunks of a Vortex file, and when.
Relay = Callable[[Iterator[vortex.Array]], Iterator[vortex.Array]]

BATCH_ROWS = 8192
BATCH_BYTES = 2 << 20
# A scan of a whole file reads ahead by up to 16 MiB for each column. One of this many rows cannot, and smaller
# ones read more chunks twice.
SCAN_ROWS = 262_144
MEASURED_ROWS = 32_768
# A view is four 32-bit words, of which the first is the value's length.
LENGTH_WORDS = pa.array(range(0, 4 * MEASURED_ROWS, 4), pa.int32())


class Scan:
    """One reading of a file. It hands over the keys, and holds the rows until the writer takes them."""

    def __init__(self, file: Any, schema: pa.Schema, request: Message, relay: Relay) -> None:
        held = set(schema_of(file).names)
        self.keys = [schema.field(column) for column in request["keys"]]
        change = None if request["change"] is None else schema.field(request["change"]).name
        self.change = change if change in held else None
        columns = [name for name in schema.names if name in held]
        self.batches = read(file, columns, request["first"], request["scale"], relay)
        self.held: deque[pa.RecordBatch] = deque()

    def next(self) -> Answer:
        batch, size = next(self.batches, (None, 0))
        if batch is None:
            return {}, ()
        self.held.append(batch)
        parts = [part for field in self.keys for part in key_buffers(batch[field.name], field)]
        if self.change is not None:
            deleted = compute("coalesce", compute("equal", cast(batch[self.change], pa.binary()), b"delete"), False)
            parts.append(cast(deleted, pa.uint8()).buffers()[1])
        body = [piece for part in parts for piece in (part, bytes(-len(part) % 8))]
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


def key_buffers(array: pa.Array, field: pa.Field) -> Body:
    """The validity, the offsets and the values, each from row 0. Those that it lacks are empty."""
    has_offsets = field.type in SPELLED_OUT.values()
    compact = pa.concat_arrays([cast(array, pa.binary() if has_offsets else field.type)])
    validity, *offsets, values = compact.buffers()
    return [validity if compact.null_count else b"", offsets[0] if has_offsets else b"", values or b""]


def read(
    file: Any, columns: list[str], first: int = 0, scale: int = 1, relay: Relay = iter
) -> Iterator[tuple[pa.RecordBatch, int]]:
    """Vortex's strings come as views, which repeat a large value for free, and are spelled out only for the output."""
    if isinstance(file, vortex.VortexFile):
        chunks = map(decode, relay(fetch(file, columns, first)))
    else:
        chunks = file.iter_batches(BATCH_ROWS, use_threads=False)
    for chunk in chunks:
        for start in range(0, len(chunk), scale * BATCH_ROWS):
            yield from halve_to_fit(chunk.slice(start, scale * BATCH_ROWS), scale * BATCH_BYTES)


def fetch(file: vortex.VortexFile, columns: list[str], first: int) -> Iterator[vortex.Array]:
    """The chunks as they are stored. Whoever waits for one runs Vortex's other tasks meanwhile."""
    prepared = file.to_repeated_scan(columns, concurrency=1)
    for start in range(first, len(file), SCAN_ROWS):
        yield from prepared.execute(row_range=(start, min(start + SCAN_ROWS, len(file))))


def decode(chunk: vortex.Array) -> pa.RecordBatch:
    """This runs no task of Vortex's, so any thread may do it."""
    return vortex.ArrayIterator.from_iter(chunk.dtype, iter([chunk])).to_arrow().read_next_batch()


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
    stretches = (words.slice(start, 4 * MEASURED_ROWS) for start in range(0, len(words), 4 * MEASURED_ROWS))
    return sum(compute("sum", take(part, LENGTH_WORDS[: len(part) // 4])).as_py() for part in stretches)
