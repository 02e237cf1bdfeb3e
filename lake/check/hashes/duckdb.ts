/** DuckDB, in this process. It reads only scratch files, and can neither load an extension nor open a connection. */
import { DuckDBInstance, type DuckDBMaterializedResult, type DuckDBValue } from "@duckdb/node-api";
import bindings from "@duckdb/node-bindings";
import { messageOf } from "../../../policy/refusal.js";
import { scratchParent } from "../../merge/process/scratch.js";

/** The check by hashes cannot take these files: DuckDB failed at them, or would not give their values exactly. */
export class BeyondDuckDB extends Error {}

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

async function create(): Promise<DuckDBInstance> {
  const instance = await DuckDBInstance.create(":memory:", SETTINGS);
  const connection = await instance.connect();
  await connection.run(
    `set global disable_parquet_prefetching = true; set allowed_directories = [${literal(scratchParent())}]; set enable_external_access = false; set lock_configuration = true`,
  );
  connection.closeSync();
  return instance;
}

/** The rows of a Parquet file, each with its `file_row_number`. */
export function scanOf(path: string): string {
  return `read_parquet(${literal(path.replaceAll(/[*?[]/g, "[$&]"))}, file_row_number = true, int96_as = 'struct', hive_partitioning = false)`;
}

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
    const connection = await this.instance.connect();
    try {
      return await connection.run(sql);
    } catch (cause) {
      // Only the kind of its error, since the rest can quote a value.
      throw new BeyondDuckDB(`DuckDB fails with "${messageOf(cause).split(":", 1)[0]}"`, { cause });
    } finally {
      connection.closeSync();
    }
  }
}
