import type { Command } from "commander";
import { installHudi, installVortex, setFence } from "../../operations/setup.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { examples, reportCommand } from "../options.js";
import { perform } from "../perform.js";
import { render } from "../render.js";

function say(line: string): void {
  process.stderr.write(`${line}\n`);
}

function addSetupFence(setup: Command): void {
  reportCommand(
    setup,
    "fence",
    "add the triggers on LakeSoul's tables that keep writers safe, as the service does by default",
    "dredge setup fence",
    "dredge setup fence --remove",
  )
    .option("--remove", "take it away again; writers may go on meanwhile")
    .action((options: CommonOptions & { remove?: boolean }) =>
      perform(options, "writes", (session) => setFence(session, !options.remove)),
    );
}

function addHudiSetup(setup: Command): void {
  setup
    .command("hudi")
    .description("install a local Spark and a Hudi bundle for the current user; it needs Java and Python")
    .requiredOption("--hudi-version <release>", "the release that the table's writer runs, such as 0.15.0")
    .option("--s3", "also install Hadoop's S3 client (about 280 MB)")
    .option("--json", "print the report as JSON")
    .addHelpText("after", examples("dredge setup hudi --hudi-version 0.15.0 && dredge doctor"))
    .action(async (options: { hudiVersion: string; s3?: boolean; json?: boolean }) =>
      render(options, await installHudi({ release: options.hudiVersion, s3: options.s3 }, say)),
    );
}

export function addSetup(program: Command): void {
  const setup = program.command("setup").description("install optional parts");
  addSetupFence(setup);
  addHudiSetup(setup);
  setup
    .command("vortex")
    .description("install Vortex support for the current user; every worker needs it, and Python 3.11 or later")
    .option("--json", "print the report as JSON")
    .addHelpText("after", examples("dredge setup vortex && dredge doctor"))
    .action(async (options: { json?: boolean }) => render(options, await installVortex(say)));
}
