/** How commands print. */
import type { Grid, Report } from "../util/report.js";
import { printable } from "../workers/log.js";

/** Problems go to standard error as well as into the JSON, so that a scheduler's log shows them, and make the exit code 1. */
export function render(
  { json }: { json?: boolean },
  { data, summary, problems = [], notices = [], isFailure }: Report,
): void {
  complain([...notices, ...problems]);
  const lines = (): string[] => summary.flatMap((block) => (typeof block === "string" ? block : aligned(block)));
  process.stdout.write(`${json ? JSON.stringify(data, undefined, 2) : printable(lines().join("\n"))}\n`);
  if (isFailure || problems.length) process.exitCode = 1;
}

export function complain(messages: string[]): void {
  for (const message of new Set(messages)) process.stderr.write(`dredge: ${printable(message)}\n`);
}

const WIDE = /[\p{Script=Han}\p{Script=Hiragana}\p{Script=Katakana}\p{Script=Hangul}\p{Emoji_Presentation}]/gu;

function widthOf(text: string): number {
  return [...text].length + (text.match(WIDE)?.length ?? 0);
}

function aligned({ rows, indent = "" }: Grid): string[] {
  const widths: number[] = [];
  for (const row of rows.filter((each) => typeof each !== "string"))
    row.forEach((cell, index) => (widths[index] = Math.max(widths[index] ?? 0, widthOf(cell))));
  const padded = (cell: string, index: number): string => cell + " ".repeat(widths[index]! - widthOf(cell));
  return rows.map((row) => (typeof row === "string" ? row : (indent + row.map(padded).join("  ")).trimEnd()));
}
