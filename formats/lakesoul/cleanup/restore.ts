/** Brings back the rows of a partition that `partition.ttl` has expired, until the grace has passed. */
import type { Statement } from "../../../lake/database/database.js";
import { clearEmptied } from "../../../lake/database/older-releases.js";
import { IS_A_COPY } from "../../../policy/blockers.js";
import { PermanentError } from "../../../util/errors.js";
import { formatTime } from "../../../util/units.js";
import type { Dependencies } from "../../dependencies.js";
import { stillNamed } from "../catalog/compactions.js";
import { lastTakenOut, markRestored } from "../catalog/expired-versions.js";
import { holdsDelete } from "../catalog/files.js";
import type { ObservedHead } from "../catalog/quiescence.js";
import { readCommits } from "../catalog/snapshots.js";
import { readTimeline } from "../catalog/timeline.js";
import { type Following, relist } from "../compaction/relist.js";
import type { Inspection } from "../discovery/inspect.js";
import type { TableContext } from "../table-context.js";
import { findMissing } from "../verification/verify.js";

interface Expired {
  snapshot: string[];
  /** The number just below that of the first version after the expiry. */
  version: number;
  steps: Statement[];
}

async function findExpired(
  { postgres }: Dependencies,
  { key, partitionState }: Inspection,
): Promise<Expired | undefined> {
  const { emptied_version: version, emptied_snapshot: snapshot = [] } = partitionState;
  if (version !== undefined)
    return { snapshot, version, steps: [clearEmptied(key, version), stillNamed(key, snapshot)] };
  const takenOut = await lastTakenOut(postgres, key);
  if (!takenOut || takenOut.restored) return undefined;
  return { snapshot: takenOut.snapshot, version: -1, steps: [markRestored(key, takenOut)] };
}

async function whyNotRestorable({ postgres }: Dependencies, { key }: Inspection): Promise<string> {
  const entries = await readTimeline(postgres, key.tableId, { partition: key.partition, archived: true });
  const last = entries.findLast(({ kind }) => kind === "partition-expiry" || kind === "restore");
  if (!last) return "partition.ttl has not expired it. To undo a delete of your own, use LakeSoul's rollback.";
  if (last.kind === "restore") return `It was already restored at ${formatTime(last.at)}.`;
  return `It expired at ${formatTime(last.at)}, and its versions were removed when the grace (dredge.clean.grace) had passed.`;
}

async function writesSince(
  { postgres }: Dependencies,
  { key }: Inspection,
  expired: Expired,
  now: ObservedHead,
): Promise<Following> {
  if (now.snapshot.some((id) => expired.snapshot.includes(id))) {
    return { refused: "A writer that had read it before it expired has brought its rows back already." };
  }
  const later = await readCommits(postgres, key, now.snapshot);
  const isAppendsOnly =
    now.version === expired.version + later.length &&
    !later.some((commit) => commit.op === "CompactionCommit" || commit.op === "UpdateCommit" || holdsDelete(commit));
  return isAppendsOnly
    ? { commits: now.snapshot }
    : {
        refused:
          "It has been compacted, updated or rolled back since it expired, so its old rows cannot go beneath the new. " +
          'To keep their files past the grace, run "dredge pause" on the partition.',
      };
}

/** Returns the partition's newest version. The TTL counts afresh, and writes since the expiry stay on top. */
export async function restorePartition(
  deps: Dependencies,
  context: TableContext,
  inspection: Inspection,
): Promise<number> {
  const { postgres, store } = deps;
  const { key } = inspection;
  const refuse = (reason: string): PermanentError =>
    new PermanentError(`Cannot restore ${key.partition} of ${context.label}. ${reason}`);
  if (context.lake.isCopy) throw refuse(IS_A_COPY);
  const expired = await findExpired(deps, inspection);
  if (!expired) throw refuse(await whyNotRestorable(deps, inspection));

  const commits = await readCommits(postgres, key, expired.snapshot);
  if (commits.length < expired.snapshot.length) throw refuse("A commit row is missing.");
  const [missing] = await findMissing(store, [commits]);
  if (missing) throw refuse(missing);
  if (!commits.length) throw refuse("It was empty when it expired.");

  const followedBy = (observed: ObservedHead): Promise<Following> => writesSince(deps, inspection, expired, observed);
  const relisting = { kind: "restore", cause: "dredge restore", commits, followedBy, steps: expired.steps } as const;
  const verdict = await relist(deps, context, inspection, relisting, {});
  if (!("version" in verdict)) throw refuse("refused" in verdict ? verdict.refused : verdict.waiting);
  return verdict.version + 1;
}
