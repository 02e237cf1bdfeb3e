/** Reaching a partition's workflow, whether it runs or not. */
import { type Client, type Connection, WithStartWorkflowOperation } from "@temporalio/client";
import { startOptions } from "../../client/addressing.js";
import type { CompactRequest, CompactResult } from "../../formats/lakesoul/compaction/request.js";
import type { Signaller } from "../../formats/lakesoul/discovery/signal-due.js";
import type { PartitionAddress } from "../../policy/address.js";
import { commitSignal, compactUpdate, PARTITION_WORKFLOW } from "../../workflows/messages.js";
import { ATTRIBUTE_NAMES, serverMessage } from "./endpoint.js";

const KEYWORD = 2;
const CALL_TIMEOUT = 15_000;

/** Where we may not register them, workflows simply go without. Returns why not. */
export async function registerAttributes({ connection, options }: Client): Promise<string | undefined> {
  const { operatorService } = connection as Connection;
  const { namespace } = options;
  try {
    const { customAttributes } = await operatorService.listSearchAttributes({ namespace });
    const missing = ATTRIBUTE_NAMES.filter((name) => !(name in customAttributes));
    const searchAttributes = Object.fromEntries(missing.map((name) => [name, KEYWORD]));
    if (missing.length) await operatorService.addSearchAttributes({ namespace, searchAttributes });
    return undefined;
  } catch (error) {
    return serverMessage(error);
  }
}

export async function withAttributesIfKnown<T>(call: (searchable: boolean) => Promise<T>): Promise<T> {
  try {
    return await call(true);
  } catch (error) {
    if (!/search attribute/i.test(serverMessage(error))) throw error;
    return call(false);
  }
}

export function createSignaller(client: Client): Signaller {
  return async ({ address, pool }) => {
    await withAttributesIfKnown((searchable) =>
      client.withDeadline(Date.now() + CALL_TIMEOUT, () =>
        client.workflow.signalWithStart(PARTITION_WORKFLOW, {
          ...startOptions(address, searchable),
          args: [address],
          signal: commitSignal,
          signalArgs: [{ tableId: address.tableId, pool }],
        }),
      ),
    );
  };
}

/** `onAccepted` is called once a worker has taken the request. */
export async function compactAndWait(
  client: Client,
  address: PartitionAddress,
  request: CompactRequest,
  onAccepted?: () => void,
): Promise<CompactResult> {
  const update = await withAttributesIfKnown((searchable) =>
    client.workflow.startUpdateWithStart(compactUpdate, {
      waitForStage: "ACCEPTED",
      args: [{ ...request, full: request.full ?? false, tableId: address.tableId }],
      startWorkflowOperation: new WithStartWorkflowOperation(PARTITION_WORKFLOW, {
        ...startOptions(address, searchable),
        args: [address],
        workflowIdConflictPolicy: "USE_EXISTING",
      }),
    }),
  );
  onAccepted?.();
  return update.result();
}
