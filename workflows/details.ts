/** What Temporal's Web UI shows for a partition. It renders Markdown lists, but not tables. */
import type { PartitionStatus } from "./messages.js";
import { describeTrigger } from "./policy/compaction.js";
import { counted, formatSize } from "./policy/quantities.js";

/** Names, partition values and error messages are users' text, and must stay text. */
export function escapeMarkdown(text: string): string {
  return text.replace(/[\r\n]+/g, " ").replace(/[!-/:-@[-`{-~]/g, "\\$&");
}

export function describeStatus({
  state,
  why,
  cleanup,
  levels,
  triggers,
  lastCompaction: last,
}: PartitionStatus): string {
  const bullet = (text: string): string => `- ${escapeMarkdown(text)}`;
  const section = (title: string, lines: string[]): string[] =>
    lines.length ? [`**${title}**`, lines.map(bullet).join("\n")] : [];
  return [
    `**${state}**: ${escapeMarkdown(why)}`,
    ...section(
      "Levels",
      levels.map(({ level, files, bytes }) => `level ${level}: ${counted(files, "file")}, ${formatSize(bytes)}`),
    ),
    ...section("Triggers", triggers.map(describeTrigger)),
    ...section("Cleanup", cleanup ? [cleanup] : []),
    ...section(
      "Last compaction",
      last ? [`${last.at}: ${counted(last.filesIn, "file")} into ${last.filesOut} (${last.cause})`] : [],
    ),
  ].join("\n\n");
}
