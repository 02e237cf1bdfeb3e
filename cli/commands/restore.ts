import type { Command } from "commander";
import { requestInspection } from "../../formats/lakesoul/catalog/changes.js";
import { restorePartition } from "../../formats/lakesoul/cleanup/restore.js";
import { inspectPartition } from "../../formats/lakesoul/discovery/inspect.js";
import { UsageError } from "../../util/errors.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { tableNamed, withLake } from "../lake.js";
import { reportCommand } from "../options.js";
import { emit, placeOf } from "../output.js";

export function addRestore(program: Command): void {
  reportCommand(
    program,
    "restore <table>",
    "bring back a partition that partition.ttl has expired, while its files are still there",
    "dredge restore orders --partition day=2026-01-31",
  )
    .option("--partition <desc>", "the partition; not needed for a table without range columns")
    .action((name: string, options: CommonOptions & { partition?: string }) =>
      withLake(options, "writes", async (session) => {
        const context = await tableNamed(session, name);
        const { label, table } = context;
        const partition = options.partition ?? (table.rangeColumns.length ? undefined : "-5");
        if (partition === undefined)
          throw new UsageError(
            `Say which partition with --partition. "dredge history ${label}" lists those that expired.`,
          );
        const version = await restorePartition(
          session.deps,
          context,
          await inspectPartition(session.deps.postgres, context, partition),
        );
        await requestInspection(session.deps.postgres, table.id);
        emit(options, { table: label, partition, version }, () => [
          `Restored ${placeOf(label, partition)} as version ${version}. Its partition.ttl counts from now.`,
        ]);
      }),
    );
}
