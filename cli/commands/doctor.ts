import type { Command } from "commander";
import { doctor, reportFailure } from "../../operations/doctor.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { SCOPE_FLAGS } from "../../workers/settings/flags.js";
import { addFlags, reportCommand } from "../options.js";
import { perform } from "../perform.js";
import { render } from "../render.js";

export function addDoctor(program: Command): void {
  const command = reportCommand(
    program,
    "doctor",
    "check the database, privileges, Temporal, pools and storage, and say how to fix each finding",
    "dredge doctor",
  );
  addFlags(command, SCOPE_FLAGS).action(async (options: CommonOptions) => {
    // Only this command pays for loading Temporal's client.
    const { checkProcess } = await import("../../workers/doctor/index.js");
    await perform(options, "reads", (session) => doctor(session, (tables) => checkProcess(session, tables))).catch(
      (error: unknown) => render(options, reportFailure(error)),
    );
  });
}
