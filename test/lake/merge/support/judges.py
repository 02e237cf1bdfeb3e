"""Asks other readers about a Parquet file: pyarrow, DuckDB and LakeSoul's."""

import duckdb
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.parquet as pq
from lakesoul._lib._reader import _sync_reader

OPERATORS = {
    "=": pc.equal,
    "<>": pc.not_equal,
    "<": pc.less,
    "<=": pc.less_equal,
    ">": pc.greater,
    ">=": pc.greater_equal,
}
FILTERED = [
    pa.bool_(), pa.int8(), pa.int16(), pa.int32(), pa.int64(), pa.float32(), pa.float64(), pa.string(), pa.binary(),
    pa.decimal128(5, 2), pa.decimal128(18, 0), pa.decimal128(38, 4), pa.date32(),
]  # fmt: skip
database = duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False})


def sql(query, *values):
    return database.execute(query, values).fetchall()


def groups_of(path):
    """Each row group's rows, and its bytes before compression."""
    file = pq.read_metadata(path)
    return [(group.num_rows, group.total_byte_size) for group in map(file.row_group, range(file.num_row_groups))]


def bare(table, path):
    """Writes the rows so that no reader can prune any: what a filter finds there is what it should find."""
    pq.write_table(table, path, write_statistics=False, use_dictionary=False)
    return path


def found(path, column, operator, value):
    """The `id`s of the rows that each reader finds with this filter."""
    schema = pq.read_schema(path)
    scalar = pa.scalar(value, schema.field(column).type)
    expression = OPERATORS[operator](pc.field(column), scalar)
    answers = {
        "pyarrow": ds.dataset(path).to_table(["id"], expression, use_threads=False)["id"].to_pylist(),
        "DuckDB": [id for (id,) in sql(f"""select id from '{path}' where "{column}" {operator} ?""", scalar.as_py())],
    }
    # LakeSoul takes its filter as Substrait, which must be able to name every column of the file.
    if all(kind in FILTERED for kind in schema.types):
        plan = bytes(expression.to_substrait(schema, allow_arrow_extensions=True))
        answers["LakeSoul"] = (
            _sync_reader(8192, 1, schema, [f"file://{path}"], [], [], [], None, plan).read_all()["id"].to_pylist()
        )
    return {reader: sorted(ids) for reader, ids in answers.items()}


def hidden_rows(path, unpruned, filters):
    """The filters by which some reader finds other rows in the file than where it can prune nothing."""
    faults = []
    for each in filters:
        ours, theirs = (found(file, *each) for file in (path, unpruned))
        faults += [f"{reader}: {each!r:.200}" for reader in ours if ours[reader] != theirs[reader]]
    return faults
