import type { Command } from "commander";
import { changeTtl } from "../../operations/settings.js";
import { UsageError } from "../../util/errors.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { reportCommand } from "../options.js";
import { perform } from "../perform.js";

interface Options<Value> extends CommonOptions {
  partition?: Value;
  compaction?: Value;
}

export function addTtl(program: Command): void {
  const ttl = program.command("ttl").description("set or cancel a table's partition.ttl and compaction.ttl");
  reportCommand(
    ttl,
    "set <table>",
    "set one or both; no other property changes",
    "dredge ttl set orders --partition 365 --compaction 7",
  )
    .option("--partition <days>", "remove a partition whose newest write is this old")
    .option("--compaction <days>", "keep old versions readable for this long")
    .action((name: string, options: Options<string>) => {
      const { partition, compaction } = options;
      if (partition === undefined && compaction === undefined)
        throw new UsageError("Give --partition DAYS, --compaction DAYS, or both.");
      return perform(options, "writes", (session) => changeTtl(session, name, { partition, compaction }));
    });
  reportCommand(ttl, "cancel <table>", "remove one, or with no flag both", "dredge ttl cancel orders --partition")
    .option("--partition", "partitions no longer expire")
    .option("--compaction", "the service's retention period applies again")
    .action((name: string, options: Options<boolean>) => {
      const isBoth = !options.partition && !options.compaction;
      const cancelled = (isChosen?: boolean): null | undefined => (isChosen || isBoth ? null : undefined);
      const change = { partition: cancelled(options.partition), compaction: cancelled(options.compaction) };
      return perform(options, "writes", (session) => changeTtl(session, name, change));
    });
}
