/** What a cleanup would have done by some time, if nothing more is written. Changes nothing. */
import { queuedFiles } from "../catalog/deletions.js";
import { sum } from "../../../util/units.js";
import { PARTITION_EXPIRED } from "../../../policy/retention.js";
import type { Look } from "../discovery/inspect.js";
import type { Parts } from "../../dependencies.js";
import type { TableContext } from "../table-context.js";
import type { CleanReport } from "./clean.js";
import { groundOf } from "./delete.js";
import { dueAt, selectDoomed } from "./select-doomed.js";
import { mayGo } from "./may-go.js";

export async function rehearseCleanup(
  parts: Parts,
  context: TableContext,
  look: Look,
  at: number,
): Promise<CleanReport & { paths: string[] }> {
  const { pool, store } = parts;
  const { key, retention, notes } = look;
  const { grace, keepsHive } = context.settings.values;
  const emptiedAt = Math.max(retention.emptyAt ?? Infinity, context.lake.now);
  const isRemoved = emptiedAt + grace <= at;
  const due = dueAt(context, look, at);
  if (isRemoved) due.versions = look.versions.map(({ version }) => ({ version, at, reason: PARTITION_EXPIRED }));

  const { going, files } = await selectDoomed(pool, context, key, due, store);
  const doomed = [...(notes.hasQueue ? await queuedFiles(pool, key) : []), ...files];
  const staysInUse = look.head !== undefined && !isRemoved;
  const ground = { ...groundOf(context), key, keepsHive: keepsHive && staysInUse, rehearsed: going };
  const { goes, stays } = await mayGo(
    parts,
    ground,
    doomed.map(({ path }) => path),
  );
  const gone = doomed.filter(({ path }) => goes.has(path));
  return {
    partition: key.partition,
    cutoff: due.cutoff,
    emptied: emptiedAt <= at,
    versions: going.versions,
    files: gone.length,
    bytes: sum(gone, ({ size }) => size),
    kept: [...stays].map(([path, { reason }]) => ({ path, reason })),
    archived: 0,
    paths: gone.map(({ path }) => path),
  };
}
