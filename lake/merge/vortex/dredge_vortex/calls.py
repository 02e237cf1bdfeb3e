"""What the merge process may ask."""

import contextlib
import json
from typing import Any

from .channel import Answer, Channel, DiskError, Message
from .export import export
from .files import BUFFER_BYTES, DiskFile, RemoteFile
from .libraries import pa, parquet, vortex
from .output import Output
from .scan import Scan
from .schemas import describe, read_schema, schema_of

READS_AT_ONCE = 4


class Converter:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.files: dict[int, Any] = {}
        self.disk_files: dict[int, DiskFile] = {}
        self.scans: dict[int, Scan] = {}
        self.outputs: dict[int, Output] = {}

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
                return {"rows": rows}, [json.dumps(list(map(describe, schema_of(file)))).encode()]
            case "scan":
                relay = self.outputs[message["output"]].feed.relay
                self.scans[number] = Scan(self.files[number], read_schema(body), message, relay)
            case "next":
                return self.scans[number].next()
            case "export":
                export(self.files[number], remote)
            case "create":
                self.outputs[number] = Output(remote, read_schema(body), message, self.scans)
                self.outputs[number].write(self.files.get(message["encodeLike"]))
            case "close":
                for held in (self.files, self.disk_files, self.scans, self.outputs):
                    held.pop(number, None)
            case unknown:
                raise ValueError(f"unknown call {unknown}")
        return {}, ()
