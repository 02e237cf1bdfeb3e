import type { Command } from "commander";
import { type Setting, SETTINGS } from "../../policy/setting-table.js";
import { examples } from "../options.js";
import { render } from "../render.js";
import { settingsReference } from "../settings-reference.js";

export function addSettings(program: Command): void {
  program
    .command("settings")
    .description("list every setting with its default and meaning")
    .option("--json", "print the list as JSON")
    .option("--markdown", "print the reference page")
    .addHelpText("after", examples("dredge settings | grep -A1 clean"))
    .action((options: { json?: boolean; markdown?: boolean }) => {
      const settings = (Object.values(SETTINGS) as Setting[]).map(
        ({ key, group, aliases = [], fallback, expected, meaning }) => ({
          key,
          group,
          aliases,
          default: fallback ?? null,
          expected,
          meaning,
        }),
      );
      const summary = options.markdown
        ? [settingsReference()]
        : settings.flatMap((setting) => [
            `${setting.key} = ${setting.default ?? "(not set)"}`,
            `    ${setting.meaning}`,
          ]);
      render(options, { data: { settings }, summary });
    });
}
