import { inTransaction } from "../../../lake/database/database.js";
import { saveTableSettings } from "../../../lake/database/table-settings.js";
import { keptTtl } from "../../../policy/kept-settings.js";
import { SETTINGS } from "../../../policy/setting-table.js";
import { type Conf, invalidValue } from "../../../policy/settings.js";
import { UsageError } from "../../../util/errors.js";
import type { Report } from "../../../util/report.js";
import { counted } from "../../../util/units.js";
import type { TtlChange } from "../../requests.js";
import type { Session } from "../../session.js";
import { requestInspection } from "../catalog/changes.js";
import { changeProperties, type LakeTable } from "../catalog/tables.js";
import { contextFor, inspectEach, partitionsNamed } from "./select.js";

const TTLS = [
  ["partition", "partitionTtl"],
  ["compaction", "compactionTtl"],
] as const;

export async function changeTableTtl(session: Session, { id, label }: LakeTable, change: TtlChange): Promise<Report> {
  const set: Conf = {};
  const unset: string[] = [];
  for (const [field, setting] of TTLS) {
    const days = change[field];
    const problem = typeof days === "string" && invalidValue(setting, `--${field}`, days, "the command line");
    if (problem) throw new UsageError(problem);
    if (days === null) unset.push(SETTINGS[setting].key);
    else if (days !== undefined) set[SETTINGS[setting].key] = days.trim();
  }

  const { postgres } = session.deps;
  const { table, lake } = await contextFor(session, { id, label });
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

  const context = await contextFor(session, table);
  let expired = 0;
  const partitions = change.partition ? await partitionsNamed(session, context) : [];
  for await (const { retention } of inspectEach(session, context, partitions))
    if ((retention.emptyAt ?? Infinity) <= context.lake.now) expired++;
  const ttls = TTLS.map(
    ([, name]) => [SETTINGS[name].key, context.table.properties[SETTINGS[name].key] ?? null] as const,
  );
  const summary = [
    `${label}: ${ttls.map(([key, days]) => `${key} is ${days === null ? "not set" : `${days} days`}`).join(", ")}`,
    ...(expired
      ? [
          `${counted(expired, "partition")} already older will be removed. "dredge restore" undoes that during the grace.`,
        ]
      : []),
  ];
  return { data: { table: label, ...Object.fromEntries(ttls), expiredPartitions: expired }, summary };
}
