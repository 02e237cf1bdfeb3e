/** Keeps a workflow running for every Hudi table, and tells it when a command has changed something. */
import { type Client, WorkflowExecutionAlreadyStartedError, type WorkflowOptions } from "@temporalio/client";
import { listHudiMarks, requestRound, type TableMark } from "../../formats/hudi/catalog/tables.js";
import { HUDI_NAMESPACE } from "../../formats/hudi/policy/table.js";
import { inScope } from "../../formats/lakesoul/discovery/signal-due.js";
import { SECOND } from "../../util/units.js";
import { escapeMarkdown } from "../../workflows/details.js";
import {
  commitSignal,
  CONTROL_QUEUE,
  NAMESPACE_ATTRIBUTE,
  STATE_ATTRIBUTE,
  TABLE_ATTRIBUTE,
} from "../../workflows/messages.js";
import { HUDI_WORKFLOW, hudiWorkflowId, type TableAddress } from "../../workflows/table-messages.js";
import { Outage, repeat } from "../repeat.js";
import type { Session } from "../session.js";
import { withAttributesIfKnown } from "../temporal/starting.js";

const POLL_EVERY = 2 * SECOND;
const CALL_TIMEOUT = 15 * SECOND;

function startOptions(address: TableAddress, searchable: boolean): WorkflowOptions & { args: [TableAddress] } {
  const attributes = [
    { key: NAMESPACE_ATTRIBUTE, value: HUDI_NAMESPACE },
    { key: TABLE_ATTRIBUTE, value: address.name },
    { key: STATE_ATTRIBUTE, value: "starting" },
  ];
  return {
    workflowId: hudiWorkflowId(address.name),
    taskQueue: CONTROL_QUEUE,
    args: [address],
    staticSummary: escapeMarkdown(`Maintains the Hudi table ${address.name}`),
    staticDetails: [
      "- The signal `compact`, with no input, runs the pending plans now, and plans for the other writes where that is safe.",
      "- `pause` stops all compacting, cleaning and archiving here, until `resume`.",
      "- `dredge explain` and `dredge history` say more.",
    ].join("\n"),
    typedSearchAttributes: searchable ? attributes : [],
  };
}

/** Without `hasNews`, a workflow that is running is left alone, and its history does not grow. */
async function reach(client: Client, { id: tableId, name }: TableMark, hasNews: boolean): Promise<void> {
  const call = (searchable: boolean): Promise<unknown> => {
    const options = startOptions({ tableId, name }, searchable);
    return hasNews
      ? client.workflow.signalWithStart(HUDI_WORKFLOW, { ...options, signal: commitSignal, signalArgs: [{ tableId }] })
      : client.workflow.start(HUDI_WORKFLOW, options);
  };
  try {
    await withAttributesIfKnown((searchable) => client.withDeadline(Date.now() + CALL_TIMEOUT, () => call(searchable)));
  } catch (error) {
    if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
  }
}

/** A workflow that was terminated, or that Temporal forgot, is back within `dredge.expiry.interval`. */
export async function watchHudiTables({ deps, values }: Session, client: Client, signal: AbortSignal): Promise<void> {
  if (!inScope(values.namespaces, HUDI_NAMESPACE)) return;
  const reached = new Map<string, { table: TableMark; at: number }>();
  const markOf = ({ id, revision, isPaused }: TableMark): string => [id, revision, isPaused].join();
  let isStarting = true;
  await repeat(new Outage(deps.log, "watching the Hudi tables"), POLL_EVERY, signal, async () => {
    // A restart may have mended what parked a table.
    if (isStarting) await requestRound(deps.postgres);
    isStarting = false;
    const tables = new Map((await listHudiMarks(deps.postgres)).map((table) => [table.name, table]));
    for (const [name, { table }] of reached) {
      if (tables.has(name)) continue;
      // Its workflow ends at its next look.
      await reach(client, table, true);
      reached.delete(name);
    }
    for (const [name, table] of tables) {
      const last = reached.get(name);
      const hasNews = !last || markOf(last.table) !== markOf(table);
      if (!hasNews && Date.now() < last.at + values.expiryInterval) continue;
      await reach(client, table, hasNews);
      reached.set(name, { table, at: Date.now() });
    }
  });
}
