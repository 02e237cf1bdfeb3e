/** One partition as its clients see it: its versions, and the rows of its files. It shares no code with Dredge. */
import { randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { tableFromArrays, tableFromIPC, tableToIPC } from "apache-arrow";
import type { Version } from "../../dev/metadata.js";

const parquet = createRequire(import.meta.url)("parquet-wasm/node");

/** No two writes give a row the same stamp. */
export interface Row {
  id: number;
  stamp: number;
}

export interface FileOp {
  path: string;
  file_op: "add" | "del";
  size: number;
  file_exist_cols: string;
}

export interface State {
  /** `row` differs between two versions that had the same number. */
  versions: (Version & { row: string })[];
  commits: Record<string, FileOp[]>;
}

export const READ_STATE = `select
  (select coalesce(json_agg(json_build_object(
     'version', version, 'op', commit_op, 'timestamp', timestamp, 'snapshot', snapshot, 'row', version || ':' || timestamp || ':' || snapshot::text)
     order by version), '[]') from partition_info where table_id = $1) as versions,
  (select coalesce(json_object_agg(commit_id, file_ops), '{}') from data_commit_info where table_id = $1) as commits`;

export function replay({ commits }: State, snapshot: string[] = []) {
  let live: FileOp[] = [];
  let hasIdleDeletes = false;
  for (const op of snapshot.flatMap((id) => commits[id] ?? [])) {
    const others = live.filter(({ path }) => path !== op.path);
    hasIdleDeletes ||= op.file_op === "del" && others.length === live.length;
    live = op.file_op === "del" ? others : [...live, op];
  }
  return { live, hasIdleDeletes };
}

export const liveFiles = (state: State) => replay(state, state.versions.at(-1)?.snapshot).live;

export class Table {
  private readonly rowsByPath = new Map<string, Row[]>();

  constructor(
    readonly id: string,
    readonly name: string,
    readonly path: string,
    readonly isKeyed: boolean,
  ) {
    mkdirSync(fileURLToPath(path), { recursive: true });
  }

  /** No file for no rows, as in Spark. */
  write(rows: Row[]): FileOp[] {
    if (!rows.length) return [];
    const sorted = rows.toSorted((a, b) => a.id - b.id);
    const columnOf = (name: keyof Row) => BigInt64Array.from(sorted, (row) => BigInt(row[name]));
    const arrow = tableToIPC(tableFromArrays({ id: columnOf("id"), stamp: columnOf("stamp") }), "stream");
    const bytes = parquet.writeParquet(parquet.Table.fromIPCStream(arrow));
    const path = `${this.path}/part-${randomUUID()}_0000.parquet`;
    writeFileSync(fileURLToPath(path), bytes);
    this.rowsByPath.set(path, sorted);
    return [{ path, file_op: "add", size: bytes.length, file_exist_cols: "id,stamp" }];
  }

  has({ path }: FileOp) {
    return existsSync(fileURLToPath(path));
  }

  /** With a key, the last row of each. A file that was gone before anyone read it has none. */
  rowsOf(files: FileOp[]): Row[] {
    for (const file of files) {
      if (this.rowsByPath.has(file.path) || !this.has(file)) continue;
      const rows = tableFromIPC(parquet.readParquet(readFileSync(fileURLToPath(file.path))).intoIPCStream()).toArray();
      this.rowsByPath.set(
        file.path,
        rows.map(({ id, stamp }) => ({ id: Number(id), stamp: Number(stamp) })),
      );
    }
    return this.merged(files.flatMap(({ path }) => this.rowsByPath.get(path) ?? []));
  }

  merged(rows: Row[]) {
    return this.isKeyed ? [...new Map(rows.map((row) => [row.id, row])).values()] : rows;
  }
}
