/** `dredge FORMAT add`, `remove` and `list`, as in `dredge hudi add`. */
import type { Command } from "commander";
import { addTable, listRegistered, REGISTRIES, removeTable } from "../../operations/registry.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { parsePair, reportCommand } from "../options.js";
import { perform } from "../perform.js";

function addRegistry(program: Command, { name: format, title, examples }: (typeof REGISTRIES)[number]): void {
  const group = program.command(format).description(`add, remove and list the ${title} tables that Dredge maintains`);
  reportCommand(
    group,
    "add <name> <path> [key=value...]",
    `have Dredge maintain the ${title} table at this path; the name then works wherever a table's does`,
    ...examples.map((example) => `dredge ${format} add ${example}`),
  ).action((name: string, path: string, pairs: string[], options: CommonOptions) =>
    perform({ ...options, mayBeEmpty: true }, "writes", (session) =>
      addTable(session, format, { name, path, settings: pairs.map(parsePair) }),
    ),
  );
  reportCommand(
    group,
    "remove <name>",
    `stop maintaining a ${title} table, and leave its files as they are`,
    `dredge ${format} remove orders`,
  ).action((name: string, options: CommonOptions) =>
    perform({ ...options, mayBeEmpty: true }, "writes", (session) => removeTable(session, format, name)),
  );
  reportCommand(group, "list", `list the ${title} tables`, `dredge ${format} list`).action((options: CommonOptions) =>
    perform({ ...options, mayBeEmpty: true }, "reads", (session) => listRegistered(session, format)),
  );
}

export function addRegistries(program: Command): void {
  for (const registry of REGISTRIES) addRegistry(program, registry);
}
