/** Starts the programs that dev/bundle.js has built: merge processes and their helpers. */
import { type ChildProcess, fork, type ForkOptions } from "node:child_process";
import { packageFile } from "../../../util/package-file.js";

export function forkProgram(program: string, args: string[], options: ForkOptions): ChildProcess {
  return fork(packageFile(program), args, { ...options, execArgv: [] });
}
