import { spawn } from "node:child_process";
import { type AddressInfo, createServer, type Server } from "node:net";
import { setTimeout as delay } from "node:timers/promises";

export const LOOPBACK = "127.0.0.1";

export interface SupervisedOptions {
  env: NodeJS.ProcessEnv;
  cwd?: string;
  uid?: number;
  gid?: number;
  /** What the server is sent when this process dies without stopping it. */
  orphanSignal?: "KILL" | "QUIT";
}

/** A server that lives no longer than this process, and that the terminal's Ctrl-C does not reach. */
export interface Supervised {
  pid: number;
  /** Resolves when the server has gone, for whatever reason. */
  exited: Promise<void>;
  /** The start and the end of what it has printed. */
  output(): string;
  /** Waits for the condition. If the server exits or time runs out first, stops it and throws with its output. */
  ready(condition: () => boolean | Promise<boolean>): Promise<void>;
  stop(signal?: NodeJS.Signals): Promise<void>;
}

/**
 * The shell becomes the server, after leaving a watcher on our pipe. The kernel closes that pipe however we die, and
 * the watcher then signals its own process group, whose id cannot have been reused while the watcher is in it.
 */
const SUPERVISOR = `signal=$1; shift; exec 3<&0
(read -r _ <&3; kill -s "$signal" 0) >/dev/null 2>&1 &
exec "$@" </dev/null 3<&-`;
/** Of each end: a crash says its cause first, and a log says its news last. */
const KEPT_OUTPUT = 2_000;
const START_TIMEOUT_MS = 90_000;
const POLL_MS = 40;
const START_TRIES = 4;

export function startSupervised(command: string, args: readonly string[], options: SupervisedOptions): Supervised {
  const { orphanSignal = "KILL", ...spawnOptions } = options;
  const child = spawn("/bin/sh", ["-c", SUPERVISOR, "sh", orphanSignal, command, ...args], {
    ...spawnOptions,
    detached: true,
  });
  let output = "";
  let running = true;
  const keep = (text: string): void => {
    output += text;
    if (output.length > 3 * KEPT_OUTPUT) output = `${output.slice(0, KEPT_OUTPUT)}\n…\n${output.slice(-KEPT_OUTPUT)}`;
  };
  child.stdout.setEncoding("utf8").on("data", keep);
  child.stderr.setEncoding("utf8").on("data", keep);
  child.on("error", (error) => keep(error.message));
  const exited = new Promise<void>((resolve) => {
    child.on("close", () => {
      running = false;
      resolve();
    });
  });
  const stop = (signal: NodeJS.Signals = "SIGKILL"): Promise<void> => {
    child.kill(signal);
    return exited;
  };
  const ready = async (condition: () => boolean | Promise<boolean>): Promise<void> => {
    const deadline = Date.now() + START_TIMEOUT_MS;
    while (running && Date.now() < deadline) {
      if ((await condition()) && running) return;
      await delay(POLL_MS);
    }
    const what = running ? `was not ready in ${START_TIMEOUT_MS / 1000} s` : "stopped as it started";
    await stop();
    throw new Error(`${command} ${what}: ${output.trim() || "it printed nothing."}`);
  };
  return { pid: child.pid ?? -1, exited, output: () => output, ready, stop };
}

/** One free loopback port for each entry, all different: the entry itself if that is free, else any. 0 asks for any. */
export async function freePorts<const T extends readonly number[]>(preferred: T): Promise<{ [K in keyof T]: number }> {
  const held: Server[] = [];
  try {
    for (const port of preferred) held.push(await listenOn(port).catch(() => listenOn(0)));
    return held.map((server) => (server.address() as AddressInfo).port) as { [K in keyof T]: number };
  } finally {
    await Promise.all(held.map((server) => new Promise((resolve) => server.close(resolve))));
  }
}

function listenOn(port: number): Promise<Server> {
  return new Promise((resolve, reject) => {
    const server = createServer((socket) => socket.destroy());
    server.on("error", reject).listen(port, LOOPBACK, () => resolve(server));
  });
}

/** Another process can take a free port before the server binds it. Then `start` is called again, to pick anew. */
export async function retryingTakenPorts<T>(start: () => Promise<T>): Promise<T> {
  for (let tries = 1; ; tries++) {
    try {
      return await start();
    } catch (error) {
      if (tries === START_TRIES || !/already in use/i.test(String(error))) throw error;
    }
  }
}
