/** Runs the command that the process was given, and ends the process. */
import { CommanderError } from "commander";
import { errorCodeOf, messageOf, UsageError } from "../util/errors.js";
import { printable } from "../workers/log.js";
import { settingFlagsAsConf } from "../workers/settings/flags.js";
import { createProgram } from "./program.js";

const args = settingFlagsAsConf(process.argv.slice(2));

function fail(error: unknown): number {
  // Commander has already said what was wrong, or shown the help.
  if (error instanceof CommanderError) return error.exitCode && 2;
  const wantsStack = args.some((arg, index) => `${arg}=${args[index + 1]}`.startsWith("--log-level=debug"));
  process.stderr.write(`dredge: ${printable((wantsStack && (error as Error).stack) || messageOf(error))}\n`);
  if (args.includes("--json"))
    process.stdout.write(`${JSON.stringify({ error: messageOf(error), code: errorCodeOf(error) })}\n`);
  return error instanceof UsageError ? 2 : 1;
}

// A reader such as `head` may leave early.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => undefined);
try {
  await createProgram().parseAsync(args, { from: "user" });
} catch (error) {
  process.exitCode = fail(error);
}
// Temporal's connections would keep the process alive, so leave as soon as the output has been taken.
await Promise.all(
  [process.stdout, process.stderr].map((stream) => new Promise((flushed) => stream.write("", flushed))),
);
process.exit();
