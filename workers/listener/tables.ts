/** Keeps a workflow running for every table that is maintained in rounds, and tells it when a command has changed something. */
import { type Client, WorkflowExecutionAlreadyStartedError, type WorkflowOptions } from "@temporalio/client";
import type { RoundFormat } from "../../formats/format.js";
import type { TableMark } from "../../formats/rounds.js";
import { tableWorkflowId } from "../../policy/address.js";
import { inScope } from "../../policy/scopes.js";
import { SECOND } from "../../util/units.js";
import { escapeMarkdown } from "../../workflows/details.js";
import {
  commitSignal,
  CONTROL_QUEUE,
  NAMESPACE_ATTRIBUTE,
  STATE_ATTRIBUTE,
  TABLE_ATTRIBUTE,
} from "../../workflows/messages.js";
import { TABLE_WORKFLOW, type TableAddress } from "../../workflows/table-messages.js";
import type { ProcessSession } from "../process-session.js";
import { Outage, repeat } from "../repeat.js";
import { withAttributesIfKnown } from "../temporal/starting.js";

const POLL_EVERY = 2 * SECOND;
const CALL_TIMEOUT = 15 * SECOND;

function startOptions(
  format: RoundFormat,
  address: TableAddress,
  searchable: boolean,
): WorkflowOptions & { args: [TableAddress] } {
  const attributes = [
    { key: NAMESPACE_ATTRIBUTE, value: format.name },
    { key: TABLE_ATTRIBUTE, value: address.name },
    { key: STATE_ATTRIBUTE, value: "starting" },
  ];
  return {
    workflowId: tableWorkflowId(format.name, address.name),
    taskQueue: CONTROL_QUEUE,
    args: [address],
    staticSummary: escapeMarkdown(`Maintains the ${format.title} table ${address.name}`),
    staticDetails: [
      "- The signal `compact`, with no input, runs the pending plans now, and plans for the other writes where that is safe.",
      "- `pause` stops all compacting, cleaning and archiving here, until `resume`.",
      "- `dredge explain` and `dredge history` say more.",
    ].join("\n"),
    typedSearchAttributes: searchable ? attributes : [],
  };
}

/** Without `hasNews`, a workflow that is running is left alone, and its history does not grow. */
async function reach(
  client: Client,
  format: RoundFormat,
  { id: tableId, name }: TableMark,
  hasNews: boolean,
): Promise<void> {
  const call = (searchable: boolean): Promise<unknown> => {
    const type = format.rounds.workflowType ?? TABLE_WORKFLOW;
    const options = startOptions(format, { tableId, name, format: format.name }, searchable);
    return hasNews
      ? client.workflow.signalWithStart(type, { ...options, signal: commitSignal, signalArgs: [{ tableId }] })
      : client.workflow.start(type, options);
  };
  try {
    await withAttributesIfKnown((searchable) => client.withDeadline(Date.now() + CALL_TIMEOUT, () => call(searchable)));
  } catch (error) {
    if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
  }
}

/** A workflow that was terminated, or that Temporal forgot, is back within `dredge.expiry.interval`. */
export async function watchTables(
  format: RoundFormat,
  { deps, values }: ProcessSession,
  client: Client,
  signal: AbortSignal,
): Promise<void> {
  if (!inScope(values.namespaces, format.name)) return;
  const reached = new Map<string, { table: TableMark; at: number }>();
  const markOf = ({ id, revision, isPaused }: TableMark): string => [id, revision, isPaused].join();
  let isStarting = true;
  await repeat(new Outage(deps.log, `watching the ${format.title} tables`), POLL_EVERY, signal, async () => {
    // A restart may have fixed what parked a table.
    if (isStarting) await format.wake(deps.postgres);
    isStarting = false;
    const tables = new Map((await format.rounds.listMarks(deps.postgres)).map((table) => [table.name, table]));
    for (const [name, { table }] of reached) {
      if (tables.has(name)) continue;
      // Its workflow ends at its next inspection.
      await reach(client, format, table, true);
      reached.delete(name);
    }
    for (const [name, table] of tables) {
      const last = reached.get(name);
      const hasNews = !last || markOf(last.table) !== markOf(table);
      if (!hasNews && Date.now() < last.at + values.expiryInterval) continue;
      await reach(client, format, table, hasNews);
      reached.set(name, { table, at: Date.now() });
    }
  });
}
