import type { Command } from "commander";
import { fail, type Finding, ok, warn } from "../../formats/finding.js";
import { checkHudi } from "../../formats/hudi/requests/doctor.js";
import { checkClients } from "../../formats/lakesoul/doctor/clients.js";
import { checkDatabase } from "../../formats/lakesoul/doctor/database.js";
import { checkTables } from "../../formats/lakesoul/doctor/tables.js";
import { readLake } from "../../lake/database/lake.js";
import { checkScopes } from "../../operations/check-scopes.js";
import { messageOf, UsageError } from "../../util/errors.js";
import { counted, formatSize } from "../../util/units.js";
import type { Session } from "../../workers/session.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { SCOPE_FLAGS } from "../../workers/settings/flags.js";
import { tablesNamed, withLake } from "../lake.js";
import { addFlags, reportCommand } from "../options.js";
import { columns, emit } from "../output.js";

async function examine(session: Session, findings: Finding[]): Promise<void> {
  findings.push(...(await checkDatabase(session)));
  const lake = await readLake(session.deps.postgres, "");
  findings.push(...(await checkScopes(session, lake)));
  const tables = (await tablesNamed(session, undefined)).filter(({ off, unwatched }) => !off && !unwatched);
  if (session.hasLakeSoul) findings.push(...(await checkClients(session, tables)));
  const { checkTemporal } = await import("../../workers/doctor/temporal.js");
  const hudi = await checkHudi(session);
  findings.push(...(await checkTemporal(session, [...tables, ...hudi.users])), ...hudi.findings);
  // It writes a file into each table, and on a copy those are the original's.
  if (session.hasLakeSoul && !lake.isCopy) findings.push(...(await checkTables(session, tables)));
  const { checkMachine } = await import("../../workers/doctor/machine.js");
  findings.push(
    ...(await checkMachine(
      session,
      [...tables, ...hudi.users].map(({ table }) => table.path),
    )),
  );
  const { slots, memoryBudget, warning } = session.capacity;
  findings.push(
    warning
      ? warn("memory", warning)
      : ok("memory", `A worker here runs ${counted(slots, "merge")} at once, within ${formatSize(memoryBudget)}.`),
  );
}

export function addDoctor(program: Command): void {
  const command = reportCommand(
    program,
    "doctor",
    "check the database, privileges, Temporal, pools and storage, and say how to mend each finding",
    "dredge doctor",
  );
  addFlags(command, SCOPE_FLAGS).action(async (options: CommonOptions) => {
    const findings: Finding[] = [];
    await withLake(options, "reads", (session) => examine(session, findings)).catch((error: unknown) => {
      if (error instanceof UsageError) throw error;
      findings.push(
        fail(
          "database",
          messageOf(error),
          findings.length ? 'Mend what is above, and run "dredge doctor" again.' : undefined,
        ),
      );
    });
    const healthy = findings.every(({ status }) => status !== "fail");
    const rows = findings.flatMap(({ check, status, detail, mend }) => [
      [status === "ok" ? status : status.toUpperCase(), check, detail],
      ...(mend ? [["", "", `→ ${mend}`]] : []),
    ]);
    emit(options, { ok: healthy, findings }, () => columns(rows), !healthy);
  });
}
