import { randomUUID } from "node:crypto";
import type pg from "pg";
import { UNPARTITIONED } from "../policy/address.js";

export type CommitOp = "AppendCommit" | "MergeCommit" | "UpdateCommit" | "CompactionCommit" | "DeleteCommit";

export interface FileOp {
  path: string;
  /** "add" by default. */
  op?: "add" | "del";
  /** 0 by default, which LakeSoul's DataFusion writer also leaves. */
  size?: number;
  columns?: string[];
}

export interface Version {
  version: number;
  op: CommitOp;
  timestamp: number;
  snapshot: string[];
}

export interface CommitOptions {
  partition?: string;
  /** "AppendCommit" by default. An append or a merge extends the snapshot; the others replace it. */
  op?: CommitOp;
  files?: readonly (string | FileOp)[];
}

export const NO_PARTITION = UNPARTITIONED;

/**
 * Reads and writes LakeSoul's metadata directly, to do what Spark and Flink do and the Python package cannot.
 * A table is `name`, `namespace.name`, its path or its id. It touches no file.
 */
export class Metadata {
  constructor(private readonly sql: pg.Pool) {}

  async table(table: string): Promise<{ id: string; path: string; properties: Record<string, unknown> }> {
    const { rows } = await this.sql.query<{ id: string; path: string; properties: Record<string, unknown> }>(
      `SELECT table_id AS id, table_path AS path, properties FROM table_info
       WHERE $1 IN (table_id, table_path, table_namespace || '.' || table_name)
          OR (table_name = $1 AND table_namespace = 'default')`,
      [table],
    );
    if (!rows[0]) throw new Error(`There is no table ${table}.`);
    return rows[0];
  }

  async partitions(table: string): Promise<string[]> {
    const { rows } = await this.sql.query<{ partition_desc: string }>(
      "SELECT DISTINCT partition_desc FROM partition_info WHERE table_id = $1 ORDER BY 1",
      [await this.idOf(table)],
    );
    return rows.map((row) => row.partition_desc);
  }

  /** Oldest first. */
  async versions(table: string, partition = NO_PARTITION): Promise<Version[]> {
    const { rows } = await this.sql.query<Version>(
      `SELECT version, commit_op AS op, timestamp::float8 AS timestamp, snapshot FROM partition_info
       WHERE table_id = $1 AND partition_desc = $2 ORDER BY version`,
      [await this.idOf(table), partition],
    );
    return rows;
  }

  /** The files of a version, the newest by default, oldest first and as recorded. Of every partition, by default. */
  async liveFiles(table: string, at: { partition?: string; version?: number } = {}): Promise<Required<FileOp>[]> {
    const { rows } = await this.sql.query<Required<FileOp>>(
      `SELECT f.path, f.file_op AS op, f.size::float8 AS size, string_to_array(f.file_exist_cols, ',') AS columns
       FROM (SELECT DISTINCT ON (partition_desc) * FROM partition_info
             WHERE table_id = $1 AND partition_desc = coalesce($2, partition_desc) AND version = coalesce($3, version)
             ORDER BY partition_desc, version DESC) p
       CROSS JOIN unnest(p.snapshot) WITH ORDINALITY s (commit_id, position)
       JOIN data_commit_info c USING (table_id, partition_desc, commit_id)
       CROSS JOIN unnest(c.file_ops) WITH ORDINALITY f
       ORDER BY partition_desc, s.position, f.ordinality`,
      [await this.idOf(table), at.partition, at.version],
    );
    const lastDeletion = new Map(rows.flatMap(({ path, op }, index) => (op === "del" ? [[path, index]] : [])));
    return rows.filter(({ path }, index) => index > (lastDeletion.get(path) ?? -1));
  }

  /** Commits in two steps as a Java writer does, trying again if it loses the version. */
  async commit(table: string, options: CommitOptions): Promise<{ version: number; commitId: string }> {
    const commitId = options.op === "DeleteCommit" ? "" : await this.beginCommit(table, options);
    return { commitId, version: await this.finishCommit(table, commitId, options) };
  }

  /** A writer's first step: its commit row, which no version names yet. */
  async beginCommit(table: string, options: CommitOptions): Promise<string> {
    const { partition = NO_PARTITION, op = "AppendCommit", files = [] } = options;
    const commitId = randomUUID();
    const fileOps = files
      .map((file) => (typeof file === "string" ? { path: file } : file))
      .map(({ path, op = "add", size = 0, columns = [] }: FileOp) => ({
        path,
        file_op: op,
        size,
        file_exist_cols: columns.join(","),
      }));
    await this.sql.query(
      `INSERT INTO data_commit_info (table_id, partition_desc, commit_id, file_ops, commit_op, timestamp)
       VALUES ($1, $2, $3, ARRAY(SELECT f FROM json_populate_recordset(NULL::data_file_op, $4) f), $5, $6)`,
      [await this.idOf(table), partition, commitId, JSON.stringify(fileOps), op, Date.now()],
    );
    return commitId;
  }

