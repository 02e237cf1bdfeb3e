/**
 * The connection, and helpers for queries. A partition can grow a thousandfold between two ANALYZEs, and a join that
 * was planned for one row then takes minutes. So queries here use set operations and lateral lookups, whose cost does
 * not hang on an estimate.
 */
import pg from "pg";

/** A pool, or one of its connections inside a transaction. */
export interface Queryable {
  query<Row extends pg.QueryResultRow>(text: string, values?: unknown[]): Promise<pg.QueryResult<Row>>;
}

export interface PartitionKey {
  tableId: string;
  /** LakeSoul's `partition_desc`: opaque, copied and never rebuilt. */
  partition: string;
}

/** The condition for one partition, whose key is the first two parameters. */
export const IN_PARTITION = "table_id = $1 and partition_desc = $2";
export const NOW = "(extract(epoch from clock_timestamp()) * 1000)::bigint";

export function keyOf({ tableId, partition }: PartitionKey): [string, string] {
  return [tableId, partition];
}

/** Every argument about races here assumes this level. Only a database or role with another default gets the setting. */
function readCommitted(client: pg.ClientBase): unknown {
  return client.query(
    `select set_config('default_transaction_isolation', 'read committed', false)
     where current_setting('default_transaction_isolation') <> 'read committed'`,
  );
}

export function openPool(config: pg.PoolConfig, role: string): pg.Pool {
  const types = new pg.TypeOverrides();
  // Times and sizes fit a double. Hashes do not, and travel as text.
  types.setTypeParser(pg.types.builtins.INT8, Number);
  const postgres = new pg.Pool({
    max: 8,
    connectionTimeoutMillis: 15_000,
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    query_timeout: 600_000,
    ...config,
    application_name: `dredge-${role}`,
    types,
    onConnect: readCommitted,
  });
  // A connection that dies fails its query, or is dropped from the pool. Unheard, the event would end the process.
  postgres.on("error", () => undefined);
  postgres.on("connect", (client) => client.on("error", () => undefined));
  return postgres;
}

export async function select<Row extends pg.QueryResultRow>(
  db: Queryable,
  text: string,
  values: unknown[] = [],
): Promise<Row[]> {
  return (await db.query<Row>(text, values)).rows;
}

/** The first column of every row. */
export async function column<Value>(db: Queryable, text: string, values: unknown[] = []): Promise<Value[]> {
  return (await select(db, text, values)).map((row) => Object.values(row)[0] as Value);
}

export async function databaseNow(db: Queryable): Promise<number> {
  return (await column<number>(db, `select ${NOW}`))[0]!;
}

export async function inTransaction<T>(postgres: pg.Pool, work: (db: Queryable) => Promise<T>): Promise<T> {
  const client = await postgres.connect();
  try {
    // A process that freezes mid-transaction must not keep its locks.
    await client.query("begin isolation level read committed; set local idle_in_transaction_session_timeout = '2min'");
    const result = await work(client);
    await client.query("commit");
    client.release();
    return result;
  } catch (error) {
    // Closing the connection rolls back, whatever state it is in.
    client.release(true);
    throw error;
  }
}

/** For the one place that cannot bind parameters: several statements in one round trip. */
export function literal(value: unknown): string {
  return pg.escapeLiteral(typeof value === "string" ? value : JSON.stringify(value));
}

export function inPartition({ tableId, partition }: PartitionKey): string {
  return `table_id = ${literal(tableId)} and partition_desc = ${literal(partition)}`;
}

export function textsOf(values: string[]): string {
  return `(select jsonb_array_elements_text(${literal(values)}))`;
}

export function sqlState(error: unknown): string | undefined {
  return error instanceof pg.DatabaseError ? error.code : undefined;
}

/** A statement in the transaction that adds a version, ahead of its lock. `require` makes SQL that fails it for a reason. */
export type Statement = (require: (condition: string, reason: string) => string) => string;
