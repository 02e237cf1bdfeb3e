import { readFileSync } from "node:fs";
import { Command } from "commander";
import { packageFile } from "../util/package-file.js";
import { addAdopt } from "./commands/adopt.js";
import { addArchive } from "./commands/archive.js";
import { addClean } from "./commands/clean.js";
import { addCompact } from "./commands/compact.js";
import { addDoctor } from "./commands/doctor.js";
import { addExplain } from "./commands/explain.js";
import { addHistory } from "./commands/history.js";
import { addMaintain } from "./commands/maintain.js";
import { addPauseAndResume } from "./commands/pause.js";
import { addRegistries } from "./commands/registry.js";
import { addRestore } from "./commands/restore.js";
import { addServices } from "./commands/run.js";
import { addScopes } from "./commands/scopes.js";
import { addSetAndUnset } from "./commands/set.js";
import { addSettings } from "./commands/settings.js";
import { addSetup } from "./commands/setup.js";
import { addStatus } from "./commands/status.js";
import { addTtl } from "./commands/ttl.js";
import { addVerify } from "./commands/verify.js";
import { examples } from "./options.js";

const GROUPS: Record<string, ((program: Command) => void)[]> = {
  "Run the service:": [addServices],
  "Do it now:": [addCompact, addClean, addArchive, addMaintain],
  "Inspect:": [addStatus, addExplain, addHistory, addVerify, addDoctor, addSettings],
  "Control:": [addSetAndUnset, addTtl, addPauseAndResume, addRestore, addScopes, addAdopt, addSetup],
  "Register tables:": [addRegistries],
};

export function createProgram(): Command {
  const { version } = JSON.parse(readFileSync(packageFile("package.json"), "utf8")) as { version: string };
  const program = new Command("dredge")
    .description("Compaction and cleanup for LakeSoul and Hudi tables.")
    .version(version)
    .exitOverride()
    // A mistyped --flag=value may carry a password.
    .configureOutput({ outputError: (text, write) => write(text.replace(/(unknown option '[^=']*)=.*'/s, "$1'")) })
    .showHelpAfterError('Add "--help" for the flags and some examples.');
  for (const [heading, adders] of Object.entries(GROUPS)) {
    program.commandsGroup(heading);
    for (const add of adders) add(program);
  }
  return program
    .addHelpText("after", "\nThe database comes from LAKESOUL_HOME or LAKESOUL_PG_URL, as for LakeSoul itself.")
    .addHelpText(
      "after",
      "A TABLE is name, namespace.name or the table's path. Exit 0: done, 1: failed, 2: wrong usage.",
    )
    .addHelpText(
      "after",
      examples("dredge doctor", "dredge run", "dredge status", "dredge compact sales.orders --full"),
    );
}
