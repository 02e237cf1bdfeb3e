/**
 * Seals a compaction of ours that is a partition's newest version: one by Dredge 0.1, or one that a rollback copied.
 * While it is the newest, LakeSoul 2.x concatenates a bucket's files instead of merging them.
 */
import { endsInCompaction, notPaused } from "../catalog/compactions.js";
import type { PartitionKey } from "../../../lake/database/database.js";
import type { Proposal } from "../catalog/proposal.js";
import { basisOf, isAt } from "../catalog/snapshots.js";
import { writeNotes } from "../catalog/partition-state.js";
import { SECOND } from "../../../util/units.js";
import { messageOf } from "../../../util/errors.js";
import { park } from "./commit.js";
import { lookAgain } from "../discovery/inspect.js";
import type { Control, Parts } from "../../dependencies.js";

const TRY_AGAIN_AFTER = 20 * SECOND;

export async function sealIfDue(parts: Parts, key: PartitionKey, { signal, yields }: Control): Promise<void> {
  if (!(await endsInCompaction(parts.pool, key))) return;
  const seen = await lookAgain(parts, key);
  if (!seen?.look.needsSeal) return;
  const head = seen.look.head!;
  const proposal: Proposal = {
    action: "seal",
    snapshot: head.snapshot,
    entry: { kind: "seal", details: { cause: "the newest version was a compaction, which older clients misread" } },
    steps: [notPaused(key)],
  };
  const basis = basisOf(head);
  const { label } = seen.context;
  try {
    const verdict = await parts.guard.change(key, (moment) => (isAt(moment, basis) ? proposal : "It was written."), {
      signal,
      yields,
    });
    if ("waiting" in verdict) await writeNotes(parts.pool, key, { retry_at: seen.context.lake.now + TRY_AGAIN_AFTER });
    if ("version" in verdict) parts.log.info({ table: label, partition: key.partition, ...verdict }, "sealed");
  } catch (error) {
    signal?.throwIfAborted();
    await park(parts, key, label, `The newest compaction could not be sealed: ${messageOf(error)}`);
  }
}
