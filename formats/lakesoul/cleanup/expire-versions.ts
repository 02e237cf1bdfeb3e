/**
 * Expires versions. What goes is worked out first, since that asks the store. One transaction then reads the settings
 * and the partition afresh, removes exactly the version rows that were read, puts them on the timeline and queues their
 * commits and files. So a crash leaves either all of that or none, and so does a change in between. The queue holds
 * only candidates: may-go.ts decides.
 */
import { inTransaction, keyOf, type PartitionKey, type Queryable, sqlState } from "../../../lake/database/database.js";
import { LEAST_GRACE, PARTITION_EXPIRED, planExpiry } from "../../../policy/retention.js";
import type { Conf } from "../../../policy/settings.js";
import { PermanentError } from "../../../util/errors.js";
import type { Dependencies } from "../../dependencies.js";
import { expireIntoQueue, outwaitFence } from "../catalog/deletions.js";
import { removeDiscards } from "../catalog/discards.js";
import { versionsTakenOutBy } from "../catalog/expired-versions.js";
import { lockStatement } from "../catalog/partition-state.js";
import { hasWriterOnItsWay } from "../catalog/quiescence.js";
import { addEntries } from "../catalog/timeline.js";
import { type Inspection, inspectPartition } from "../discovery/inspect.js";
import { historyOf } from "../discovery/layout.js";
import { loadContext, type TableContext } from "../table-context.js";
import { requireWholeReplacements } from "./replacements.js";
import { type Due, dueAt, selectDoomed } from "./select-doomed.js";

export interface Expired {
  versions: number[];
  /** More is due, and waits for a writer that is in the middle of its commit. */
  waitsForWriter?: boolean;
}

interface Seen {
  context: TableContext;
  inspection: Inspection;
}

/** Rolls the transaction back. */
class Overtaken extends Error {}

const TRIES = 4;
const LOCK_NOT_AVAILABLE = "55P03";
const DEADLOCK = "40P01";

/** Undefined when nothing of the partition may expire. */
async function inspectIfExpirable(
  { layers }: Dependencies,
  db: Queryable,
  key: PartitionKey,
  conf?: Conf,
): Promise<Seen | undefined> {
  const context = await loadContext(db, layers, key.tableId, conf);
  if (!context || context.blocked.cleanup) return undefined;
  const inspection = await inspectPartition(db, context, key.partition);
  // An undo, and a way back from damage, need the versions that would go.
  return inspection.partitionState.paused || inspection.undo || inspection.damage ? undefined : { context, inspection };
}

/** What is due, less what a writer that is on its way may have read. */
async function dueBesideWriters(
  db: Queryable,
  { context, inspection }: Seen,
): Promise<Required<Pick<Due, "takenOutBy">> & Due & Pick<Expired, "waitsForWriter">> {
  const { lake, settings } = context;
  const due = dueAt(context, inspection, lake.now);
  if (settings.values.grace >= LEAST_GRACE) return due;
  const values = { ...settings.values, grace: LEAST_GRACE };
  const retention = planExpiry(historyOf(inspection, inspection.partitionState), values, lake.knownSince ?? lake.now);
  const safe = dueAt({ ...context, settings: { ...settings, values } }, { ...inspection, retention }, lake.now);
  const differs = safe.versions.length < due.versions.length || inspection.partitionState.takenOutAt !== undefined;
  return differs && (await hasWriterOnItsWay(db, inspection.key, LEAST_GRACE))
    ? { ...safe, waitsForWriter: true }
    : due;
}

async function tryToExpire(deps: Dependencies, key: PartitionKey, conf?: Conf): Promise<Expired> {
  const { postgres, store } = deps;
  const seen = await inspectIfExpirable(deps, postgres, key, conf);
  if (!seen) return { versions: [] };
  const { context, inspection } = seen;
  const { waitsForWriter, ...due } = await dueBesideWriters(postgres, seen);
  const takenOut = await versionsTakenOutBy(postgres, key, due.takenOutBy);
  const { commits, files, discards } = await selectDoomed(postgres, context, key, due, store);
  const reasons = new Map(due.versions.map(({ version, reason }) => [version, reason]));
  const versions = inspection.versions.filter(({ version }) => reasons.has(version));
  if (!versions.length && !takenOut.length && !discards.length) return { versions: [], waitsForWriter };
  if (files.length && !context.settings.values.acceptsDamage)
    await requireWholeReplacements(deps, inspection, versions);

  const entries = [
    ...takenOut.map((version) => ({ ...version, cause: PARTITION_EXPIRED })),
    ...versions.map(({ version, op, at }) => ({ version, cause: reasons.get(version)!, op, committedAt: at })),
  ];
  await inTransaction(postgres, async (db) => {
    await db.query(lockStatement("$1", "$2"), keyOf(key));
    const now = await inspectIfExpirable(deps, db, key, conf);
    const stillDue = now && dueAt(now.context, now.inspection, now.context.lake.now);
    const numbers = new Set(stillDue?.versions.map(({ version }) => version));
    const holds =
      stillDue && stillDue.takenOutBy >= due.takenOutBy && versions.every(({ version }) => numbers.has(version));
    const rows = { versions, takenOut: takenOut.length, takenOutBy: due.takenOutBy };
    if (!holds || !(await expireIntoQueue(db, key, rows, commits, files))) throw new Overtaken();
    await addEntries(db, key, "version-expiry", entries);
    await removeDiscards(db, discards);
    await outwaitFence(db, key);
  });
  return { versions: entries.map(({ version }) => version), waitsForWriter };
}

export async function expireVersions(deps: Dependencies, key: PartitionKey, conf?: Conf): Promise<Expired> {
  for (let tries = 0; tries < TRIES; tries++) {
    try {
      return await tryToExpire(deps, key, conf);
    } catch (error) {
      const state = sqlState(error);
      if (!(error instanceof Overtaken) && state !== LOCK_NOT_AVAILABLE && state !== DEADLOCK) throw error;
    }
  }
  throw new PermanentError(
    "No version expired, since the partition changed at every try, or a writer's transaction stayed open. A later cleanup will try again.",
  );
}
