import type pg from "pg";
import { Gauge, type Registry } from "prom-client";
import type { RoundFormat } from "../formats/format.js";
import { DEFAULT_POOL } from "../policy/pools.js";
import { SECOND, sum } from "../util/units.js";

/** Returns the function that brings the gauges up to date. */
export function addTableGauges(
  registry: Registry,
  { name: format, title, rounds }: RoundFormat,
): (db: pg.Pool) => Promise<void> {
  const gauge = (name: string, help: string, ...labelNames: string[]): Gauge =>
    new Gauge({ name, help, labelNames, registers: [registry] });
  const tables = gauge(`dredge_${format}_tables`, `${title} tables in each state.`, "state");
  const backlog = gauge(`dredge_${format}_pool_backlog`, `${title} tables that are due or being worked on.`, "pool");
  const lag = gauge(
    `dredge_${format}_compaction_lag_seconds`,
    `The age of the oldest write that a ${title} table has not compacted.`,
  );
  const unseen = gauge(
    `dredge_${format}_look_age_seconds`,
    `The longest time since the service inspected a ${title} table.`,
  );
  // A pool that has emptied must read 0, not vanish.
  const pools = new Set([DEFAULT_POOL]);

  return async (db) => {
    const rows = await rounds.readGauges(db);
    const countOf = (state: string, pool?: string): number =>
      sum(rows, (row) => (row.state === state && (pool ?? row.pool) === row.pool ? row.tables : 0));
    for (const state of ["idle", "waiting", "due", "held", "paused", "parked", "off"])
      tables.set({ state }, countOf(state));
    for (const { pool } of rows) pools.add(pool ?? DEFAULT_POOL);
    for (const pool of pools) backlog.set({ pool }, countOf("due", pool));
    const watched = rows.filter(({ state }) => state !== "off");
    lag.set(Math.max(0, ...watched.map(({ longestWait }) => longestWait / SECOND)));
    unseen.set(Math.max(0, ...watched.map(({ longestUnseen }) => longestUnseen / SECOND)));
  };
}
