/** Takes a compaction of ours back, so that a DELETE that read before it and landed after it takes effect. */
import type { PartitionKey } from "../../../lake/database/database.js";
import type { Control, Dependencies } from "../../dependencies.js";
import { stillNamed } from "../catalog/compactions.js";
import { inspectAgain } from "../discovery/inspect.js";
import { relist, type Relisting } from "./relist.js";

export async function undoIfDue(deps: Dependencies, key: PartitionKey, control: Control): Promise<void> {
  const seen = await inspectAgain(deps, key);
  if (!seen?.inspection.undo) return;
  const { ours, commits } = seen.inspection.undo;
  const relisting: Relisting = {
    kind: "undo",
    cause: "a DELETE that read before our compaction landed after it, so the compaction was undone",
    commits,
    followedBy: ({ snapshot }) =>
      snapshot[0] === ours ? { commits: snapshot.slice(1) } : { refused: "The partition changed again." },
    steps: [
      stillNamed(
        key,
        commits.map(({ id }) => id),
      ),
    ],
  };
  const verdict = await relist(deps, seen.context, seen.inspection, relisting, control);
  const where = { table: seen.context.label, partition: key.partition };
  deps.log.warn({ ...where, ...verdict }, "undoing a compaction for a late DELETE");
}
