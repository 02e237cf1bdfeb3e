/** How a partition's workflow is started. */
import type { WorkflowOptions } from "@temporalio/client";
import { cutTo, LONGEST_ID, type Named, workflowIdOf } from "../formats/lakesoul/workflow-id.js";
import { UNPARTITIONED } from "../policy/address.js";
import { escapeMarkdown } from "../workflows/details.js";
import { CONTROL_QUEUE, NAMESPACE_ATTRIBUTE, STATE_ATTRIBUTE, TABLE_ATTRIBUTE } from "../workflows/messages.js";

export function startOptions(named: Named, searchable: boolean): WorkflowOptions {
  const { namespace, name, path, partition } = named;
  const table = name || path;
  const attributes = [
    { key: NAMESPACE_ATTRIBUTE, value: cutTo(namespace, LONGEST_ID) },
    { key: TABLE_ATTRIBUTE, value: cutTo(table, LONGEST_ID) },
    { key: STATE_ATTRIBUTE, value: "starting" },
  ];
  return {
    workflowId: workflowIdOf(named),
    taskQueue: CONTROL_QUEUE,
    staticSummary: escapeMarkdown(
      cutTo(`Maintains ${partition === UNPARTITIONED ? "" : `${partition} of `}${table}`, 90),
    ),
    staticDetails: [
      "- The signal `compact`, with no input, merges every bucket into one file now.",
      "- `pause` stops all compacting and deleting here, until `resume`.",
      "- `dredge explain` and `dredge history` say more.",
    ].join("\n"),
    typedSearchAttributes: searchable ? attributes : [],
  };
}
