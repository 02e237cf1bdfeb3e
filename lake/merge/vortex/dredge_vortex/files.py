"""Files as the libraries want them: one on a disk, and one that the merge process reads or writes for us."""

import io
import os
from concurrent.futures import Future
from typing import Any

from .channel import Channel, Reply

BUFFER_BYTES = 1 << 20


class RemoteFile(io.RawIOBase):
    def __init__(self, channel: Channel, number: int, length: int = 0) -> None:
        self.channel = channel
        self.number = number
        self.length = length
        self.position = 0
        self.unsent: list[bytes] = []
        self.unsent_bytes = 0
        self.sending: Future[Reply] | None = None
        # Odd while a write is under way.
        self.write_steps = 0

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def size(self) -> int:
        return self.length

    def read_at(self, offset: int, length: int) -> bytes:
        return self.channel.ask({"call": "read", "file": self.number, "offset": offset, "length": length}).result()[1]

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self.position = offset + (0, self.position, self.length)[whence]
        return self.position

    def read(self, length: int = -1, /) -> bytes:
        data = self.read_at(self.position, min(length, self.length - self.position))
        self.position += len(data)
        return data

    def write(self, data: Any, /) -> int:
        self.write_steps += 1
        try:
            self.unsent.append(bytes(data))
            self.unsent_bytes += len(data)
            if self.unsent_bytes >= BUFFER_BYTES:
                self.send()
        finally:
            self.write_steps += 1
        return len(data)

    def finish(self) -> None:
        self.send()
        self.wait()

    def send(self) -> None:
        """One piece is stored while the next fills."""
        self.wait()
        self.sending = self.channel.ask({"call": "write", "file": self.number}, self.unsent)
        self.unsent = []
        self.unsent_bytes = 0

    def wait(self) -> None:
        if self.sending:
            self.sending.result()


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
