import type { Command } from "commander";
import { setupVortex } from "../../lake/merge/vortex/setup.js";
import { addHudiSetup } from "./registry.js";
import { addSetupFence } from "./setup-fence.js";
import { examples } from "../options.js";
import { emit } from "../output.js";

export function addSetup(program: Command): void {
  const setup = program.command("setup").description("install optional parts");
  addSetupFence(setup);
  addHudiSetup(setup);
  setup
    .command("vortex")
    .description("install Vortex support for the current user; every worker needs it, and Python 3.11 or later")
    .option("--json", "print the report as JSON")
    .addHelpText("after", examples("dredge setup vortex && dredge doctor"))
    .action(async (options: { json?: boolean }) => {
      const python = await setupVortex((line) => process.stderr.write(`${line}\n`));
      emit(options, { python }, () => [
        `Vortex support is ready (${python}). Parked partitions are tried again within the hour, or now by "dredge compact".`,
      ]);
    });
}
