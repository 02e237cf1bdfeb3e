"""Writes one Vortex file, from the rows that the merge process picks."""

import threading
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from .channel import Message
from .feed import Feed, Recipe
from .files import RemoteFile
from .gather import gather_batch
from .libraries import pa, vortex
from .scan import Scan

# Later editions have encodings that LakeSoul's own, older Vortex does not know.
EDITION = "core2025.10.0"
BATCHES_AHEAD = 2
# Of batches, before they are compressed.
CATCH_UP_EVERY_BYTES = 64 << 20
LOOK_EVERY_SECONDS = 0.001


class Output:
    """Use it in the thread that made it."""

    def __init__(self, remote: RemoteFile, schema: pa.Schema, request: Message, scans: dict[int, Scan]) -> None:
        self.feed = Feed()
        self.remote = remote
        self.schema = schema
        self.request = request
        self.scans = scans
        self.thread = threading.get_native_id()

    def write(self, model: vortex.VortexFile | None) -> None:
        options = vortex.io.VortexWriteOptions
        chosen = options.default() if model is not None and has_default_encodings(model) else options.compact()
        self.feed.start(self.recipes())
        try:
            chosen.with_edition(EDITION).write_to(
                pa.RecordBatchReader.from_batches(self.schema, self.pull()), self.remote
            )
        finally:
            self.feed.close()
            self.use_cores(0)
        self.remote.finish()

    def recipes(self) -> Iterator[Recipe]:
        while True:
            window, body = self.remote.channel.ask({"call": "pull", "file": self.remote.number}).result()
            if "rows" not in window:
                return
            self.use_cores(window["spareCores"])
            taken = zip(self.request["inputs"], window["taken"], strict=True)
            pieces = [piece for file, count in taken if count for piece in self.scans[file].release(count)]
            if window["rows"] > 0:
                yield partial(gather_batch, pieces, self.schema, self.request["groupOf"], window["rows"], body)

    def use_cores(self, spare: int) -> None:
        self.feed.lead = BATCHES_AHEAD if spare else 0
        vortex.set_worker_threads(max(1, spare))

    def pull(self) -> Iterator[pa.RecordBatch]:
        """Runs as a task of Vortex's, in any of its threads."""
        given_bytes = 0
        while (batch := self.feed.next()) is not None:
            given_bytes += batch.get_total_buffer_size()
            yield batch
            if given_bytes >= CATCH_UP_EVERY_BYTES and threading.get_native_id() != self.thread:
                self.let_catch_up()
                given_bytes = 0

    def let_catch_up(self) -> None:
        """
        The thread that called the writer stores what is compressed only while no task waits, and nothing holds the tasks
        back. So the whole file could pile up in memory. This waits until that thread has nothing left to do.
        """
        seen = -1
        while seen != (steps := self.remote.write_steps) or steps % 2 or is_running(self.thread):
            seen = -1 if is_running(self.thread) else steps
            self.feed.run_errands(until=lambda: False, timeout=LOOK_EVERY_SECONDS)


def is_running(thread: int) -> bool:
    """Or waiting for a core. Only Linux tells; elsewhere a wait ends sooner, and more may pile up."""
    try:
        return Path(f"/proc/self/task/{thread}/stat").read_bytes().rpartition(b") ")[2].startswith(b"R")
    except OSError:
        return False


def has_default_encodings(file: vortex.VortexFile) -> bool:
    """A file does not say how it was written, but only the compact way uses zstd and Pco. Its first chunks tell."""
    try:
        tree = file.scan(limit=1, concurrency=1).read_all().display_tree()
    except BaseException:  # If the file is at fault, its scan fails too, and names it.
        return False
    return "vortex.zstd" not in tree and "vortex.pco" not in tree
