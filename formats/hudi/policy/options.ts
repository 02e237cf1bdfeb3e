/**
 * The options of Hudi's write client. Left at their defaults, they would have it reshape the table and undo its writer's
 * work. So the user's come first, then what the table itself says, then what no job of ours may differ in.
 */
import { FAILED_WRITES, tableVersionOf } from "../../../policy/engine-keys.js";
import type { RoundStep } from "../../../policy/round.js";
import { LOCK_FIX, sharesALock } from "./lock.js";
import type { HudiSettings } from "./settings.js";
import { describeVersion, type TableConfig } from "./table.js";

/** What Hudi 1 keeps about its indexes outside `hoodie.properties`. */
export interface IndexDetails {
  columnsWithStats?: string[];
  isRecordIndexPartitioned?: boolean;
}

const CONCURRENCY = "hoodie.write.concurrency.mode";

export const FIXED_OPTIONS: Record<string, string> = {
  // An upgrade locks the writer out, and a newer release may merge records differently.
  "hoodie.write.auto.upgrade": "false",
  // A record that cannot be written must fail the compaction, not be left out of it.
  "hoodie.write.ignore.failed": "false",
  // The timeline server would listen on a port.
  "hoodie.embed.timeline.server": "false",
  "hoodie.write.markers.type": "DIRECT",
  // Neither build an index nor drop one.
  "hoodie.metadata.index.async": "true",
  "hoodie.metadata.auto.delete.partitions": "false",
  // It would swap the writer's lock for one that only this process sees.
  "hoodie.auto.adjust.lock.configs": "false",
  // Each step does its one thing.
  "hoodie.table.services.enabled": "true",
  "hoodie.clean.async": "false",
  "hoodie.clean.async.enabled": "false",
  "hoodie.archive.async": "false",
  "hoodie.compact.inline": "false",
};

/**
 * A table's property, and the writer's options that must equal it. Hudi 0.15 does not carry these over by itself: it
 * would order records by a column `ts`, and so let a late update replace a newer row.
 */
const FROM_THE_TABLE: Record<string, string[]> = {
  "hoodie.table.precombine.field": ["hoodie.datasource.write.precombine.field", "hoodie.payload.ordering.field"],
  "hoodie.compaction.payload.class": ["hoodie.datasource.write.payload.class", "hoodie.compaction.payload.class"],
  "hoodie.compaction.record.merger.strategy": ["hoodie.datasource.write.record.merger.strategy"],
  "hoodie.record.merge.mode": ["hoodie.write.record.merge.mode"],
  "hoodie.record.merge.strategy.id": ["hoodie.write.record.merge.strategy.id"],
  "hoodie.table.recordkey.fields": ["hoodie.datasource.write.recordkey.field"],
  "hoodie.table.keygenerator.class": ["hoodie.datasource.write.keygenerator.class"],
  "hoodie.table.type": ["hoodie.datasource.write.table.type"],
  "hoodie.table.version": ["hoodie.write.table.version"],
};

function fromTheTable({ version, indexes, properties }: TableConfig, details: IndexDetails): Record<string, string> {
  const has = (index: string): boolean => indexes.includes(index);
  const isPartitioned = details.isRecordIndexPartitioned ?? false;
  const options: Record<string, string> = {
    // Hudi deletes an index that the options leave out.
    "hoodie.metadata.enable": String(indexes.length > 0),
    "hoodie.metadata.index.column.stats.enable": String(has("column_stats")),
    "hoodie.metadata.index.partition.stats.enable": String(has("partition_stats")),
    "hoodie.metadata.index.bloom.filter.enable": String(has("bloom_filters")),
    "hoodie.metadata.record.index.enable": String(has("record_index") && !isPartitioned),
    "hoodie.metadata.global.record.level.index.enable": String(has("record_index") && !isPartitioned),
    "hoodie.metadata.record.level.index.enable": String(has("record_index") && isPartitioned),
  };
  if (details.columnsWithStats?.length)
    options["hoodie.metadata.index.column.stats.column.list"] = details.columnsWithStats.join(",");
  // A table without an ordering column gets the name that Flink gives to none, lest a column `ts` be taken for it.
  const known = { ...(version === 6 && { "hoodie.table.precombine.field": "no_precombine" }), ...properties };
  for (const [property, value] of Object.entries(known))
    for (const option of FROM_THE_TABLE[property] ?? []) if (value) options[option] = value;
  return options;
}

export function clientOptions(
  operation: RoundStep,
  config: TableConfig,
  details: IndexDetails,
  settings: HudiSettings,
): Record<string, string> {
  const { retainedVersions, archiveMin, archiveMax } = settings.values;
  // A write without a heartbeat may be the live writer's. Only the user can know that every writer has one.
  const failedWrites = operation === "clean" && settings.engine[FAILED_WRITES] === "LAZY" ? "LAZY" : "NEVER";
  const options: Record<string, string> = {
    [CONCURRENCY]: sharesALock(settings) ? "OPTIMISTIC_CONCURRENCY_CONTROL" : "SINGLE_WRITER",
    ...Object.fromEntries(Object.entries(settings.engine).filter(([key]) => key.startsWith("hoodie."))),
    "hoodie.cleaner.commits.retained": String(retainedVersions),
    "hoodie.clean.commits.retained": String(retainedVersions),
    "hoodie.keep.min.commits": String(archiveMin),
    "hoodie.keep.max.commits": String(archiveMax),
    [FAILED_WRITES]: failedWrites,
    "hoodie.clean.failed.writes.policy": failedWrites,
    ...fromTheTable(config, details),
    ...FIXED_OPTIONS,
  };
  if (operation === "plan") {
    // Hudi would count only the commits since the last compaction, and look only at their partitions.
    options["hoodie.compact.inline.trigger.strategy"] = "TIME_ELAPSED";
    options["hoodie.compact.inline.max.delta.seconds"] = "0";
    options["hoodie.table.services.incremental.enabled"] = "false";
    // Only in this mode does Hudi 0.x, once it has the lock, decline to plan over a write in flight.
    if (config.version === 6) options[CONCURRENCY] = "SINGLE_WRITER";
  }
  return options;
}

/** Why no job may run on the table with these settings. */
export function unfitness({ version, indexes }: TableConfig, settings: HudiSettings): string | undefined {
  const release = settings.values.hudiVersion;
  // A later release does write an earlier version, when its writer says hoodie.write.table.version.
  if (release && tableVersionOf(release)! < version) {
    return (
      `dredge.hudi.version is ${release}, which cannot write the table's ${describeVersion(version)}. ` +
      "Set it to the writer's release, or unset it."
    );
  }
  if (sharesALock(settings)) return undefined;
  if (indexes.length)
    return `The table has a metadata table, which two processes may write only under one lock. ${LOCK_FIX}`;
  if (settings.engine[FAILED_WRITES] === "LAZY") return `${FAILED_WRITES}=LAZY needs a lock. ${LOCK_FIX}`;
  const mode = settings.engine[CONCURRENCY];
  return mode && mode.toUpperCase() !== "SINGLE_WRITER"
    ? `${CONCURRENCY}=${mode} needs a lock. ${LOCK_FIX}`
    : undefined;
}
