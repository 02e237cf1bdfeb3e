/** The steps of the expiry workflow. In a large lake, none reads a partition that has nothing due. */
import type { PartitionKey } from "../../../lake/database/database.js";
import { detectFeatures } from "../../../lake/database/features.js";
import { type Lake, readLake, readSettingsDigests } from "../../../lake/database/lake.js";
import { inScope } from "../../../policy/scopes.js";
import { groupBy } from "../../../util/collections.js";
import { inParallel } from "../../../util/concurrency.js";
import { SECOND } from "../../../util/units.js";
import type { Control, Dependencies } from "../../dependencies.js";
import { hasFewVersions } from "../catalog/changes.js";
import { partitionsWaking, wakeUnpinned } from "../catalog/partition-state.js";
import { listTables, tableById } from "../catalog/tables.js";
import { contextOf, settingsDigest, type TableContext } from "../table-context.js";
import { addressOf, type Call, findWorkInTable } from "./find-work.js";

export interface ExpiryScope {
  /** When undefined, those that some service watches. */
  namespaces?: string[];
  /** Milliseconds until the next run. A partition that is due sooner is signalled now, and sets its own timer. */
  horizon?: number;
  /** Whose Schedule it is. */
  lake?: string;
}

export type Signaller = (call: Pick<Call, "address" | "pool">) => Promise<void>;

const SIGNALS_A_PAGE = 200;
const SIGNALS_AT_ONCE = 8;
const SLICE = 60 * SECOND;

/** All listeners share one Schedule, so its scope is theirs together. */
function scopeOf({ namespaces }: ExpiryScope, { services }: Lake): string[] | undefined {
  return namespaces ?? (services.has("") ? undefined : [...services.keys()]);
}

/** Inspects again the tables whose settings have changed. `more` says that time ran out first. */
export async function inspectChangedTables(
  deps: Dependencies,
  scope: ExpiryScope,
  control: Control,
): Promise<{ tables: number; more: boolean }> {
  const { postgres, layers } = deps;
  if (!(await detectFeatures(postgres)).lakesoul) return { tables: 0, more: false };
  const startedAt = Date.now();
  const lake = await readLake(postgres);
  if (lake.features.pins) await wakeUnpinned(postgres);
  const namespaces = scopeOf(scope, lake);
  const tables = (await listTables(postgres)).filter(({ namespace }) => inScope(namespaces, namespace));
  const digests = await readSettingsDigests(
    postgres,
    tables.map(({ id }) => id),
  );
  const contexts = tables.map((table) => contextOf(lake, table, layers));
  const changed = contexts.filter((context) => settingsDigest(context) !== digests.get(context.table.id));
  const inspect = async (context: TableContext, afresh: boolean): Promise<void> => {
    for await (const calls of findWorkInTable(deps, context, afresh)) {
      control.signal?.throwIfAborted();
      control.report?.({ table: context.label, withWork: calls.length });
    }
  };
  for (const [index, context] of changed.entries()) {
    if (Date.now() - startedAt > SLICE) return { tables: index, more: true };
    await inspect(context, true);
  }
  // Where it costs next to nothing, do not leave a version that polling missed to the listener's hourly scan.
  if (await hasFewVersions(postgres)) for (const context of contexts) await inspect(context, false);
  return { tables: changed.length, more: false };
}

/** One page. `next` is where the following page starts. */
export async function signalDue(
  { postgres }: Dependencies,
  signal: Signaller,
  scope: ExpiryScope,
  after?: PartitionKey,
): Promise<{ signalled: number; next?: PartitionKey }> {
  const due = await partitionsWaking(postgres, scope.horizon ?? 0, after, SIGNALS_A_PAGE);
  const namespaces = scopeOf(scope, await readLake(postgres, ""));
  const calls = [];
  for (const [tableId, waking] of groupBy(due, (key) => key.tableId)) {
    const table = await tableById(postgres, tableId);
    if (!table || !inScope(namespaces, table.namespace)) continue;
    calls.push(...waking.map((row) => ({ address: addressOf(table, row.partition), pool: row.pool })));
  }
  await inParallel(calls, SIGNALS_AT_ONCE, signal);
  return { signalled: calls.length, next: due.length === SIGNALS_A_PAGE ? due.at(-1) : undefined };
}
