/** Opens the lake for one command. */
import type { Report } from "../util/report.js";
import { createLog } from "../workers/log.js";
import type { ProcessSession } from "../workers/process-session.js";
import { openSession, type SessionOptions } from "../workers/session.js";
import { type CommonOptions, configure } from "../workers/settings/configuration.js";
import { withProgress } from "./progress.js";
import { complain, render } from "./render.js";

type Options = CommonOptions & Pick<SessionOptions, "mayBeEmpty">;
type Access = "reads" | "writes";

export async function withSession(
  options: Options,
  access: Access,
  work: (session: ProcessSession) => Promise<void>,
): Promise<void> {
  const configuration = configure(options, process.env, false);
  complain(configuration.notices);
  // A command's report says what went wrong, so its log would only say it twice.
  const log = createLog({ logFormat: "text", ...options }).child({}, { level: options.logLevel ?? "silent" });
  const session = await openSession(configuration, {
    role: "cli",
    writes: access === "writes",
    mayBeEmpty: options.mayBeEmpty,
    track: withProgress,
    log,
  });
  try {
    await work(session);
  } finally {
    await session.deps.merger.close();
  }
}

/** Runs one operation, and prints its report. */
export function perform(
  options: Options,
  access: Access,
  operation: (session: ProcessSession) => Promise<Report>,
): Promise<void> {
  return withSession(options, access, async (session) => render(options, await operation(session)));
}
