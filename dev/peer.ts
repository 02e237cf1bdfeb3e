import pg from "pg";
import type { StorageSettings } from "../lake/storage/store.js";
import { PeerProcess } from "./peer-process.js";
import { type DatabaseAccess, databaseEnv, execute } from "./postgres.js";
import { storageEnv } from "./s3.js";
import { ensureTools } from "./tools.js";

/** Integers past 2^53 are bigints, binary values are Buffers, and dates, times and decimals are text. */
export type Row = Record<string, unknown>;
export type FileFormat = "parquet" | "vortex" | "vortex-compact";

export interface TableShape {
  /** Under the lake's root, by default. */
  path?: string;
  /** pyarrow's type names, and `decimal(10,2)`, `timestamp[us,UTC]`, `list<int32>`, `list<float32,3>`. */
  columns: Record<string, string>;
  primaryKeys?: string[];
  partitionBy?: string[];
  /** One, by default. */
  buckets?: number;
  properties?: Record<string, string>;
  /** Made if it is new. Other methods then take `namespace.name`. */
  namespace?: string;
}

export interface WriteOptions {
  format?: FileFormat;
  /** A partial upsert: the files hold only these columns and the key. */
  columns?: string[];
}

export interface ReadOptions {
  /** Each partition at this version, or at its newest if it has not come that far. Fails if that has expired. */
  asOfVersion?: number;
  /** Only the partition with this description. */
  partition?: string;
  /** Drops CDC deletes after the merge, as Spark and Flink do. LakeSoul's Python reader returns them. */
  withoutDeletes?: boolean;
}

export interface StreamOptions {
  /** Until it is stopped, by default. */
  commits?: number;
  /** The number of the first row; 0 by default. */
  first?: number;
  /** Columns with a constant value, such as the range columns. Every other column holds the row's number. */
  fixed?: Row;
  /** Makes upserts: the key is the row's number modulo this. */
  keys?: number;
  pauseMs?: number;
  format?: FileFormat;
}

export interface Stream {
  /** The numbers of the rows that LakeSoul has reported as committed so far. */
  readonly committed: readonly number[];
  readonly done: Promise<number[]>;
  /** Lets the commit in progress finish. */
  stop(): Promise<number[]>;
}

export interface PeerOptions {
  database: DatabaseAccess;
  /** The folder for tables, such as `file:///tmp/lake` or `s3://lake/tables`. */
  root: string;
  storage?: StorageSettings;
}

/** Python starts slowly, so peers share a process. LakeSoul reads its S3 settings from that process's environment. */
const sharedProcesses = new Map<string, PeerProcess>();

/** The real LakeSoul, through its Python package. A table is `name` or `namespace.name`. */
export class Peer {
  private readonly env: Record<string, string>;
  private readonly streams = new Set<Stream>();

  constructor(private readonly options: PeerOptions) {
    this.env = options.storage?.endpoint ? storageEnv(options.storage) : {};
  }

  async create(name: string, shape: TableShape): Promise<{ id: string; path: string }> {
    const { namespace, primaryKeys = [] } = shape;
    if (namespace && namespace !== "default") {
      const quoted = pg.escapeLiteral(namespace);
      await execute(
        this.options.database,
        `INSERT INTO public.namespace VALUES (${quoted}, '{}', '') ON CONFLICT DO NOTHING`,
      );
    }
    return this.ask("create", {
      name,
      namespace,
      path: shape.path ?? `${this.options.root}/${namespace && namespace !== "default" ? `${namespace}.` : ""}${name}`,
      columns: shape.columns,
      primary_keys: primaryKeys,
      partition_by: shape.partitionBy,
      hash_bucket_num: shape.buckets ?? (primaryKeys.length > 0 && !shape.properties?.hashBucketNum ? 1 : undefined),
      properties: shape.properties,
    });
  }

  /** One commit in each partition that the rows touch. Returns the files written. */
  write(name: string, rows: readonly Row[], options: WriteOptions = {}): Promise<string[]> {
    return this.writeEach(name, [rows], options);
  }

  /** Like one `write` for each list of rows, and faster. */
  writeEach(name: string, commits: readonly (readonly Row[])[], options: WriteOptions = {}): Promise<string[]> {
    return this.ask("write", { name, commits, file_format: options.format ?? "parquet", columns: options.columns });
  }

  /** The rows that LakeSoul's reader gives, sorted by the key and then by the other columns. */
  read(name: string, { asOfVersion, partition, withoutDeletes }: ReadOptions = {}): Promise<Row[]> {
    return this.ask("read", { name, version: asOfVersion, partition, without_deletes: withoutDeletes });
  }

  /**
   * Runs Python and returns what it leaves in `result`. In scope are `catalog`, `args`, `root`, `pa`, `np`,
   * `commit(table, arrow_table, format)` and `to_rows(arrow_table)`.
   */
  exec<Result = unknown>(source: string, args: unknown = {}): Promise<Result> {
    return this.ask("exec", { source: dedent(source), args, root: this.options.root });
  }

  /** Starts a writer of its own, which commits one numbered row after another as fast as it can. */
  stream(name: string, options: StreamOptions = {}): Stream {
    const { commits, keys, first = 0, fixed = {}, pauseMs = 0, format = "parquet" } = options;
    const args = { name, commits, keys, first, fixed, pause_seconds: pauseMs / 1000, file_format: format };
    const committed: number[] = [];
    const started = ensureTools().then(({ python }) => new PeerProcess(python, this.env));
    const done = started.then(async (writer) => {
      try {
        await writer.ask(this.request("stream", args), (number) => committed.push(number));
        return committed;
      } finally {
        await writer.close();
      }
    });
    // Its failure belongs to whoever awaits it, which may be much later.
    done.catch(() => {});
    const stream = { committed, done, stop: () => started.then((writer) => writer.close()).then(() => done) };
    this.streams.add(stream);
    return stream;
  }

  /** Stops this peer's streams. */
  async close(): Promise<void> {
    await Promise.allSettled([...this.streams].map((stream) => stream.stop()));
  }

  private async ask<Result>(method: string, args: object): Promise<Result> {
    const { python } = await ensureTools();
    const key = JSON.stringify(this.env);
    let shared = sharedProcesses.get(key);
    if (!shared?.running) sharedProcesses.set(key, (shared = new PeerProcess(python, this.env)));
    return (await shared.ask(this.request(method, args))) as Result;
  }

  private request(method: string, args: object): object {
    const { database } = this.options;
    const pg_url = databaseEnv(database).LAKESOUL_PG_URL;
    return { method, args, database: { pg_url, pg_username: database.user, pg_password: database.password } };
  }
}

function dedent(source: string): string {
  const lines = source.split("\n");
  const margin = Math.min(...lines.filter((line) => line.trim()).map((line) => line.search(/\S/)));
  return lines.map((line) => line.slice(margin)).join("\n");
}
