/** docs/settings.md, made from the table of settings. `npm run docs` writes it, and a test holds it current. */
import { type Setting, type SettingGroup, SETTINGS } from "../policy/setting-table.js";

const INTRODUCTION = `# Settings

<!-- Made by \`npm run docs\` from policy/setting-table.ts. -->

From weakest to strongest, a setting comes from:

1. its default;
2. the settings file: \`--settings FILE\`, or \`DREDGE_SETTINGS\`;
3. \`--conf key=value\` and the flags of \`dredge run\` or \`dredge listen\`;
4. the table's properties;
5. \`dredge set TABLE key=value\` and \`dredge ttl\`, which no writer can wipe;
6. \`--conf key=value\` on one command, such as \`dredge compact\`.

\`dredge run\` and \`dredge listen\` save 2 and 3 in PostgreSQL, and every worker and command obeys them until the next
start. A worker's or a command's own settings file lies beneath them, and its cleanup settings do not count once a
service has saved any. \`dredge explain TABLE\` shows where each value came from.

The settings file is a Java properties file or like \`spark-defaults.conf\`. LakeSoul's keys work with or without
\`spark.dmetasoul.lakesoul.\`, and any key also works as a flag (\`--compaction.delta_commits 5\`). Other keys of Spark
and Hudi go to [Hudi jobs](hudi.md), and those of other parts of LakeSoul are ignored with a notice; a mistyped key of ours is an error. Sizes are powers of 1024: \`1GB\`,
\`1g\` and \`1024 MB\` are the same. Durations need a unit: \`30s\`, \`5m\`, \`4h\`, \`3d\`.`;

const GROUPS: Record<SettingGroup, string> = {
  compaction: "## Compaction\n\nA bad value in a table's properties parks the table, with the reason on show.",
  cleanup: "## Cleanup\n\nA bad value in a table's properties stops all deleting in that table. Compaction goes on.",
  process: "## The process\n\nA table's properties cannot set these.",
};

function rowOf({ key, aliases = [], fallback, meaning }: Setting): string {
  const also = aliases.length ? ` Also ${aliases.map((alias) => `\`${alias}\``).join(", ")}.` : "";
  return `| \`${key}\` | ${fallback === undefined ? "" : `\`${fallback}\``} | ${meaning}${also} |`;
}

export function settingsReference(): string {
  const tables = Object.entries(GROUPS).map(([group, heading]) => {
    const rows = (Object.values(SETTINGS) as Setting[]).filter((setting) => setting.group === group).map(rowOf);
    return [heading, "", "| key | default | meaning |", "| --- | --- | --- |", ...rows].join("\n");
  });
  return [INTRODUCTION, ...tables].join("\n\n");
}
