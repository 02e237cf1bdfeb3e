/** How a partition's workflow is named. */
import { createHash } from "node:crypto";
import { canonicalPath } from "../../lake/paths.js";
import { type PartitionAddress, UNPARTITIONED } from "../../policy/address.js";

export type Named = Omit<PartitionAddress, "tableId">;

/** A Temporal on PostgreSQL takes 255 characters. */
export const LONGEST_ID = 200;

export function cutTo(text: string, bytes: number): string {
  return Buffer.from(text)
    .subarray(0, bytes)
    .toString()
    .replace(/\uFFFD+$/, "");
}

/** `namespace.table/partition`. A hash is added where that would be too long, unprintable or ambiguous. */
export function workflowIdOf({ namespace, name, path, partition }: Named): string {
  const table = name ? `${namespace}.${name}` : canonicalPath(path);
  const suffix = partition === UNPARTITIONED ? "" : `/${partition}`;
  const isPlain = /^[^./#\p{C}]+\.[^./#\p{C}]+$/u.test(table) && !/[#\p{C}]|\s$/u.test(partition);
  if (isPlain && Buffer.byteLength(table + suffix) <= LONGEST_ID) return table + suffix;
  const hash = createHash("sha256")
    .update(JSON.stringify([name ? [namespace, name] : table, partition]))
    .digest("hex");
  return `${cutTo((table + suffix).replace(/\p{C}/gu, "?"), LONGEST_ID)}#${hash.slice(0, 16)}`;
}
