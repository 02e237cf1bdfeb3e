/** Plans `compact --rewrite`. It is after the files of one version, and so ends even beside a writer that never does. */
import type { PartitionKey, Queryable } from "../../../lake/database/database.js";
import { chooseRewrites } from "../../../policy/compaction.js";
import { batchTasks, type Plan } from "../../../policy/plan.js";
import { type LiveFile, replay } from "../catalog/files.js";
import { basisOf, readCommits, readSnapshots } from "../catalog/snapshots.js";
import type { Inspection } from "../discovery/inspect.js";
import type { TableContext } from "../table-context.js";

/** Undefined without a version, or once it has expired. */
export async function pathsLiveIn(
  db: Queryable,
  key: PartitionKey,
  version?: number,
): Promise<Set<string> | undefined> {
  const snapshot = version === undefined ? undefined : (await readSnapshots(db, key, [version])).get(version);
  return snapshot && new Set(replay(await readCommits(db, key, snapshot)).live.map(({ path }) => path));
}

/** Without `oldPaths`, every file is old. */
export function planRewrite(
  { settings }: TableContext,
  { head, layout }: Inspection,
  oldPaths?: Set<string>,
): Plan | undefined {
  const tasks = chooseRewrites(layout, settings.values, ({ entry }: LiveFile) => oldPaths?.has(entry.path) ?? true);
  if (!head || !tasks.length) return undefined;
  return {
    basis: basisOf(head),
    cause: "a rewrite was asked for",
    urgency: 1,
    pool: settings.values.pool,
    batches: batchTasks(tasks.map((task) => ({ ...task, dropsUnknown: true }))),
  };
}
