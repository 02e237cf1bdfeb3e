/** Makes up for what a locked-down machine lacks. It does so in the environment, which libraries and child processes read. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { constants } from "node:os";
import { passwdEntry } from "../util/user.js";

/** Debian's home for users who have none. */
const NO_HOME = "/nonexistent";
/** Without it, V8 reserves 10 GB of addresses for each WebAssembly memory. Node has it from 20.15. */
export const SMALL_WASM = "--disable-wasm-trap-handler";
/** Tells a Dredge that its parent only stands in for it. */
const RESTARTED = "DREDGE_RESTARTED";

/** It does not return where Dredge has to start again. */
export async function adaptToMachine(): Promise<void> {
  const { env } = process;
  // Node's homedir(), which the AWS SDK calls too, throws for a uid with neither HOME nor a passwd entry.
  env.HOME ||= passwdEntry()?.homedir || NO_HOME;
  if (env[RESTARTED]) {
    delete env[RESTARTED];
    process.on("disconnect", () => process.kill(process.pid, "SIGKILL")).channel?.unref();
  }
  if (addressLimit() === undefined || env.NODE_OPTIONS?.includes(SMALL_WASM)) return;
  if (process.allowedNodeEnvironmentFlags.has(SMALL_WASM)) await restartWith(SMALL_WASM);
}

/** In bytes, as `ulimit -v` sets it. Only Linux enforces one. */
export function addressLimit(): number | undefined {
  const limits = existsSync("/proc/self/limits") ? readFileSync("/proc/self/limits", "utf8") : "";
  return Number(/^Max address space\s+(\d+)/m.exec(limits)?.[1]) || undefined;
}

/** Node takes such an option only as it starts. The child has a group of its own, so that it hears each signal once. */
async function restartWith(option: string): Promise<never> {
  const env = { ...process.env, NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ""} ${option}`.trim(), [RESTARTED]: "1" };
  const child = spawn(process.execPath, [...process.execArgv, ...process.argv.slice(1)], {
    env,
    detached: true,
    stdio: ["inherit", "inherit", "inherit", "ipc"],
  });
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.on(name, () => child.kill(name));
  const [code, signal] = (await once(child, "exit")) as [number | null, NodeJS.Signals];
  process.exit(code ?? 128 + constants.signals[signal]);
}
