/** Helpers are processes, since the zstd binding has one context for all threads. They join our process group. */
import { forkProgram } from "../../process/programs.js";
import type { FromHelper, ToHelper } from "./messages.js";

export interface HelperHandle {
  send(message: ToHelper): void;
  kill(): void;
  ended: Promise<void>;
}

export type StartHelper = (folder: string, onMessage: (message: FromHelper) => void) => HelperHandle;

export const startHelperProcess: StartHelper = (folder, onMessage) => {
  const child = forkProgram("dist/lake/merge/parquet/spread/helper-main.cjs", [folder], {
    // It talks to no store, so it needs no credentials, nor the certificates whose loading would double its start.
    env: { LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH },
    serialization: "advanced",
    stdio: ["ignore", "ignore", "ignore", "ipc"],
  });
  child.on("message", onMessage);
  return {
    // A message that cannot be sent means that the process has ended.
    send: (message) => void (child.connected && child.send(message, () => {})),
    kill: () => void child.kill("SIGKILL"),
    ended: new Promise((resolve) => child.on("exit", () => resolve()).on("error", () => resolve())),
  };
};
