/** What commands share in opening a lake and choosing its tables and partitions. */
import { refuseUnlessLakeSoul } from "../formats/hudi/requests/find.js";
import { partitionsToInspect } from "../formats/lakesoul/catalog/changes.js";
import { hasPartition, listPartitions } from "../formats/lakesoul/catalog/snapshots.js";
import { findTable, listTables } from "../formats/lakesoul/catalog/tables.js";
import { inspectInPages, type Inspection } from "../formats/lakesoul/discovery/inspect.js";
import { contextOf, type TableContext } from "../formats/lakesoul/table-context.js";
import { readLake } from "../lake/database/lake.js";
import { findUnmatched } from "../operations/unmatched.js";
import { PermanentError, UsageError } from "../util/errors.js";
import { nearest } from "../util/suggestion.js";
import { createLog, printable } from "../workers/log.js";
import { openSession, type Session } from "../workers/session.js";
import { type CommonOptions, configure } from "../workers/settings/configuration.js";

export async function withLake(
  options: CommonOptions & { forHudi?: boolean },
  access: "reads" | "writes",
  work: (session: Session) => Promise<void>,
): Promise<void> {
  const configuration = configure(options, process.env, false);
  for (const notice of configuration.notices) process.stderr.write(`dredge: ${notice}\n`);
  // A command's report says what went wrong, so its log would only say it twice.
  const log = createLog({ logFormat: "text", ...options }).child({}, { level: options.logLevel ?? "silent" });
  const session = await openSession(configuration, {
    role: "cli",
    writes: access === "writes",
    forHudi: options.forHudi,
    log,
  });
  try {
    await work(session);
  } finally {
    await session.deps.merger.close();
  }
}

/** Says which of the command's --database and --targetTableName match nothing. Returns those that can only be typos. */
export async function typosInScope({ deps, values }: Session): Promise<string[]> {
  const unmatched = await findUnmatched(deps.postgres, values);
  for (const { message, isTypo } of unmatched) if (!isTypo) process.stderr.write(`dredge: ${printable(message)}\n`);
  return unmatched.filter(({ isTypo }) => isTypo).map(({ message }) => message);
}

export async function tableNamed(session: Session, name: string): Promise<TableContext> {
  const { deps, conf } = session;
  await refuseUnlessLakeSoul(session, name);
  const table = await findTable(deps.postgres, name);
  const lake = await readLake(deps.postgres, table.id);
  const context = contextOf(lake, table, deps.layers, conf);
  // Settings that contradict each other only because of this request are the request's mistake.
  const standing = new Set(contextOf(lake, table, deps.layers).settings.problems.map(({ message }) => message));
  const added = standing.size ? undefined : context.settings.problems[0];
  if (added) throw new UsageError(added.message);
  return context;
}

/** The named table, or all of them. */
export async function tablesNamed(session: Session, name: string | undefined): Promise<TableContext[]> {
  if (name !== undefined) return [await tableNamed(session, name)];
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
  throw new PermanentError(`Partition ${JSON.stringify(name)} not found in ${label}. ${fix}`);
}

export async function* inspectEach(
  { deps }: Session,
  context: TableContext,
  partitions: string[],
): AsyncGenerator<Inspection> {
  for await (const inspections of inspectInPages(deps.postgres, context, partitions)) yield* inspections;
}
