/** The tables and partitions that a request is about. */
import { readLake } from "../../../lake/database/lake.js";
import { inParallel } from "../../../util/concurrency.js";
import { PermanentError, UsageError } from "../../../util/errors.js";
import { nearest } from "../../../util/suggestion.js";
import type { Targets } from "../../format.js";
import type { Session } from "../../session.js";
import type { Table } from "../../table.js";
import { partitionsToInspect } from "../catalog/changes.js";
import { hasPartition, listPartitions } from "../catalog/snapshots.js";
import { type LakeTable, listTables } from "../catalog/tables.js";
import { inspectInPages, type Inspection } from "../discovery/inspect.js";
import { contextOf, loadContext, type TableContext } from "../table-context.js";

/** With the table's properties as they are now. */
export async function contextFor(
  { deps, conf }: Session,
  { id, label }: Pick<Table, "id" | "label">,
): Promise<TableContext> {
  const context = await loadContext(deps.postgres, deps.layers, id, conf);
  if (!context) throw new PermanentError(`${label} has been dropped.`, "not-found");
  // Settings that contradict each other only because of this request are the request's mistake.
  const isSoundOtherwise = !contextOf(context.lake, context.table, deps.layers).settings.problems.length;
  const [problem] = context.settings.problems;
  if (problem && isSoundOtherwise) throw new UsageError(problem.message);
  return context;
}

export async function contextsFor(session: Session, targets: Targets<LakeTable>): Promise<TableContext[]> {
  if (targets !== "all") return inParallel(targets, 1, (table) => contextFor(session, table));
  if (!session.hasLakeSoul) return [];
  const { postgres, layers } = session.deps;
  const lake = await readLake(postgres);
  return (await listTables(postgres)).map((table) => contextOf(lake, table, layers, session.conf));
}

/** The named partition, or all. With `remnants`, also those that have lost their last version but have files queued. */
export async function partitionsNamed(
  { deps }: Session,
  context: TableContext,
  name?: string,
  remnants = false,
): Promise<string[]> {
  const { table, label, lake } = context;
  if (name !== undefined && (await hasPartition(deps.postgres, { tableId: table.id, partition: name }))) return [name];
  const all =
    remnants && lake.features.installed
      ? await partitionsToInspect(deps.postgres, table.id, "all")
      : await listPartitions(deps.postgres, table.id);
  if (name === undefined) return all;
  if (all.includes(name)) return [name];
  const example = nearest(name, all, 3) ?? all[0];
  const fix = example === undefined ? "It has none." : `Write it as LakeSoul does, such as ${JSON.stringify(example)}.`;
  throw new PermanentError(`Partition ${JSON.stringify(name)} not found in ${label}. ${fix}`, "not-found");
}

export async function* inspectEach(
  { deps }: Session,
  context: TableContext,
  partitions: string[],
): AsyncGenerator<Inspection> {
  for await (const inspections of inspectInPages(deps.postgres, context, partitions)) yield* inspections;
}
