/** What Temporal's Web UI shows for a partition. It renders Markdown lists, but not tables. */
import type { PartitionStatus } from "./messages.js";
import { describeTrigger } from "../policy/compaction.js";
import { counted, formatSize } from "../util/units.js";

/**
 * Names, partition values and error messages are users' text, and must stay text. Only what can open markup or a link
 * within a line is escaped: before `=`, `,` or `;` the Web UI would show the backslash.
 */
export function escapeMarkdown(text: string): string {
  return text.replace(/[\r\n]+/g, " ").replace(/[\\`*_[\]<>~&]|:(?=\/)|(?<=www)\./g, "\\$&");
}

export function describeStatus({
  state,
  why,
  cleanup,
  levels,
  triggers,
  lastCompaction: last,
}: PartitionStatus): string {
  const item = (title: string, text: string): string => `- **${title}**: ${escapeMarkdown(text)}`;
  return [
    item(state, why),
    ...levels.map(({ level, files, bytes }) =>
      item(`level ${level}`, `${counted(files, "file")}, ${formatSize(bytes)}`),
    ),
    ...triggers.map((trigger) => item("trigger", describeTrigger(trigger))),
    ...(cleanup ? [item("cleanup", cleanup)] : []),
    ...(last
      ? [
          item(
            "last compaction",
            `${counted(last.filesIn, "file")} into ${last.filesOut} at ${last.at} (${last.cause})`,
          ),
        ]
      : []),
  ].join("\n");
}
