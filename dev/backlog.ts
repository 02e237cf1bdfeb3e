import { link } from "node:fs/promises";
import type pg from "pg";
import { locationOf } from "../lake/paths.js";
import type { Metadata } from "./metadata.js";
import type { Peer, Row } from "./peer.js";

/**
 * A table on disk with `commits` files in each bucket. LakeSoul writes the first and the last commit; those between
 * are links to the first's files, which is far quicker. Returns the rows that it holds.
 */
export async function makeBacklog(
  lake: { sql: pg.Pool; peer: Peer; metadata: Metadata },
  name: string,
  commits: number,
  buckets: number,
): Promise<Row[]> {
  const { sql, peer, metadata } = lake;
  const { id } = await peer.create(name, { columns: { id: "int64", value: "string" }, primaryKeys: ["id"], buckets });
  const first = Array.from({ length: buckets * 40 }, (_, key) => ({ id: key, value: "first" }));
  await peer.write(name, first);
  const files = await metadata.liveFiles(name);
  for (let n = 2; n < commits; n++) {
    await Promise.all(
      files.map(({ path }) => link(locationOf(path), locationOf(path).replace("/part-", `/part-${n}-`))),
    );
  }
  await sql.query(
    `with copies as (
       insert into data_commit_info (table_id, partition_desc, commit_id, commit_op, timestamp, file_ops)
       select table_id, partition_desc, gen_random_uuid(), commit_op, timestamp, array(
         select (replace(path, '/part-', '/part-' || n || '-'), file_op, size, file_exist_cols)::data_file_op from unnest(file_ops))
       from data_commit_info, generate_series(2, $2 - 1) n where table_id = $1 returning commit_id)
     update partition_info set version = $2 - 2, snapshot = snapshot || array(select commit_id from copies) where table_id = $1`,
    [id, commits],
  );
  const rows = first.map((row) => (row.id % 2 ? { ...row, value: "last" } : row));
  await peer.write(
    name,
    rows.filter(({ value }) => value === "last"),
  );
  return rows;
}
