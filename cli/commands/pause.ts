/** `pause` and `resume`. A pause is kept in PostgreSQL, so it needs no Temporal and outlasts restarts. */
import type { Command } from "commander";
import { pauseIfHudi } from "../../formats/hudi/requests/pause.js";
import { requestInspection } from "../../formats/lakesoul/catalog/changes.js";
import { isPaused, pause, type PauseScope, resume } from "../../lake/database/pauses.js";
import { PermanentError, UsageError } from "../../util/errors.js";
import type { Session } from "../../workers/session.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { partitionsNamed, tableNamed, withLake } from "../lake.js";
import { PARTITION_OPTION, reportCommand } from "../options.js";
import { emit, placeOf } from "../output.js";

interface Options extends CommonOptions {
  partition?: string;
  all?: boolean;
}

async function setPaused(session: Session, name: string | undefined, options: Options, paused: boolean): Promise<void> {
  if (await pauseIfHudi(session, name, options, paused)) return;
  const { postgres } = session.deps;
  const { partition } = options;
  const context = name === undefined ? undefined : await tableNamed(session, name);
  const scope: PauseScope = { tableId: context?.table.id, partition };
  const place = context ? placeOf(context.label, partition ?? "-5") : "the whole lake";
  // A pause can outlive its partition, and must still be liftable then.
  if (context && partition !== undefined && (paused || !partition || !(await isPaused(postgres, scope))))
    await partitionsNamed(session, context, partition, true);

  const changed = paused ? await pause(postgres, scope) : await resume(postgres, scope);
  if (!paused && (await isPaused(postgres, scope))) {
    const wider = (await isPaused(postgres, {}))
      ? 'The whole lake is paused: run "dredge resume".'
      : "Its table is paused: resume it without --partition.";
    throw new PermanentError(`${place} stays paused. ${wider}`);
  }
  await requestInspection(postgres, scope.tableId);
  const text = paused
    ? `Paused ${place}. Nothing there is compacted or deleted until "dredge resume".`
    : changed
      ? `Resumed ${place}.`
      : `Nothing was paused in ${place}.`;
  emit(options, { table: context?.label, partition, paused }, () => [text]);
}

export function addPauseAndResume(program: Command): void {
  for (const [verb, description] of [
    ["pause", "stop compacting and deleting in a partition, a table, or with no table everywhere"],
    ["resume", "lift the pauses in a partition, a table or everywhere, and retry what is parked there"],
  ] as const) {
    reportCommand(
      program,
      `${verb} [table]`,
      description,
      `dredge ${verb}`,
      `dredge ${verb} orders --partition day=2026-01-31`,
    )
      .option(...PARTITION_OPTION)
      .option("--all", "everywhere: the same as naming no table")
      .action((name: string | undefined, options: Options) => {
        if (name === undefined && options.partition !== undefined) throw new UsageError("--partition needs a table.");
        if (name !== undefined && options.all) throw new UsageError("Give a table or --all, not both.");
        return withLake(options, "writes", (session) => setPaused(session, name, options, verb === "pause"));
      });
  }
}
