/** Spark's statements on a table that LakeSoul's own writer fills. Each reads when it is called, and commits when its result is. */
import type { CommitOp, FileOp } from "../../dev/metadata.js";
import type { Lake } from "./lake.js";

/** Writes files with LakeSoul's native writer, and commits nothing. */
const WRITE = `
from lakesoul.io import IOConfig, Writer
table = catalog.table(args["table"])
config = IOConfig(path=table.path, schema=table.schema, format="parquet", primary_keys=table.primary_keys,
                  partition_by=table.partition_by, hash_bucket_num=table.hash_bucket_num)
with Writer(config) as writer:
    writer.write(pa.Table.from_pylist(args["rows"], table.schema))
result = [{"path": file.path, "size": file.size, "columns": table.schema.names} for file in writer.result.files]`;

const READ = `
import pyarrow.parquet as pq
result = [pq.read_table(path.removeprefix("file://")).to_pylist() for path in args]`;

type Row = Record<string, unknown>;

export async function writeFiles(lake: Lake, table: string, rows: Row[]) {
  return rows.length ? lake.peer.exec<FileOp[]>(WRITE, { table, rows }) : [];
}

export const cancelling = (files: FileOp[]) => files.map((file) => ({ ...file, op: "del" as const }));

/** With a key it rewrites every file, and without one those that hold a matching row. */
async function readMatching(lake: Lake, table: string, matches: (row: Row) => boolean) {
  const { id } = await lake.metadata.table(table);
  const { rows: keys } = await lake.sql.query("select from table_info where table_id = $1 and partitions like '%;id'", [
    id,
  ]);
  const live = await lake.metadata.liveFiles(table);
  const contents = await lake.peer.exec<Row[][]>(
    READ,
    live.map(({ path }) => path),
  );
  const isTouched = (_: unknown, index: number) => keys.length > 0 || contents[index]!.some(matches);
  const rows = contents.filter(isTouched).flat();
  return {
    touched: live.filter(isTouched),
    rows: keys.length ? [...new Map(rows.map((row) => [row.id, row])).values()] : rows,
  };
}

/** `DELETE WHERE id = …`. */
export async function beginDelete(lake: Lake, table: string, id: number) {
  const { touched, rows } = await readMatching(lake, table, (row) => row.id === id);
  const files = [
    ...(await writeFiles(
      lake,
      table,
      rows.filter((row) => row.id !== id),
    )),
    ...cancelling(touched),
  ];
  return () => lake.metadata.commit(table, { files });
}

/** `UPDATE SET value = … WHERE id = …`, without the check for conflicts, as when it read version 0. */
export async function beginUpdate(lake: Lake, table: string, id: number, value: string) {
  const { touched, rows } = await readMatching(lake, table, (row) => row.id === id);
  const written = await writeFiles(
    lake,
    table,
    rows.map((row) => (row.id === id ? { ...row, value } : row)),
  );
  return async () => {
    const kept = (await lake.metadata.liveFiles(table)).filter(
      ({ path }) => !touched.some((file) => file.path === path),
    );
    return lake.metadata.commit(table, { op: "UpdateCommit", files: [...kept, ...written, ...cancelling(touched)] });
  };
}

/** One batch of a sink with `outputMode("complete")`. */
export async function beginCompleteBatch(lake: Lake, table: string, rows: Row[], op: CommitOp = "AppendCommit") {
  const cancelled = cancelling(await lake.metadata.liveFiles(table));
  const files = [...(await writeFiles(lake, table, rows)), ...cancelled];
  return () => lake.metadata.commit(table, { op, files });
}
