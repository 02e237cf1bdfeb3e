"""Copies a Vortex file as Parquet, for convert.ts."""

import base64

from .files import RemoteFile
from .gather import conform
from .libraries import pa, parquet, vortex
from .scan import read
from .schemas import schema_of, storable

EXPORTED_GROUP_BYTES = 16 << 20


def export(file: vortex.VortexFile, remote: RemoteFile) -> None:
    """Times go as bare integers, since pyarrow would change some units. `ARROW:schema` says what they are."""
    true_schema = schema_of(file)
    schema = pa.schema(storable(field).with_nullable(field.nullable) for field in true_schema)
    sink = pa.PythonFile(remote, "w")
    options = {"use_dictionary": False, "write_statistics": False, "store_schema": False}
    with sink, parquet().ParquetWriter(sink, schema, **options) as writer:
        group: list[pa.RecordBatch] = []
        group_bytes = 0
        for batch, size in read(file, schema.names):
            group.append(pa.RecordBatch.from_arrays(list(map(conform, batch.columns, schema)), schema=schema))
            group_bytes += size + len(batch)
            if group_bytes >= EXPORTED_GROUP_BYTES:
                writer.write_table(pa.Table.from_batches(group))
                group = []
                group_bytes = 0
        writer.write_table(pa.Table.from_batches(group, schema))
        writer.add_key_value_metadata({"ARROW:schema": base64.b64encode(true_schema.serialize())})
    remote.finish()
