/** Reads a Hudi table and decides, without Spark. Commands and the service see a table through this alone. */
import { type Lake, readLake } from "../../lake/database/lake.js";
import { IS_A_COPY } from "../../lake/database/ownership.js";
import type { MaintenanceState } from "../../policy/next-step.js";
import { lapsedScopeKeptMore, lapsedWinners } from "../../policy/scopes.js";
import { messageOf } from "../../util/errors.js";
import { processLayers } from "../lakesoul/table-context.js";
import { readHudiTimeline, readTableConfig, timelineFolder } from "./catalog/read.js";
import { type HudiTable, hudiTableById, recordInspection, recordRound, remember } from "./catalog/tables.js";
import type { HudiDependencies } from "./dependencies.js";
import { EMPTY_LEDGER, unfolded } from "./policy/backlog.js";
import { wrongZone } from "./policy/clock.js";
import type { Facts } from "./policy/facts.js";
import { unknownLock } from "./policy/lock.js";
import { type Operation, unfitness } from "./policy/options.js";
import { nextRound, type Round } from "./policy/round.js";
import { hudiKeepsLonger, type HudiSettings, resolveHudiSettings } from "./policy/settings.js";
import { HUDI_NAMESPACE } from "./policy/table.js";
import { findHudiWork, type Work } from "./policy/work.js";

export interface HudiRequest {
  /** Also plan for the writes that have no plan, however young. */
  full?: boolean;
  conf?: Record<string, string>;
}

export interface HudiInspection {
  table: HudiTable;
  settings: HudiSettings;
  now: number;
  /** Why Dredge keeps off the table altogether. */
  off?: string;
  /** Why no job may run until someone mends it. */
  unfit?: string;
  /** Why nothing of it may be cleaned or archived. */
  uncleanable?: string;
  /** Both are undefined if the table cannot be read. */
  facts?: Facts;
  work?: Work;
  /** What the service does next. */
  round: Round;
}

/** What the workflow sees of a look. */
export interface TableAssessment {
  state: MaintenanceState;
  why: string;
  steps: Operation[];
  /** What follows a compaction that was asked for. */
  upkeep: Operation[];
  pool: string;
  wakeIn?: number;
  timeline?: { pendingPlans: number; deltaCommits: number; commits: number; cleanup: string };
}

/** A saved service's settings beat a process's own, as they do for LakeSoul's tables. */
export function hudiSettingsOf(
  { layers, engineLayers, engineConf }: HudiDependencies,
  { services }: Lake,
  own: Record<string, string>,
  conf: Record<string, string> = {},
): HudiSettings {
  return resolveHudiSettings([
    ...processLayers([...layers, ...engineLayers], services.get(HUDI_NAMESPACE) ?? services.get("")),
    { source: "dredge set", values: own },
    { source: "this request", values: { ...engineConf, ...conf } },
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

function whyUncleanable(
  deps: HudiDependencies,
  lake: Lake,
  table: HudiTable,
  settings: HudiSettings,
  { conf }: HudiRequest,
): string | undefined {
  const targets = settings.values.cleanedTables;
  if (targets?.length && !targets.includes(table.name))
    return `The table is outside --targetTableName ${targets.join()}.`;
  const lapsed = lapsedWinners(lake.scopes, HUDI_NAMESPACE).find(({ layers }) => {
    const services = new Map([[HUDI_NAMESPACE, layers]]);
    return hudiKeepsLonger(hudiSettingsOf(deps, { ...lake, services }, table.settings, conf), settings);
  });
  return lapsed && lapsedScopeKeptMore(lapsed);
}

/** A table that cannot be read is no failure of the look: it is parked, with the reason. */
export async function inspectHudi(
  deps: HudiDependencies,
  table: HudiTable,
  request: HudiRequest = {},
): Promise<HudiInspection> {
  const lake = await readLake(deps.postgres, table.id);
  const { now, services } = lake;
  const settings = hudiSettingsOf(deps, lake, table.settings, request.conf);
  const { values } = settings;
  let facts: Facts | undefined;
  let unfit = settings.problems.join(" ") || undefined;
  try {
    facts = await readFacts(deps, table, settings, now);
    unfit ??= unknownLock(table, settings) ?? faultOf(facts, settings);
  } catch (error) {
    unfit = messageOf(error);
  }
  if (lake.isCopy) unfit = IS_A_COPY;
  const work = facts && findHudiWork(facts, settings, table.memory, request.full);

  const off = values.enabled ? undefined : "dredge.enabled is false.";
  const isWatched = !services.size || services.has("") || services.has(HUDI_NAMESPACE);
  const uncleanable = whyUncleanable(deps, lake, table, settings, request);
  const standing = {
    off: off ?? (isWatched ? undefined : `The service's --database leaves out "${HUDI_NAMESPACE}".`),
    isPaused: table.isPaused,
    unfit,
    failure: table.parkedReason === null ? undefined : { reason: table.parkedReason, retryAt: table.retryAt ?? 0 },
    servedAt: table.servedAt ?? undefined,
  };
  const round = nextRound(work, standing, uncleanable ? { ...values, cleans: false, archives: false } : values, now);
  return { table, settings, now, off, unfit, uncleanable, facts, work, round };
}

/** Keeps what waits for a compaction, before an archiving takes those writes off the timeline. */
export async function rememberBacklog(
  { postgres }: HudiDependencies,
  { table, work, unfit }: HudiInspection,
): Promise<void> {
  if (!work) return;
  // An unfit table's times may have been read in the wrong zone, so its ledger waits.
  const { ledger, uncompactedSince } = work;
  await remember(postgres, table.id, {
    uncompactedSince,
    ledger: unfit ? (table.memory.ledger ?? EMPTY_LEDGER) : ledger,
  });
}

/** The service's look, which also leaves its notes. */
export async function assessTable(deps: HudiDependencies, tableId: string): Promise<TableAssessment> {
  const table = await hudiTableById(deps.postgres, tableId);
  if (!table) return { state: "gone", why: "The table was removed.", steps: [], upkeep: [], pool: "" };
  const inspection = await inspectHudi(deps, table);
  const { round, work, settings, now } = inspection;
  const { pool, cleans, archives } = settings.values;
  await rememberBacklog(deps, inspection);
  await recordInspection(deps.postgres, tableId, round.state, pool);
  if (round.isEmpty) await recordRound(deps.postgres, tableId);
  const trouble = inspection.unfit ?? [work?.compact, work?.plan].find((need) => need?.isBlocked)?.why;
  if (trouble && !inspection.off && !table.isPaused)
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
