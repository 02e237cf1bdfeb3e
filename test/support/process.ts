import { spawn } from "node:child_process";

export interface Outcome {
  /** Null if a signal ended it. */
  code: number | null;
  signal: NodeJS.Signals | null;
  stdout: string;
  stderr: string;
}

export interface Running {
  pid: number;
  /** Both streams so far, as they came. */
  output(): string;
  /** Sends the signal, SIGTERM by default, and waits for the end. */
  stop(signal?: NodeJS.Signals): Promise<Outcome>;
  /** As a terminal does it: SIGINT to the whole process group. */
  pressCtrlC(): Promise<Outcome>;
  exited: Promise<Outcome>;
}

/** Starts a program in a process group of its own, as a shell would. */
export function startProcess(command: string, args: readonly string[], how: { cwd?: string; env?: NodeJS.ProcessEnv }) {
  const child = spawn(command, args, { ...how, stdio: ["ignore", "pipe", "pipe"], detached: true });
  const printed = { stdout: "", stderr: "" };
  let both = "";
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (text: string) => {
      printed[name] += text;
      both += text;
    });
  }
  const exited = new Promise<Outcome>((resolve, reject) => {
    child.on("error", reject).on("close", (code, signal) => resolve({ code, signal, ...printed }));
  });
  const running: Running = {
    pid: child.pid!,
    output: () => both,
    stop(signal = "SIGTERM") {
      child.kill(signal);
      return exited;
    },
    pressCtrlC() {
      process.kill(-child.pid!, "SIGINT");
      return exited;
    },
    exited,
  };
  return running;
}

/** A process that has exited but that nobody has reaped counts as gone. */
export async function isAlive(pid: number) {
  const { stdout } = await startProcess("ps", ["-o", "stat=", "-p", String(pid)], {}).exited;
  return /^\s*[^Z\s]/.test(stdout);
}
