import type { Command } from "commander";
import { hasFence, installFence, removeFence } from "../../formats/lakesoul/catalog/fence.js";
import { WITHOUT_THE_FENCE } from "../../policy/contention.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { withLake } from "../lake.js";
import { reportCommand } from "../options.js";
import { emit } from "../output.js";

const INSTALLED =
  "The fence is installed. A writer whom a compaction overtakes now keeps its commit, and Dredge takes no table lock to compact.";
const REMOVED = `The fence is removed, and the service will not install it again. ${WITHOUT_THE_FENCE}`;

export function addSetupFence(setup: Command): void {
  reportCommand(
    setup,
    "fence",
    "add the triggers on LakeSoul's tables that keep writers safe, as the service does by default",
    "dredge setup fence",
    "dredge setup fence --remove",
  )
    .option("--remove", "take it away again; writers may go on meanwhile")
    .action((options: CommonOptions & { remove?: boolean }) =>
      withLake(options, "writes", async ({ deps: { postgres } }) => {
        await (options.remove ? removeFence(postgres) : installFence(postgres));
        const fence = await hasFence(postgres);
        emit(options, { fence }, () => [fence ? INSTALLED : REMOVED]);
      }),
    );
}
