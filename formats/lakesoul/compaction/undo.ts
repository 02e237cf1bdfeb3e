/** Takes a compaction of ours back, so that a DELETE that read before it and landed after it takes effect. */
import { stillNamed } from "../catalog/compactions.js";
import type { PartitionKey } from "../../../lake/database/database.js";
import { lookAgain } from "../discovery/inspect.js";
import type { Control, Parts } from "../../dependencies.js";
import { type Relisting, relist } from "./relist.js";

export async function undoIfDue(parts: Parts, key: PartitionKey, control: Control): Promise<void> {
  const seen = await lookAgain(parts, key);
  if (!seen?.look.undo) return;
  const { ours, commits } = seen.look.undo;
  const relisting: Relisting = {
    kind: "undo",
    cause: "a DELETE that read before our compaction landed after it, so the compaction was undone",
    commits,
    followedBy: ({ snapshot }) => (snapshot[0] === ours ? snapshot.slice(1) : "The partition changed again."),
    steps: [
      stillNamed(
        key,
        commits.map(({ id }) => id),
      ),
    ],
  };
  const verdict = await relist(parts, seen.context, seen.look, relisting, control);
  const where = { table: seen.context.label, partition: key.partition };
  parts.log.warn({ ...where, ...verdict }, "undoing a compaction for a late DELETE");
}
