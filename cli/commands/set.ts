import type { Command } from "commander";
import { changeSettings } from "../../operations/settings.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { parsePair, reportCommand } from "../options.js";
import { perform } from "../perform.js";

export function addSetAndUnset(program: Command): void {
  reportCommand(
    program,
    "set <table> <key=value...>",
    "keep settings for a table in Dredge, where they beat its properties and no writer can wipe them",
    "dredge set orders dredge.pool=large compaction.ttl=7",
    "dredge set sales.totals dredge.enabled=false",
  ).action((name: string, pairs: string[], options: CommonOptions) =>
    perform(options, "writes", (session) => changeSettings(session, name, { set: pairs.map(parsePair), unset: [] })),
  );
  reportCommand(
    program,
    "unset <table> <keys...>",
    "forget such settings, so that the table's properties count again",
    "dredge unset orders dredge.pool",
  ).action((name: string, keys: string[], options: CommonOptions) =>
    perform(options, "writes", (session) => changeSettings(session, name, { set: [], unset: keys })),
  );
}
