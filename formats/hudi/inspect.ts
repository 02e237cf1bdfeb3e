/** Reads a Hudi table and decides, without Spark. Commands and the service see a table through this alone. */
import { hudiTableById, type HudiTable, noteLook, noteRound, remember } from "./catalog/tables.js";
import { type Lake, readLake } from "../../lake/database/lake.js";
import { IS_A_COPY } from "../../lake/database/ownership.js";
import { readHudiTimeline, readTableConfig, timelineFolder } from "./catalog/read.js";
import { EMPTY_LEDGER, unfolded } from "./policy/backlog.js";
import { wrongZone } from "./policy/clock.js";
import { unknownLock } from "./policy/lock.js";
import { type Operation, unfitness } from "./policy/options.js";
import { nextRound, type Round } from "./policy/round.js";
import { hudiKeepsLonger, type HudiSettings, resolveHudiSettings } from "./policy/settings.js";
import { HUDI_NAMESPACE } from "./policy/table.js";
import type { Facts } from "./policy/facts.js";
import { findHudiWork, type Work } from "./policy/work.js";
import type { PartitionState } from "../../policy/next-step.js";
import { messageOf } from "../../util/errors.js";
import { lapsedScopeKeptMore, lapsedWinners } from "../../policy/scopes.js";
import { processLayers } from "../lakesoul/table-context.js";
import type { HudiParts } from "./dependencies.js";

export interface HudiRequest {
  /** Also plan for the writes that have no plan, however young. */
  full?: boolean;
  conf?: Record<string, string>;
}

export interface HudiLook {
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
export interface HudiOutlook {
  state: PartitionState;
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
  { layers, engineLayers, engineConf }: HudiParts,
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

async function readFacts(parts: HudiParts, table: HudiTable, settings: HudiSettings, now: number): Promise<Facts> {
  const { store } = parts;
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
    contents: await parts.contents.read(store, timelineFolder(path, config), news),
  };
}

function faultOf({ config, timeline, zone, now }: Facts, settings: HudiSettings): string | undefined {
  if (config.properties["hoodie.table.timeline.timezone"] === "UTC") return unfitness(config, settings);
  return unfitness(config, settings) ?? wrongZone(timeline, zone, settings.values.hudiZone !== undefined, now);
}

function whyUncleanable(
  parts: HudiParts,
  lake: Lake,
  table: HudiTable,
  settings: HudiSettings,
  { conf }: HudiRequest,
): string | undefined {
  const targets = settings.values.cleanedTables;
  if (targets?.length && !targets.includes(table.name)) return `The table is outside --targetTableName ${targets.join()}.`;
  const lapsed = lapsedWinners(lake.scopes, HUDI_NAMESPACE).find(({ layers }) => {
    const services = new Map([[HUDI_NAMESPACE, layers]]);
    return hudiKeepsLonger(hudiSettingsOf(parts, { ...lake, services }, table.settings, conf), settings);
  });
  return lapsed && lapsedScopeKeptMore(lapsed);
}

/** A table that cannot be read is no failure of the look: it is parked, with the reason. */
export async function lookAtHudi(parts: HudiParts, table: HudiTable, request: HudiRequest = {}): Promise<HudiLook> {
  const lake = await readLake(parts.pool, table.id);
  const { now, services } = lake;
  const settings = hudiSettingsOf(parts, lake, table.settings, request.conf);
  const { values } = settings;
  let facts: Facts | undefined;
  let unfit = settings.problems.join(" ") || undefined;
  try {
    facts = await readFacts(parts, table, settings, now);
    unfit ??= unknownLock(table, settings) ?? faultOf(facts, settings);
  } catch (error) {
    unfit = messageOf(error);
  }
  if (lake.isCopy) unfit = IS_A_COPY;
  const work = facts && findHudiWork(facts, settings, table.memory, request.full);

  const off = values.enabled ? undefined : "dredge.enabled is false.";
  const isWatched = !services.size || services.has("") || services.has(HUDI_NAMESPACE);
  const uncleanable = whyUncleanable(parts, lake, table, settings, request);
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
export async function rememberBacklog({ pool }: HudiParts, { table, work, unfit }: HudiLook): Promise<void> {
  if (!work) return;
  // An unfit table's times may have been read in the wrong zone, so its ledger waits.
  const { ledger, uncompactedSince } = work;
  await remember(pool, table.id, { uncompactedSince, ledger: unfit ? (table.memory.ledger ?? EMPTY_LEDGER) : ledger });
}

/** The service's look, which also leaves its notes. */
export async function hudiOutlookOf(parts: HudiParts, tableId: string): Promise<HudiOutlook> {
  const table = await hudiTableById(parts.pool, tableId);
  if (!table) return { state: "gone", why: "The table was removed.", steps: [], upkeep: [], pool: "" };
  const look = await lookAtHudi(parts, table);
  const { round, work, settings, now } = look;
  const { pool, cleans, archives } = settings.values;
  await rememberBacklog(parts, look);
  await noteLook(parts.pool, tableId, round.state, pool);
  if (round.isEmpty) await noteRound(parts.pool, tableId);
  const trouble = look.unfit ?? [work?.compact, work?.plan].find((need) => need?.isBlocked)?.why;
  if (trouble && !look.off && !table.isPaused) parts.log.warn({ table: table.name, reason: trouble }, "not compacting");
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
