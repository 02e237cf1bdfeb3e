/** How commands print. */
import { printable } from "../workers/log.js";
import { formatTime } from "../util/units.js";

/** Prints the report as JSON or as lines of text. With `failed`, the command exits with 1. */
export function emit({ json }: { json?: boolean }, report: object, lines: () => string[], failed = false): void {
  const text = json ? JSON.stringify(report, undefined, 2) : printable(lines().join("\n"));
  process.stdout.write(`${text}\n`);
  if (failed) process.exitCode = 1;
}

/** Faults go to standard error as well as into a JSON report, so that a scheduler's log shows them. */
export function complain(faults: (string | undefined)[]): boolean {
  const distinct = new Set(faults.filter((fault) => fault !== undefined));
  for (const fault of distinct) process.stderr.write(`dredge: ${printable(fault)}\n`);
  return distinct.size > 0;
}

export function isoTime(moment: number | undefined): string | undefined {
  return moment === undefined || moment === Infinity ? undefined : formatTime(moment);
}

export function placeOf(table: string, partition: string): string {
  return partition === "-5" ? table : `${table} ${partition}`;
}

const WIDE = /[\p{Script=Han}\p{Script=Hiragana}\p{Script=Katakana}\p{Script=Hangul}\p{Emoji_Presentation}]/gu;

function widthOf(text: string): number {
  return [...text].length + (text.match(WIDE)?.length ?? 0);
}

/** Aligns the cells in columns. */
export function columns(rows: string[][], indent = ""): string[] {
  const widths: number[] = [];
  for (const row of rows) row.forEach((cell, index) => (widths[index] = Math.max(widths[index] ?? 0, widthOf(cell))));
  const padded = (cell: string, index: number): string => cell + " ".repeat(widths[index]! - widthOf(cell));
  return rows.map((row) => (indent + row.map(padded).join("  ")).trimEnd());
}

/** Anything above 0 shows. */
export function bar(share: number, width: number): string {
  const filled = Math.min(width, Math.ceil(share * width));
  return "█".repeat(filled) + "░".repeat(width - filled);
}
