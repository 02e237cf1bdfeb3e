/** DuckDB, in this process. It reads only scratch files, and can neither load an extension nor open a connection. */
import {
  type DuckDBConnection,
  DuckDBInstance,
  type DuckDBMaterializedResult,
  type DuckDBValue,
} from "@duckdb/node-api";
import bindings from "@duckdb/node-bindings";
import { messageOf } from "../../../util/errors.js";
import { scratchParent } from "../../merge/process/scratch.js";

/** The check by hashes cannot take these files: DuckDB failed at them, or would not give their values exactly. */
export class BeyondDuckDB extends Error {
  /** `mayBeDamage` says that it failed while it read the file. Otherwise a limit of its own is the cause. */
  constructor(
    message: string,
    readonly mayBeDamage = false,
  ) {
    super(message);
  }
}

const SETTINGS = {
  // Each query runs in the thread that asks, so the queries at once are the cores in use.
  threads: "1",
  async_threads: "0",
  autoinstall_known_extensions: "false",
  autoload_known_extensions: "false",
  // A query holds a page of each column, and never sorts or joins, so there is nothing to spill.
  temp_directory: "",
  // A piece's name is used again for the next one.
  enable_external_file_cache: "false",
};

let started: Promise<DuckDBInstance> | undefined;

function literal(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** DuckDB takes every path for a pattern. */
function asPattern(path: string): string {
  return path.replaceAll(/[*?[]/g, "[$&]");
}

async function create(): Promise<DuckDBInstance> {
  const instance = await DuckDBInstance.create(":memory:", SETTINGS);
  const connection = await instance.connect();
  const folder = scratchParent();
  await connection.run(
    `SET GLOBAL disable_parquet_prefetching = true; SET GLOBAL TimeZone = 'UTC';
     SET allowed_directories = [${literal(folder)}, ${literal(asPattern(folder))}];
     SET allowed_configs = ['errors_as_json']; SET enable_external_access = false; SET lock_configuration = true`,
  );
  connection.closeSync();
  return instance;
}

/** The rows of a Parquet file, each with its `file_row_number`. */
export function scanOf(path: string): string {
  return `read_parquet(${literal(asPattern(path))}, file_row_number = true, int96_as = 'struct', hive_partitioning = false)`;
}

/** Each step of making a connection waits for the main thread, which a merge keeps busy. So they are used again. */
const idle: DuckDBConnection[] = [];

export class DuckDB {
  private constructor(private readonly instance: DuckDBInstance) {}

  /** A process keeps one. */
  static async start(): Promise<DuckDB> {
    return new DuckDB(await (started ??= create()));
  }

  async rows(sql: string): Promise<DuckDBValue[][]> {
    const result = await this.run(sql);
    return result.getRows().finally(() => result.closeSync());
  }

  /** For columns of 64 bits without NULLs. Each comes as the low and the high word of each row, in the query's order. */
  async words(sql: string): Promise<Int32Array[]> {
    const result = await this.run(sql);
    const columns = Array.from({ length: result.columnCount }, () => new Int32Array(2 * result.rowCount));
    for (let index = 0, at = 0; index < result.chunkCount; index++) {
      const { chunk, rowCount } = result.getChunk(index);
      for (const [column, { buffer }] of columns.entries()) {
        const bytes = bindings.vector_get_data(bindings.data_chunk_get_vector(chunk, column), 8 * rowCount);
        new Uint8Array(buffer).set(bytes, at);
      }
      at += 8 * rowCount;
    }
    result.closeSync();
    return columns;
  }

  private async run(sql: string): Promise<DuckDBMaterializedResult> {
    const connection = idle.pop() ?? (await this.connect());
    try {
      return await connection.run(sql);
    } catch (cause) {
      if (!messageOf(cause).startsWith("{")) throw cause;
      // Only the type of its error, since the rest can quote a value.
      const { exception_type: type } = JSON.parse(messageOf(cause)) as { exception_type: string };
      throw new BeyondDuckDB(`DuckDB fails with an error of the type "${type}"`, type !== "Out of Memory");
    } finally {
      idle.push(connection);
    }
  }

  private async connect(): Promise<DuckDBConnection> {
    const connection = await this.instance.connect();
    await connection.run("SET errors_as_json = true");
    return connection;
  }
}
