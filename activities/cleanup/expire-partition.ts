/** `partition.ttl` first commits an empty version. Until the grace has passed, `restore` takes that back. */
import { formatDuration, formatTime, sum } from "../../policy/quantities.js";
import { notPaused, stillNamed } from "../../lake/catalog/compactions.js";
import { holdsDelete } from "../../lake/catalog/files.js";
import type { Verdict } from "../../lake/catalog/guard.js";
import { clearEmptied, lockPartition, markEmptied } from "../../lake/catalog/notes.js";
import { basisOf, readCommits, readSnapshots, startsWith } from "../../lake/catalog/snapshots.js";
import { propertiesUnchanged } from "../../lake/catalog/tables.js";
import { readTimeline } from "../../lake/catalog/timeline.js";
import type { Control, Parts } from "../parts.js";
import { Refusal } from "../../policy/refusal.js";
import type { TableContext } from "../table-context.js";
import { findMissing } from "../verification/verify.js";
import type { Look } from "../discovery/look.js";

/** Only if the newest version and the table's properties are still those that the look saw. */
export function emptyPartition(
  { guard }: Parts,
  { table, settings }: TableContext,
  look: Look,
  { signal }: Control,
): Promise<Verdict> {
  const { key, retention } = look;
  const basis = basisOf(look.head!);
  const ttl = settings.values.partitionTtl!;
  const live = [...look.layout.buckets.values()].flat();
  return guard.addVersion(
    key,
    ({ version, snapshot }) =>
      version !== basis.version || snapshot.length !== basis.commits || !startsWith(snapshot, basis)
        ? "The partition was written meanwhile."
        : {
            op: "DeleteCommit",
            snapshot: [],
            carriesAppends: false,
            kind: "partition-expiry",
            details: {
              cause: `last written at ${formatTime(retention.emptyAt! - ttl)}, and partition.ttl is ${formatDuration(ttl)}`,
              filesIn: live.length,
              bytesIn: sum(live, ({ size }) => size),
            },
            steps: [
              lockPartition(key),
              notPaused(key),
              propertiesUnchanged(table),
              markEmptied(key, version + 1, snapshot),
            ],
          },
    { signal },
  );
}

async function whyNotRestorable({ pool }: Parts, { key }: Look): Promise<string> {
  const entries = await readTimeline(pool, key.tableId, { partition: key.partition, archived: true });
  const last = entries.findLast(({ kind }) => kind === "partition-expiry" || kind === "restore");
  if (!last) return "partition.ttl has not expired it. To undo a delete of your own, use LakeSoul's rollback.";
  if (last.kind === "restore") return `It was already restored at ${formatTime(last.at)}.`;
  return `It expired at ${formatTime(last.at)}, and its versions were removed when the grace (dredge.clean.grace) had passed.`;
}

/** Returns the new version, which counts as a write and so renews the partition. Writes since the expiry stay on top. */
export async function restorePartition(parts: Parts, { label }: TableContext, look: Look): Promise<number> {
  const { pool, guard, store } = parts;
  const { key, notes } = look;
  const refuse = (reason: string): Refusal => new Refusal(`Cannot restore ${key.partition} of ${label}. ${reason}`);
  const { emptied_version: emptied, emptied_snapshot: before = [] } = notes;
  if (emptied === undefined) throw refuse(await whyNotRestorable(parts, look));

  const commits = await readCommits(pool, key, before);
  const [missing] = commits.length < before.length ? ["A commit row is missing."] : await findMissing(store, [commits]);
  if (missing) throw refuse(missing);

  const verdict = await guard.addVersion(key, async ({ version, snapshot }) => {
    const later = await readCommits(pool, key, snapshot);
    const isAppendsOnly =
      version === emptied + later.length &&
      !later.some((commit) => commit.op === "CompactionCommit" || holdsDelete(commit));
    if (!isAppendsOnly || snapshot.some((id) => before.includes(id))) {
      const [previous] = (await readSnapshots(pool, key, [emptied - 1])).keys();
      const mend =
        previous === undefined ? "" : ` Until the grace has passed, LakeSoul can still read version ${previous}.`;
      return `It has been compacted, updated or rolled back since it expired, so its old rows cannot go beneath the new.${mend}`;
    }
    return {
      op: "UpdateCommit",
      snapshot: [...before, ...snapshot],
      carriesAppends: true,
      kind: "restore",
      details: { cause: "dredge restore" },
      steps: [lockPartition(key), clearEmptied(key, emptied), stillNamed(key, before)],
    };
  });
  if ("refused" in verdict) throw refuse(verdict.refused);
  return verdict.version;
}
