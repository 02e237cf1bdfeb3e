"""
Feeds Vortex's writer from threads of our own, which may run ahead of it.

Vortex has one queue of tasks, and a thread that waits for anything of Vortex's runs them meanwhile. One of those tasks
asks us for the next batch. If a thread of ours waited for a scan, it could come to run that task, and so wait for itself. So
it leaves every fetch to the thread that is asking for the batch, as an errand.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from .libraries import pa

Chunk = TypeVar("Chunk")
Recipe = Callable[[], pa.RecordBatch]


class Feed:
    def __init__(self) -> None:
        # How many batches may be under way before the writer asks for them.
        self.lead = 0
        self.changed = threading.Condition()
        self.errands: deque[tuple[Future[Any], Iterator[Any]]] = deque()
        self.batches: deque[Future[pa.RecordBatch | None]] = deque()
        self.maker = ThreadPoolExecutor(1)
        self.is_asked = False
        self.is_planning = False
        self.is_closed = False

    def start(self, recipes: Iterator[Recipe]) -> None:
        self.is_planning = True
        threading.Thread(target=self.plan, args=(recipes,), daemon=True).start()

    def relay(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        """Each is fetched while the one before is in use."""
        fetching = self.send_for(chunks)
        while (chunk := fetching.result()) is not None:
            fetching = self.send_for(chunks)
            yield chunk

    def next(self) -> pa.RecordBatch | None:
        """For the writer. None after the last."""
        with self.changed:
            self.is_asked = True
            self.changed.notify_all()
        self.run_errands(until=lambda: self.is_closed or (bool(self.batches) and self.batches[0].done()))
        with self.changed:
            if self.is_closed:
                raise RuntimeError("the writer has ended")
            self.is_asked = False
            self.changed.notify_all()
            return self.batches.popleft().result()

    def close(self) -> None:
        """What is under way is finished. To fail it would hide why the writer ended, and blame an input."""
        with self.changed:
            self.is_closed = True
            self.changed.notify_all()
        self.run_errands(until=lambda: not self.is_planning)
        self.maker.shutdown()

    def run_errands(self, until: Callable[[], bool], timeout: float | None = None) -> None:
        while True:
            with self.changed:
                self.changed.wait_for(lambda: self.errands or until(), timeout)
                if not self.errands:
                    return
                errand = self.errands.popleft()
            fetch_into(*errand)

    def send_for(self, chunks: Iterator[Chunk]) -> Future[Chunk | None]:
        future: Future[Chunk | None] = Future()
        with self.changed:
            if not self.is_closed:
                self.errands.append((future, chunks))
                self.changed.notify_all()
                return future
        fetch_into(future, chunks)
        return future

    def plan(self, recipes: Iterator[Recipe]) -> None:
        last: Future[pa.RecordBatch | None] = Future()
        try:
            while self.wait_for_room() and (recipe := next(recipes, None)):
                batch = self.maker.submit(recipe)
                with self.changed:
                    self.batches.append(batch)
                batch.add_done_callback(self.notify)
            last.set_result(None)
        except BaseException as error:
            last.set_exception(error)
        with self.changed:
            self.batches.append(last)
            self.is_planning = False
            self.changed.notify_all()

    def wait_for_room(self) -> bool:
        with self.changed:
            self.changed.wait_for(lambda: len(self.batches) < self.lead + self.is_asked or self.is_closed)
            return not self.is_closed

    def notify(self, _: object) -> None:
        with self.changed:
            self.changed.notify_all()


def fetch_into(future: Future[Chunk | None], chunks: Iterator[Chunk]) -> None:
    try:
        future.set_result(next(chunks, None))
    except BaseException as error:  # A panic in Rust is no Exception.
        future.set_exception(error)
