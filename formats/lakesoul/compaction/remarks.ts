import type { CompactionSummary } from "../catalog/compactions.js";
import type { FinishedOutput } from "../catalog/outputs.js";

/** What a compaction's history says of its outputs. It counts as checked in full only if every one of them was. */
export function remarksOn(outputs: FinishedOutput[]): Pick<CompactionSummary, "check" | "droppedColumns"> {
  const dropped = [...new Set(outputs.flatMap((output) => output.dropped ?? []))].sort();
  const isKnown = outputs.every(({ checkedBy }) => checkedBy);
  return {
    ...(isKnown && { check: outputs.some(({ checkedBy }) => checkedBy === "sample") ? "sample" : "full" }),
    ...(dropped.length > 0 && { droppedColumns: dropped }),
  };
}

export function describeDropped(columns: string[]): string {
  return `dropped ${[...new Set(columns)].map((name) => JSON.stringify(name)).join(", ")}, which the schema no longer has`;
}
