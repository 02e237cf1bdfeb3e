/** What the lake's other clients can lose beside Dredge. docs/clients.md has each client's rule. */
import { type Lake, readLake } from "../../../lake/database/lake.js";
import { WITHOUT_THE_FENCE } from "../../../policy/contention.js";
import { keepsNewestOnly, retentionPeriodOf } from "../../../policy/retention.js";
import { SETTINGS } from "../../../policy/setting-table.js";
import { counted, DAY, formatDuration } from "../../../util/units.js";
import { type Finding, ok, warn } from "../../finding.js";
import type { Session } from "../../session.js";
import { diagnose } from "../catalog/diagnosis.js";
import { hasFence, readFenceState } from "../catalog/fence.js";
import { changeColumnFault } from "../catalog/tables.js";
import type { TableContext } from "../table-context.js";

async function describeFence({ deps: { postgres }, values }: Session, lake: Lake): Promise<Finding> {
  const state = lake.features.isCurrent
    ? await readFenceState(postgres)
    : (await hasFence(postgres))
      ? "outdated"
      : "absent";
  const { mayInstallFence, hasUnrecordedSerializers, role } = await diagnose(postgres);
  if (state === "installed" && hasUnrecordedSerializers) {
    const detail =
      "Some role's transactions are serializable, and the fence lacks the trigger that keeps its reads from failing their commits.";
    return warn(
      "fence",
      detail,
      `As an administrator, run: GRANT TRIGGER ON data_commit_info TO ${role}; then run "dredge setup fence".`,
    );
  }
  if (state === "installed") return ok("fence", "Installed, so a writer whom a compaction overtakes keeps its commit.");
  if (state === "outdated") {
    return warn(
      "fence",
      "It is that of an earlier release, which refuses a DELETE that a compaction has overtaken.",
      'Run "dredge setup fence", or start the service.',
    );
  }
  const isComing = state === "absent" && values.installsFence && !lake.scopes.length;
  const fix = !mayInstallFence
    ? `As an administrator, run: GRANT TRIGGER ON partition_info, data_commit_info TO ${role}; then run "dredge setup fence".`
    : isComing
      ? '"dredge run" installs it at its start. If you only run commands, such as "dredge maintain", run "dredge setup fence".'
      : 'Run "dredge setup fence".';
  return warn("fence", `${state === "removed" ? "Somebody removed it" : "Not installed"}. ${WITHOUT_THE_FENCE}`, fix);
}

async function checkFence(session: Session): Promise<Finding[]> {
  const { postgres } = session.deps;
  const findings = [await describeFence(session, await readLake(postgres, ""))];
  if (await hasFence(postgres)) return findings;
  const named = session.standbySource();
  if (!named && !(await diagnose(postgres)).hasStandby) return findings;
  const sign = named ? `${named} names a standby` : "This database has a standby";
  const detail = `${sign}. A Python writer that reads its metadata there can lose a commit to a compaction, and not be told.`;
  return [
    ...findings,
    warn("standby", detail, 'Run "dredge setup fence", or take lakesoul.pg.secondary.url from the writers.'),
  ];
}

/** The least time for which a replaced version stays. */
function shortestStay({ settings }: TableContext): number {
  const { grace } = settings.values;
  return keepsNewestOnly(settings.values) ? grace : (retentionPeriodOf(settings.values, 0)?.length ?? grace);
}

function checkCheckpoints(cleaned: TableContext[]): Finding {
  const shortest = cleaned.reduce((a, b) => (shortestStay(b) < shortestStay(a) ? b : a));
  const stay = shortestStay(shortest);
  const detail =
    `A Flink job restored from a checkpoint older than ${formatDuration(stay)} (the shortest retention period, that of ${shortest.label}) ` +
    `makes its last commit twice. Keep ${SETTINGS.compactionTtl.key} above the age of any checkpoint that you may restore.`;
  return stay < DAY ? warn("checkpoints", detail) : ok("checkpoints", detail);
}

export async function checkClients(session: Session, tables: TableContext[]): Promise<Finding[]> {
  const findings = await checkFence(session);
  for (const { table, label, overruled } of tables) {
    const fault = await changeColumnFault(session.deps.postgres, table);
    if (fault) findings.push(warn("settings", `${label}: ${fault}`));
    findings.push(...overruled.map((notice) => warn("settings", `${label}: ${notice}`)));
  }
  const cleaned = tables.filter(({ blocked, settings }) => !blocked.cleanup && settings.values.cleans);
  if (!cleaned.length) return findings;

  findings.push(checkCheckpoints(cleaned));
  // The column `domain` came with LakeSoul 2.4.
  if (!cleaned[0]!.lake.features.domain) {
    findings.push(
      warn(
        "time travel",
        `This is the metadata of LakeSoul 2.3, whose snapshot reads miss rows once a partition's first versions have expired. That can happen in ${counted(cleaned.length, "table")}.`,
        `For each table that is read so: dredge set TABLE ${SETTINGS.cleans.key}=false`,
      ),
    );
  }
  return findings;
}
