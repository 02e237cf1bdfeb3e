import type { Command } from "commander";
import { requestInspection } from "../../formats/lakesoul/catalog/changes.js";
import { changeProperties } from "../../formats/lakesoul/catalog/tables.js";
import { inTransaction } from "../../lake/database/database.js";
import { saveTableSettings } from "../../lake/database/table-settings.js";
import { keptTtl } from "../../policy/kept-settings.js";
import { SETTINGS } from "../../policy/setting-table.js";
import { invalidValue } from "../../policy/settings.js";
import { UsageError } from "../../util/errors.js";
import { counted } from "../../util/units.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { inspectEach, partitionsNamed, tableNamed, withLake } from "../lake.js";
import { reportCommand } from "../options.js";
import { emit } from "../output.js";

interface Options<Value> extends CommonOptions {
  partition?: Value;
  compaction?: Value;
}

const TTLS = [
  ["partition", "partitionTtl"],
  ["compaction", "compactionTtl"],
] as const;

function change(name: string, options: CommonOptions, set: Record<string, string>, unset: string[]): Promise<void> {
  return withLake(options, "writes", async (session) => {
    const { postgres } = session.deps;
    const { table, lake } = await tableNamed(session, name);
    const { id } = table;
    const kept = [...Object.keys(set), ...unset].map((key) => {
      const earlier = lake.tableSettings.get(id)?.find((setting) => setting.key === key);
      return keptTtl(key, set[key] ?? null, table.properties[key], earlier);
    });
    // The property changes too, for LakeSoul's own tools.
    await inTransaction(postgres, async (db) => {
      await saveTableSettings(db, id, kept);
      await changeProperties(db, id, set, unset);
    });
    await requestInspection(postgres, id);

    const context = await tableNamed(session, name);
    let expired = 0;
    for await (const { retention } of inspectEach(
      session,
      context,
      SETTINGS.partitionTtl.key in set ? await partitionsNamed(session, context) : [],
    )) {
      if ((retention.emptyAt ?? Infinity) <= context.lake.now) expired++;
    }
    const ttls = TTLS.map(
      ([, setting]) => [SETTINGS[setting].key, context.table.properties[SETTINGS[setting].key] ?? null] as const,
    );
    emit(options, { table: context.label, ...Object.fromEntries(ttls), expiredPartitions: expired }, () => [
      `${context.label}: ${ttls.map(([key, days]) => `${key} is ${days === null ? "not set" : `${days} days`}`).join(", ")}`,
      ...(expired
        ? [
            `${counted(expired, "partition")} already older will be removed. "dredge restore" undoes that during the grace.`,
          ]
        : []),
    ]);
  });
}

export function addTtl(program: Command): void {
  const ttl = program.command("ttl").description("set or cancel a table's partition.ttl and compaction.ttl");
  reportCommand(
    ttl,
    "set <table>",
    "set one or both; no other property changes",
    "dredge ttl set orders --partition 365 --compaction 7",
  )
    .option("--partition <days>", "remove a partition whose newest write is this old")
    .option("--compaction <days>", "keep old versions readable for this long")
    .action((name: string, options: Options<string>) => {
      const set: Record<string, string> = {};
      for (const [flag, setting] of TTLS) {
        const days = options[flag];
        const problem = days === undefined ? undefined : invalidValue(setting, `--${flag}`, days, "the command line");
        if (problem) throw new UsageError(problem);
        if (days !== undefined) set[SETTINGS[setting].key] = days.trim();
      }
      if (!Object.keys(set).length) throw new UsageError("Give --partition DAYS, --compaction DAYS, or both.");
      return change(name, options, set, []);
    });
  reportCommand(ttl, "cancel <table>", "remove one, or with no flag both", "dredge ttl cancel orders --partition")
    .option("--partition", "partitions no longer expire")
    .option("--compaction", "the service's retention window applies again")
    .action((name: string, options: Options<boolean>) => {
      const chosen = TTLS.filter(([flag]) => options[flag] ?? !(options.partition ?? options.compaction));
      return change(
        name,
        options,
        {},
        chosen.map(([, setting]) => SETTINGS[setting].key),
      );
    });
}
