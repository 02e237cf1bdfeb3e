/** The steps of the expiry workflow. None reads a partition that has nothing due. */
import type { PartitionAddress } from "../workflows/messages.js";
import { inParallel } from "../workflows/policy/grouping.js";
import { SECOND } from "../workflows/policy/quantities.js";
import type { PartitionKey } from "./catalog/database.js";
import { forgetDroppedTables, readLake, readSettingsDigests } from "./catalog/lake.js";
import { partitionsWaking } from "./catalog/notes.js";
import { claimOutputsOfDroppedTables } from "./catalog/outputs.js";
import { listTables, tableById } from "./catalog/tables.js";
import { dropOldHistory } from "./catalog/timeline.js";
import { removeClaimed } from "./leftovers.js";
import type { Control, Parts } from "./parts.js";
import { addressOf, surveyAfresh } from "./surveying.js";
import { contextOf, settingsDigest } from "./table-context.js";

export interface SweepScope {
  /** All, when undefined. */
  namespaces?: string[];
  /** Milliseconds until the next run. A partition that is due sooner is signalled now, and sets its own timer. */
  horizon?: number;
}

export type Signaller = (address: PartitionAddress) => Promise<void>;

const SIGNALS_A_PAGE = 200;
const SIGNALS_AT_ONCE = 8;
const SLICE = 60 * SECOND;

export function inScope(namespaces: string[] | undefined, namespace: string): boolean {
  return !namespaces?.length || namespaces.includes(namespace);
}

/** Weighs again the tables whose settings have changed. `more` says that time ran out first. */
export async function reweighChangedTables(
  parts: Parts,
  { namespaces }: SweepScope,
  control: Control,
): Promise<{ tables: number; more: boolean }> {
  const { pool, layers } = parts;
  const startedAt = Date.now();
  const lake = await readLake(pool);
  const tables = (await listTables(pool)).filter(({ namespace }) => inScope(namespaces, namespace));
  const digests = await readSettingsDigests(
    pool,
    tables.map(({ id }) => id),
  );
  const changed = tables
    .map((table) => contextOf(lake, table, layers))
    .filter((context) => settingsDigest(context) !== digests.get(context.table.id));
  for (const [index, context] of changed.entries()) {
    if (Date.now() - startedAt > SLICE) return { tables: index, more: true };
    for await (const calls of surveyAfresh(parts, context)) {
      control.signal?.throwIfAborted();
      control.report?.({ table: context.label, withWork: calls.length });
    }
  }
  return { tables: changed.length, more: false };
}

/** One page. `next` is where the following page starts. */
export async function signalDue(
  { pool }: Parts,
  signal: Signaller,
  { namespaces, horizon = 0 }: SweepScope,
  after?: PartitionKey,
): Promise<{ signalled: number; next?: PartitionKey }> {
  const due = await partitionsWaking(pool, horizon, after, SIGNALS_A_PAGE);
  const addresses: PartitionAddress[] = [];
  for (const tableId of new Set(due.map((key) => key.tableId))) {
    const table = await tableById(pool, tableId);
    if (!table || !inScope(namespaces, table.namespace)) continue;
    addresses.push(...due.filter((key) => key.tableId === tableId).map(({ partition }) => addressOf(table, partition)));
  }
  await inParallel(addresses, SIGNALS_AT_ONCE, signal);
  return { signalled: addresses.length, next: due.length === SIGNALS_A_PAGE ? due.at(-1) : undefined };
}

/** Keeps our own tables from growing for ever. */
export async function tidyUp(parts: Parts): Promise<void> {
  await removeClaimed(parts, await claimOutputsOfDroppedTables(parts.pool));
  await forgetDroppedTables(parts.pool);
  await dropOldHistory(parts.pool);
}
