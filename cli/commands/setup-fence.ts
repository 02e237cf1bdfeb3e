import type { Command } from "commander";
import { hasFence, installFence, removeFence } from "../../lake/catalog/fence.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { withLake } from "../lake.js";
import { reportCommand } from "../options.js";
import { emit } from "../output.js";

const INSTALLED =
  "The fence is installed. Dredge takes no table lock now, a writer behind a standby keeps its commit, and a late DELETE fails aloud.";
const REMOVED = "The fence is removed. Dredge commits through its guard again.";

export function addSetupFence(setup: Command): void {
  reportCommand(
    setup,
    "fence",
    "add a trigger to LakeSoul's partition_info that keeps writers safe without a table lock",
    "dredge setup fence",
    "dredge setup fence --remove",
  )
    .option("--remove", "take it away again; writers may go on meanwhile")
    .action((options: CommonOptions & { remove?: boolean }) =>
      withLake(options, "writes", async ({ parts: { pool } }) => {
        await (options.remove ? removeFence(pool) : installFence(pool));
        const fence = await hasFence(pool);
        emit(options, { fence }, () => [fence ? INSTALLED : REMOVED]);
      }),
    );
}