  /** A writer's second step: the version that names its commit. */
  finishCommit(table: string, commitId: string, options: CommitOptions = {}): Promise<number> {
    const { partition = NO_PARTITION, op = "AppendCommit" } = options;
    return this.addVersion(table, partition, op, (newest) => {
      if (op === "DeleteCommit") return [];
      return op === "AppendCommit" || op === "MergeCommit" ? [...newest, commitId] : [commitId];
    });
  }

  /** Copies an older version under a new number, which it returns. */
  async rollback(table: string, toVersion: number, partition = NO_PARTITION): Promise<number> {
    const older = (await this.versions(table, partition)).find(({ version }) => version === toVersion);
    if (!older) throw new Error(`${table} has no version ${toVersion} of partition ${partition}.`);
    return this.addVersion(table, partition, older.op, () => older.snapshot);
  }

  /** Makes versions and their commits older by so much: all of them, by default. */
  async backdate(table: string, ms: number, only: { partition?: string; upToVersion?: number } = {}): Promise<void> {
    const id = await this.idOf(table);
    await this.sql.query(
      `WITH moved AS (
         UPDATE partition_info SET timestamp = timestamp - $2
         WHERE table_id = $1 AND partition_desc = coalesce($3, partition_desc) AND version <= coalesce($4, version)
         RETURNING snapshot)
       UPDATE data_commit_info SET timestamp = timestamp - $2
       WHERE table_id = $1 AND commit_id IN (SELECT unnest(snapshot) FROM moved)`,
      [id, Math.round(ms), only.partition, only.upToVersion],
    );
    const { rows } = await this.sql.query<{ found: boolean }>(
      "SELECT to_regclass('dredge.expired_versions') IS NOT NULL AS found",
    );
    if (!rows[0]!.found) return;
    // The versions that partition.ttl took out grow older too.
    await this.sql.query(
      `UPDATE dredge.expired_versions SET expired_at = expired_at - $2, timestamp = timestamp - $2
       WHERE table_id = $1 AND partition_desc = coalesce($3, partition_desc)`,
      [id, Math.round(ms), only.partition],
    );
  }

  /** Null removes a property. */
  async setProperties(table: string, changes: Record<string, string | number | null>): Promise<void> {
    await this.sql.query(
      "UPDATE table_info SET properties = jsonb_strip_nulls(properties::jsonb || $2)::json WHERE table_id = $1",
      [await this.idOf(table), JSON.stringify(changes)],
    );
  }

  /** Changes the JSON of the table's schema, as Spark's ALTER TABLE does. */
  async changeSchema<Schema>(table: string, change: (schema: Schema) => Schema): Promise<void> {
    const id = await this.idOf(table);
    const { rows } = await this.sql.query<{ schema: Schema }>(
      "SELECT table_schema::json AS schema FROM table_info WHERE table_id = $1",
      [id],
    );
    for (const { schema } of rows) {
      const changed = JSON.stringify(change(schema));
      await this.sql.query("UPDATE table_info SET table_schema = $2 WHERE table_id = $1", [id, changed]);
    }
  }

  async dropTable(table: string): Promise<void> {
    const id = await this.idOf(table);
    for (const name of ["table_name_id", "table_path_id", "data_commit_info", "partition_info", "table_info"]) {
      await this.sql.query(`DELETE FROM ${name} WHERE table_id = $1`, [id]);
    }
  }

  private async idOf(table: string): Promise<string> {
    return (await this.table(table)).id;
  }

  private async addVersion(
    table: string,
    partition: string,
    op: CommitOp,
    snapshotAfter: (newest: string[]) => string[],
  ): Promise<number> {
    const id = await this.idOf(table);
    for (;;) {
      const { rows } = await this.sql.query<Version>(
        `SELECT version, snapshot FROM partition_info WHERE table_id = $1 AND partition_desc = $2
         ORDER BY version DESC LIMIT 1`,
        [id, partition],
      );
      const version = (rows[0]?.version ?? -1) + 1;
      const { rowCount } = await this.sql.query(
        `INSERT INTO partition_info (table_id, partition_desc, version, commit_op, snapshot)
         VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING`,
        [id, partition, version, op, snapshotAfter(rows[0]?.snapshot ?? [])],
      );
      if (rowCount) return version;
    }
  }
}
