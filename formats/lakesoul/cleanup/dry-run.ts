/** What a cleanup would have done by some time, if nothing more is written. Changes nothing. */
import { PARTITION_EXPIRED } from "../../../policy/retention.js";
import { sum } from "../../../util/units.js";
import type { Dependencies } from "../../dependencies.js";
import { queuedFiles } from "../catalog/deletions.js";
import type { Inspection } from "../discovery/inspect.js";
import type { TableContext } from "../table-context.js";
import type { CleanReport } from "./clean.js";
import { deletionScopeOf } from "./delete.js";
import { mayGo } from "./may-go.js";
import { dueAt, selectDoomed } from "./select-doomed.js";

export async function previewCleanup(
  deps: Dependencies,
  context: TableContext,
  inspection: Inspection,
  at: number,
): Promise<CleanReport & { paths: string[] }> {
  const { postgres, store } = deps;
  const { key, retention, partitionState } = inspection;
  const { grace, keepsHive } = context.settings.values;
  const emptiedAt = Math.max(retention.emptyAt ?? Infinity, context.lake.now);
  const isRemoved = emptiedAt + grace <= at;
  const due = dueAt(context, inspection, at);
  if (isRemoved) due.versions = inspection.versions.map(({ version }) => ({ version, at, reason: PARTITION_EXPIRED }));

  const { going, files } = await selectDoomed(postgres, context, key, due, store);
  const doomed = [...(partitionState.hasQueue ? await queuedFiles(postgres, key) : []), ...files];
  const staysInUse = inspection.head !== undefined && !isRemoved;
  const scope = { ...deletionScopeOf(context), key, keepsHive: keepsHive && staysInUse, previewed: going };
  const { goes, stays } = await mayGo(
    deps,
    scope,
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
