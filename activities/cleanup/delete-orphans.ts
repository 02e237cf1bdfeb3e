/** Files in a table's folder that no commit knows. They may be anyone's, so in any doubt nothing is deleted. */
import { pagesOf } from "../../policy/grouping.js";
import { sum } from "../../policy/quantities.js";
import { replay, UNPARTITIONED } from "../../lake/catalog/files.js";
import { hasAnyPause } from "../../lake/catalog/pauses.js";
import { filesInHand, filesOfTables } from "../../lake/catalog/reachability.js";
import { listPartitions, readPartitions, requireWhole } from "../../lake/catalog/snapshots.js";
import { labelOf, tablesSharingGround } from "../../lake/catalog/tables.js";
import { addEntries } from "../../lake/catalog/timeline.js";
import { describeFailures, filesACall, deleteFiles } from "./delete.js";
import type { Parts } from "../parts.js";
import { Refusal } from "../../policy/refusal.js";
import { canonicalPath, isUnder } from "../../lake/paths.js";
import type { FailedRemoval, ListedFile } from "../../lake/storage/store.js";
import type { TableContext } from "../table-context.js";
import { PARTITIONS_A_PAGE } from "../discovery/look.js";

export interface OrphanReport {
  files: number;
  bytes: number;
  paths: string[];
  problem?: string;
}

const doubt = (reason: string): Refusal => new Refusal(`No orphan was deleted: ${reason}`);

async function liveFiles({ pool }: Parts, { table }: TableContext): Promise<Set<string>> {
  const live = new Set<string>();
  for (const page of pagesOf(await listPartitions(pool, table.id), PARTITIONS_A_PAGE)) {
    for (const { head } of (await readPartitions(pool, table.id, page, false)).values()) {
      if (head) requireWhole(head);
      for (const { path } of replay(head?.commits ?? []).live) live.add(canonicalPath(path));
    }
  }
  return live;
}

async function findOrphans(parts: Parts, context: TableContext, at: number): Promise<ListedFile[]> {
  const { pool, store } = parts;
  const { table, lake, settings } = context;
  const [neighbour] = await tablesSharingGround(pool, table);
  if (neighbour) throw doubt(`the table shares its folder with ${labelOf(neighbour)}.`);

  const liveBefore = await liveFiles(parts, context);
  if (!liveBefore.size) throw doubt("the table has no live file by which to check the listing.");
  // List first: a file that is committed in between is then either unlisted or known.
  const listed = new Map<string, ListedFile>();
  for await (const file of store.list(table.path)) listed.set(file.path, file);
  // An output moves from our record into a commit row, so read them in that order.
  const inHand = lake.features.installed ? await filesInHand(pool, table.id) : new Set();
  const known = await filesOfTables(pool, [table.id], { installed: false });
  const unlisted = [...(await liveFiles(parts, context))].find((path) => liveBefore.has(path) && !listed.has(path));
  if (unlisted) throw doubt(`the live file ${unlisted} is not in the listing of ${table.path}.`);

  const root = canonicalPath(table.path);
  const oldEnough = at - Math.max(settings.values.orphanAge, settings.values.grace);
  return [...listed.values()].filter(
    ({ path, modifiedAt }) =>
      !known.has(path) &&
      !inHand.has(path) &&
      modifiedAt <= oldEnough &&
      isUnder(path, root) &&
      !/\/[_.]/.test(path.slice(root.length)),
  );
}

/** With `rehearseAt`, only reports what would go at that time. */
export async function deleteOrphans(parts: Parts, context: TableContext, rehearseAt?: number): Promise<OrphanReport> {
  const { table, lake, settings } = context;
  if (lake.features.installed && (await hasAnyPause(parts.pool, table.id))) return { files: 0, bytes: 0, paths: [] };
  const orphans = await findOrphans(parts, context, rehearseAt ?? lake.now);

  const deleted = rehearseAt === undefined ? [] : orphans;
  const failures: FailedRemoval[] = [];
  for (const batch of rehearseAt === undefined ? pagesOf(orphans, filesACall(context)) : []) {
    if (settings.values.deleteRate) await parts.paceDeletes(batch.length, settings.values.deleteRate);
    const [gone, failed] = await deleteFiles(parts, context, batch);
    const files = gone.map(({ path, size }) => ({ path, size }));
    const entry = {
      cause: "in no commit (clean --orphans)",
      filesIn: files.length,
      bytesIn: sum(files, ({ size }) => size),
      files,
    };
    const key = { tableId: table.id, partition: UNPARTITIONED };
    if (gone.length) await addEntries(parts.pool, key, "deletion", [entry], settings.values.archiveLifetime);
    deleted.push(...gone);
    failures.push(...failed);
  }
  return {
    files: deleted.length,
    bytes: sum(deleted, ({ size }) => size),
    paths: deleted.map(({ path }) => path),
    problem: describeFailures(failures),
  };
}
