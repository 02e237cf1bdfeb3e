"""Either side calls the other over standard input and output. The frames are described in frames.ts."""

import itertools
import json
import os
import resource
import struct
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from .libraries import pa

Message = dict[str, Any]
# In pieces, which are sent end to end.
Body = Sequence[bytes | pa.Buffer]
Answer = tuple[Message, Body]
Reply = tuple[Message, bytes]

FRAME = struct.Struct("<II")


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
        self.waiting: dict[int, Future[Reply]] = {}

    def send(self, message: Message, body: Body = ()) -> None:
        header = json.dumps(message).encode()
        with self.lock:
            self.output.write(FRAME.pack(len(header), sum(map(len, body))) + header)
            self.output.writelines(body)
            self.output.flush()

    def ask(self, message: Message, body: Body = ()) -> Future[Reply]:
        number = next(self.numbers)
        future: Future[Reply] = Future()
        self.waiting[number] = future
        self.send({**message, "id": number}, body)
        return future

    def serve(self, handle: Callable[[Message, bytes], Answer]) -> None:
        def answer(message: Message, body: bytes) -> None:
            try:
                result, result_body = handle(message, body)
            except BaseException as error:  # A panic in Rust is no Exception.
                reason = str(error).strip().split("\n")[0] or type(error).__name__
                result = {
                    "error": reason,
                    "starved": isinstance(error, MemoryError),
                    "onDisk": isinstance(error, DiskError),
                }
                result_body = ()
            self.send({**result, "answers": message["id"], "memory": peak_memory()}, result_body)

        # One thread writes, and waits for the batches that another reads.
        workers = ThreadPoolExecutor(4)
        while len(sizes := self.input.read(FRAME.size)) == FRAME.size:
            header, body = (self.input.read(size) for size in FRAME.unpack(sizes))
            message = json.loads(header)
            if "answers" not in message:
                workers.submit(answer, message, body)
            elif "error" in message:
                self.waiting.pop(message["answers"]).set_exception(OSError(message["error"]))
            else:
                self.waiting.pop(message["answers"]).set_result((message, body))


def peak_memory() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
