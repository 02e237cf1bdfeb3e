import type { Command } from "commander";
import { tendHudi } from "../../formats/hudi/requests/run.js";
import { dropOldHistory } from "../../formats/lakesoul/catalog/timeline.js";
import { archiveTable, type TableArchive } from "../../formats/lakesoul/requests/clean.js";
import { counted } from "../../util/units.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { tablesNamed, withLake } from "../lake.js";
import { reportCommand } from "../options.js";
import { complain, emit } from "../output.js";

export function addArchive(program: Command): void {
  reportCommand(
    program,
    "archive [table]",
    "pack the oldest expired versions of every timeline that is over its maximum",
    "dredge archive",
    "dredge archive orders --conf dredge.archive.max.commits=100 --conf dredge.archive.min.commits=50",
  ).action((name: string | undefined, options: CommonOptions) =>
    withLake(options, "writes", async (session) => {
      const hudi = await tendHudi("archive", session, name, options);
      const tables: TableArchive[] = [];
      for (const context of hudi.isAll ? [] : await tablesNamed(session, name))
        tables.push(await archiveTable(session, context));
      await dropOldHistory(session.deps.postgres);
      const failed = complain([
        ...tables.map(({ table, problem }) => problem && `${table}: ${problem}`),
        ...hudi.faults,
      ]);
      emit(
        options,
        { tables: [...tables, ...hudi.tables] },
        () =>
          tables
            .map(({ table, archived }) => `${table}: packed ${counted(archived, "expired version")}`)
            .concat(hudi.lines),
        failed,
      );
    }),
  );
}
