/** How a partition's workflow is named and started. */
import { createHash } from "node:crypto";
import type { WorkflowOptions } from "@temporalio/client";
import { canonicalPath } from "../lake/paths.js";
import { escapeMarkdown } from "../workflows/details.js";
import type { PartitionAddress } from "../policy/address.js";
import { CONTROL_QUEUE, NAMESPACE_ATTRIBUTE, STATE_ATTRIBUTE, TABLE_ATTRIBUTE } from "../workflows/messages.js";

export type Named = Omit<PartitionAddress, "tableId">;

/** A Temporal on PostgreSQL takes 255 characters. */
const LONGEST_ID = 200;

function cut(text: string, bytes: number): string {
  return Buffer.from(text)
    .subarray(0, bytes)
    .toString()
    .replace(/\uFFFD+$/, "");
}

/** `namespace.table/partition`. A hash is added where that would be too long, unprintable or ambiguous. */
export function workflowIdOf({ namespace, name, path, partition }: Named): string {
  const table = name ? `${namespace}.${name}` : canonicalPath(path);
  const suffix = partition === "-5" ? "" : `/${partition}`;
  const isPlain = /^[^./#\p{C}]+\.[^./#\p{C}]+$/u.test(table) && !/[#\p{C}]|\s$/u.test(partition);
  if (isPlain && Buffer.byteLength(table + suffix) <= LONGEST_ID) return table + suffix;
  const hash = createHash("sha256")
    .update(JSON.stringify([name ? [namespace, name] : table, partition]))
    .digest("hex");
  return `${cut((table + suffix).replace(/\p{C}/gu, "?"), LONGEST_ID)}#${hash.slice(0, 16)}`;
}

export function startOptions(named: Named, searchable: boolean): WorkflowOptions {
  const { namespace, name, path, partition } = named;
  const table = name || path;
  const attributes = [
    { key: NAMESPACE_ATTRIBUTE, value: cut(namespace, LONGEST_ID) },
    { key: TABLE_ATTRIBUTE, value: cut(table, LONGEST_ID) },
    { key: STATE_ATTRIBUTE, value: "starting" },
  ];
  return {
    workflowId: workflowIdOf(named),
    taskQueue: CONTROL_QUEUE,
    staticSummary: escapeMarkdown(cut(`Maintains ${partition === "-5" ? "" : `${partition} of `}${table}`, 90)),
    staticDetails: [
      "- The signal `compact`, with no input, merges every bucket into one file now.",
      "- `pause` stops all compacting and deleting here, until `resume`.",
      "- `dredge explain` and `dredge history` say more.",
    ].join("\n"),
    typedSearchAttributes: searchable ? attributes : [],
  };
}
