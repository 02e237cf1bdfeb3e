/**
 * Seals a compaction of ours that is a partition's newest version: one by Dredge 0.1, or one that a rollback copied.
 * While it is the newest, LakeSoul 2.x concatenates a bucket's files instead of merging them.
 */
import type { PartitionKey } from "../../../lake/database/database.js";
import { messageOf } from "../../../util/errors.js";
import { SECOND } from "../../../util/units.js";
import type { Control, Dependencies } from "../../dependencies.js";
import { endsInCompaction, notPaused } from "../catalog/compactions.js";
import { updatePartitionState } from "../catalog/partition-state.js";
import type { Proposal } from "../catalog/proposal.js";
import { basisOf, isAt } from "../catalog/snapshots.js";
import { inspectAgain } from "../discovery/inspect.js";
import { park } from "./commit.js";

const TRY_AGAIN_AFTER = 20 * SECOND;

export async function sealIfDue(deps: Dependencies, key: PartitionKey, { signal, yields }: Control): Promise<void> {
  if (!(await endsInCompaction(deps.postgres, key))) return;
  const seen = await inspectAgain(deps, key);
  if (!seen?.inspection.needsSeal) return;
  const head = seen.inspection.head!;
  const proposal: Proposal = {
    action: "seal",
    snapshot: head.snapshot,
    entry: { kind: "seal", details: { cause: "the newest version was a compaction, which older clients misread" } },
    steps: [notPaused(key)],
  };
  const basis = basisOf(head);
  const { label } = seen.context;
  try {
    const verdict = await deps.guard.change(
      key,
      (observed) => (isAt(observed, basis) ? proposal : { refused: "It was written." }),
      {
        signal,
        yields,
      },
    );
    if ("waiting" in verdict)
      await updatePartitionState(deps.postgres, key, { retry_at: seen.context.lake.now + TRY_AGAIN_AFTER });
    if ("version" in verdict) deps.log.info({ table: label, partition: key.partition, ...verdict }, "sealed");
  } catch (error) {
    signal?.throwIfAborted();
    await park(deps, key, label, `The newest compaction could not be sealed: ${messageOf(error)}`);
  }
}
