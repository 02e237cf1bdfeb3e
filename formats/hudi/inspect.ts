/** Reads a Hudi table and decides, without Spark. Commands and the service see a table through this alone. */
import { type Lake, readLake } from "../../lake/database/lake.js";
import { type Blocked, blockerOf, commonBlockers } from "../../policy/blockers.js";
import type { StepOrder } from "../../policy/round.js";
import { processLayers, serviceFor } from "../../policy/scopes.js";
import { messageOf } from "../../util/errors.js";
import type { TableAssessment } from "../rounds.js";
import { readHudiTimeline, readTableConfig, timelineFolder } from "./catalog/read.js";
import { type HudiTable, hudiTableById, recordInspection, recordRound, remember } from "./catalog/tables.js";
import type { HudiDependencies } from "./dependencies.js";
import { EMPTY_LEDGER, unfolded } from "./policy/backlog.js";
import { wrongZone } from "./policy/clock.js";
import type { Facts } from "./policy/facts.js";
import { unknownLock } from "./policy/lock.js";
import { unfitness } from "./policy/options.js";
import { nextRound, type Round } from "./policy/round.js";
import { hudiKeepsLonger, type HudiSettings, resolveHudiSettings } from "./policy/settings.js";
import { HUDI_NAMESPACE } from "./policy/table.js";
import { findHudiWork, type Work } from "./policy/work.js";

export interface HudiInspection {
  table: HudiTable;
  settings: HudiSettings;
  now: number;
  /** What blocks its compaction blocks every job. */
  blocked: Blocked;
  /** Both are undefined if the table cannot be read. */
  facts?: Facts;
  work?: Work;
  /** What the service does next. */
  round: Round;
}

/** A saved service's settings beat a process's own, as they do for LakeSoul's tables. */
export function hudiSettingsOf(
  { layers, engineSettings }: HudiDependencies,
  { services }: Pick<Lake, "services">,
  own: Record<string, string>,
  conf: Record<string, string> = {},
): HudiSettings {
  return resolveHudiSettings([
    ...processLayers([...layers, ...engineSettings.layers], serviceFor(services, HUDI_NAMESPACE)),
    { source: "dredge set", values: own },
    { source: "this request", values: { ...engineSettings.conf, ...conf } },
  ]);
}

async function readFacts(
  deps: HudiDependencies,
  table: HudiTable,
  settings: HudiSettings,
  now: number,
): Promise<Facts> {
  const { store } = deps;
  const { path, memory } = table;
  const config = await readTableConfig(store, path);
  const isUtc = config.properties["hoodie.table.timeline.timezone"] === "UTC";
  const zone = isUtc ? "UTC" : (settings.values.hudiZone ?? Intl.DateTimeFormat().resolvedOptions().timeZone);
  const listed = await readHudiTimeline(store, path, config);
  const news = config.type === "MERGE_ON_READ" ? unfolded(listed.timeline, memory.ledger) : [];
  return {
    config,
    zone,
    now,
    ...listed,
    contents: await deps.contents.read(store, timelineFolder(path, config), news),
  };
}

function faultOf({ config, timeline, zone, now }: Facts, settings: HudiSettings): string | undefined {
  if (config.properties["hoodie.table.timeline.timezone"] === "UTC") return unfitness(config, settings);
  return unfitness(config, settings) ?? wrongZone(timeline, zone, settings.values.hudiZone !== undefined, now);
}

/** A table that cannot be read is no failure of the inspection: it is parked, with the reason. */
export async function inspectHudi(
  deps: HudiDependencies,
  table: HudiTable,
  { full, conf }: Omit<StepOrder, "tableId"> = {},
): Promise<HudiInspection> {
  const lake = await readLake(deps.postgres, table.id);
  const { now } = lake;
  const settings = hudiSettingsOf(deps, lake, table.settings, conf);
  let facts: Facts | undefined;
  let fault = blockerOf("badSettings", settings.problems.join(" "));
  try {
    facts = await readFacts(deps, table, settings, now);
    fault ??= blockerOf("unsafe", unknownLock(table, settings) ?? faultOf(facts, settings));
  } catch (error) {
    fault = { kind: "unreadable", message: messageOf(error) };
  }
  const work = facts && findHudiWork(facts, settings, table.memory, full);

  const { disabled, outOfScope, notTargeted, databaseCopy, lapsedScope } = commonBlockers({
    namespace: HUDI_NAMESPACE,
    settings,
    lake,
    isCalled: (name) => name === table.name,
    keepsLongerUnder: (service) =>
      hudiKeepsLonger(hudiSettingsOf(deps, { services: new Map([["", service]]) }, table.settings, conf), settings),
  });
  const blocked = {
    all: disabled,
    service: disabled ?? outOfScope,
    compaction: databaseCopy ?? fault,
    cleanup: notTargeted ?? lapsedScope,
  };
  const standing = {
    blocked,
    isPaused: table.isPaused,
    failure: table.parkedReason === null ? undefined : { reason: table.parkedReason, retryAt: table.retryAt ?? 0 },
    servedAt: table.servedAt ?? undefined,
  };
  return { table, settings, now, blocked, facts, work, round: nextRound(work, standing, settings.values, now) };
}

/** Keeps what waits for a compaction, before an archiving takes those writes off the timeline. */
export async function rememberBacklog(
  { postgres }: HudiDependencies,
  { table, work, blocked }: HudiInspection,
): Promise<void> {
  if (!work) return;
  // A blocked table's times may have been read in the wrong zone, so its ledger waits.
  const { ledger, uncompactedSince } = work;
  await remember(postgres, table.id, {
    uncompactedSince,
    ledger: blocked.compaction ? (table.memory.ledger ?? EMPTY_LEDGER) : ledger,
  });
}

/** The service's inspection, which also records what it found. */
export async function assessTable(deps: HudiDependencies, tableId: string): Promise<TableAssessment> {
  const table = await hudiTableById(deps.postgres, tableId);
  if (!table) return { state: "gone", why: "The table was removed.", steps: [], upkeep: [], pool: "" };
  const inspection = await inspectHudi(deps, table);
  const { round, work, settings, now } = inspection;
  const { pool, cleans, archives } = settings.values;
  await rememberBacklog(deps, inspection);
  await recordInspection(deps.postgres, tableId, round.state, pool);
  if (round.isEmpty) await recordRound(deps.postgres, tableId);
  const trouble =
    inspection.blocked.compaction?.message ?? [work?.compact, work?.plan].find((need) => need?.isBlocked)?.why;
  if (trouble && !inspection.blocked.all && !table.isPaused)
    deps.log.warn({ table: table.name, reason: trouble }, "not compacting");
  return {
    state: round.state,
    why: round.why,
    steps: round.steps,
    upkeep: [...(cleans ? ["clean" as const] : []), ...(archives ? ["archive" as const] : [])],
    pool,
    wakeIn: round.at === undefined ? undefined : round.at - now,
    timeline: work && {
      pendingPlans: work.plans.length,
      deltaCommits: work.deltaCommits,
      commits: work.commits,
      cleanup: `${work.clean.why} ${work.archive.why}`,
    },
  };
}
