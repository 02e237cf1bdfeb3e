/** Prometheus metrics. None is labelled by table or partition, so their number does not grow with the lake. */
import type pg from "pg";
import { Counter, Gauge, Histogram, Registry } from "prom-client";
import type { Counter as CounterName } from "../formats/dependencies.js";
import { ROUND_FORMATS } from "../formats/index.js";
import { queuedBytes } from "../formats/lakesoul/catalog/deletions.js";
import { countCleanupProblems, readBacklog } from "../formats/lakesoul/catalog/partition-state.js";
import { ownBytes, readLake, readUnservedPools } from "../lake/database/lake.js";
import { DEFAULT_POOL } from "../policy/pools.js";
import { sum } from "../util/units.js";
import type { Meters } from "./session.js";
import { addTableGauges } from "./table-metrics.js";
import type { Footprint } from "./temporal/footprint.js";

export interface Metrics extends Meters {
  /** The gauges are read from PostgreSQL, so every process shows the whole lake's. */
  render(postgres: pg.Pool): Promise<{ type: string; text: string }>;
  registry: Registry;
}

const COUNTERS: Record<CounterName, [name: string, help: string]> = {
  compactions: ["dredge_compactions_total", "Compactions committed."],
  conflicts: ["dredge_conflicts_total", "Plans that committed nothing because the partition changed."],
  lostMerges: ["dredge_undone_compactions_total", "Compactions that the fence undid, so that a writer could commit."],
  refusals: ["dredge_fence_refusals_total", "Commits that the fence refused, or could not check."],
  failures: ["dredge_failures_total", "Failed activity attempts, failed cleanups and parkings."],
  rewrittenBytes: ["dredge_rewritten_bytes_total", "Bytes written by committed compactions."],
  reclaimedBytes: ["dredge_reclaimed_bytes_total", "Bytes of expired files deleted."],
  deletedFiles: ["dredge_deleted_files_total", "Expired files deleted."],
};

export function createMetrics(embeddedFootprint: () => Promise<Footprint | undefined>): Metrics {
  const registry = new Registry();
  const registers = [registry];
  const counters = new Map(
    Object.entries(COUNTERS).map(([key, [name, help]]) => [key, new Counter({ name, help, registers })]),
  );
  const gauge = (name: string, help: string, ...labelNames: string[]): Gauge =>
    new Gauge({ name, help, labelNames, registers });
  const backlog = gauge("dredge_pool_backlog", "Partitions that are due or being compacted.", "pool");
  const unserved = gauge("dredge_pool_unserved", "1 while a pool has a backlog and no worker.", "pool");
  const partitions = gauge("dredge_partitions", "Partitions in each state but idle.", "state");
  const parked = gauge("dredge_parked_partitions", "Partitions that are parked.");
  const lag = gauge("dredge_compaction_lag_seconds", "The age of the oldest commit that still needs compacting.");
  const queued = gauge("dredge_queued_deletion_bytes", "Bytes of expired files not yet deleted.");
  const unclean = gauge(
    "dredge_cleanup_problems",
    "Partitions whose last cleanup failed, or kept versions because of a damaged file.",
  );
  const copy = gauge("dredge_database_is_copy", "1 while the database is a copy that has not been adopted.");
  const fenced = gauge("dredge_fence_installed", "1 while the fence is installed.");
  const memory = gauge(
    "dredge_memory_bytes",
    "Resident memory of this process, and of a Temporal that it embeds.",
    "part",
  );
  const stored = gauge(
    "dredge_stored_bytes",
    "Bytes of the schema dredge, and of an embedded Temporal's file.",
    "part",
  );
  const lock = new Histogram({
    name: "dredge_commit_lock_seconds",
    help: "How long a commit held the lock on data_commit_info.",
    buckets: [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.2],
    registers,
  });
  const tableGauges = ROUND_FORMATS.map((format) => addTableGauges(registry, format));
  // A pool that has emptied must read 0, not vanish: autoscalers go by it.
  const pools = new Set([DEFAULT_POOL]);

  return {
    registry,
    count: (counter, amount = 1) => counters.get(counter)!.inc(amount),
    lockHeld: (milliseconds) => lock.observe(milliseconds / 1000),
    async render(db) {
      const [rows, waiting, bytes] = await Promise.all([readBacklog(db), readUnservedPools(db), queuedBytes(db)]);
      const countOf = (state: string, pool?: string): number =>
        sum(rows, (row) => (row.state === state && (pool ?? row.pool) === row.pool ? row.partitions : 0));
      for (const pool of [...rows.map((row) => row.pool), ...waiting]) pools.add(pool);
      for (const pool of pools) {
        backlog.set({ pool }, countOf("due", pool));
        unserved.set({ pool }, Number(waiting.includes(pool)));
      }
      for (const state of ["due", "waiting", "held", "paused", "parked", "off"])
        partitions.set({ state }, countOf(state));
      parked.set(countOf("parked"));
      lag.set(Math.max(0, ...rows.filter(({ state }) => state !== "off").map(({ longestWait }) => longestWait / 1000)));
      queued.set(bytes);
      unclean.set(await countCleanupProblems(db));
      const lake = await readLake(db, "");
      copy.set(Number(lake.isCopy));
      fenced.set(Number(lake.isFenced));
      memory.set({ part: "service" }, process.memoryUsage.rss());
      stored.set({ part: "schema" }, await ownBytes(db));
      const embedded = await embeddedFootprint();
      if (embedded) memory.set({ part: "temporal" }, embedded.memory);
      if (embedded) stored.set({ part: "temporal" }, embedded.disk);
      for (const refresh of tableGauges) await refresh(db);
      return { type: registry.contentType, text: await registry.metrics() };
    },
  };
}
