/** The pool's handle on one merge process, which does one job at a time. */
import type { ChildProcess } from "node:child_process";
import type { Socket } from "node:net";
import type { StorageSettings } from "../../storage/store.js";
import type { Progress } from "../merger.js";
import type { Ticket } from "./admission.js";
import { forkProgram } from "./programs.js";
import { type FromChild, type MergeWork, type PackedError, type ToChild, unpackError } from "./protocol.js";
import { newScratchPath, removeScratch } from "./scratch.js";

export interface Supervision {
  ticket: Ticket;
  signal: AbortSignal;
  stallTimeoutMs: number;
  onProgress?: (progress: Progress) => void;
  onWriting: () => void;
}

const KEPT_STDERR = 2000;
const BEFORE_ANY_WORK: PackedError["kind"][] = ["partialColumns", "oldTypes"];

export class MergeProcess {
  /** Resolves once the process is gone, its messages are read and its temporary files are removed. */
  readonly ended: Promise<void>;
  usable = true;
  private readonly child: ChildProcess;
  private stderr = "";
  private death = "";

  constructor(storage: StorageSettings, passMemory: number, scratchBudget: number) {
    const scratch = newScratchPath();
    // In a process group of its own, which the terminal's Ctrl-C does not reach and which can be killed as one.
    // The last pipe is never written to: it closes when we die, and `main.ts` keeps a guard on it.
    this.child = forkProgram("dist/lake/merge/process/main.cjs", [], {
      detached: true,
      // The check's queries each hold one of Node's four threads for files.
      env: { ...process.env, UV_THREADPOOL_SIZE: "8" },
      // It keeps lists that many files share as one.
      serialization: "advanced",
      stdio: ["ignore", "ignore", "pipe", "ipc", "pipe"],
    });
    this.child.stderr?.on("data", (text) => {
      this.stderr = (this.stderr + String(text)).slice(-KEPT_STDERR);
    });
    this.child.stdio[4]?.on("error", () => {});
    this.child.on("exit", (code, signal) => {
      this.death ||= signal ? `was killed by ${signal}` : `exited with code ${code}`;
      this.kill();
    });
    this.ended = new Promise<void>((resolve) => {
      this.child.on("close", resolve);
      this.child.on("error", (error) => {
        this.death ||= `failed: ${error.message}`;
        this.kill();
        if (this.child.pid === undefined) resolve();
      });
    }).then(() => removeScratch(scratch));
    this.send({ type: "settings", storage, scratch, passMemory, scratchBudget });
  }

  /** When this rejects, the process has stopped writing. */
  async run(work: MergeWork, { ticket, signal, stallTimeoutMs, onProgress, onWriting }: Supervision): Promise<unknown> {
    let stop: { reason: unknown } | undefined;
    const stopFor = (reason: unknown): void => {
      stop ??= { reason };
      this.kill();
    };
    const onAbort = (): void => stopFor(signal.reason);
    let waitsForMemory = false;
    const watchdog = setTimeout(() => {
      if (!waitsForMemory) stopFor(new Error(`The merge process made no progress for ${stallTimeoutMs / 1000} s.`));
    }, stallTimeoutMs);

    let settle: (outcome?: FromChild) => void = () => {};
    const onMessage = (message: FromChild): void => {
      watchdog.refresh();
      if (message.type === "writing") return onWriting();
      if (stop) return;
      if (message.type === "reserve") {
        waitsForMemory = true;
        void ticket.grow(message.memory, message.scratch).then(() => {
          waitsForMemory = false;
          watchdog.refresh();
          this.send({ type: "granted" });
        });
      } else if (message.type === "borrow") {
        const recall = (loan: number): void => this.send({ type: "recall", loan });
        this.send({ type: "lent", loan: ticket.borrow(recall, message.borrower) });
      } else if (message.type === "giveBack") {
        ticket.giveBack(message.loan);
      } else if (message.type === "progress") {
        ticket.observe(message.memory);
        try {
          if (message.progress) onProgress?.(message.progress);
        } catch (error) {
          stopFor(error);
        }
      } else {
        settle(message);
      }
    };
    const onGone = (): void => settle();

    this.keepAlive(true);
    this.stderr = "";
    this.child.on("message", onMessage).on("close", onGone);
    signal.addEventListener("abort", onAbort);
    try {
      const outcome = await new Promise<FromChild | undefined>((resolve) => {
        settle = resolve;
        if (this.child.pid === undefined) void this.ended.then(onGone);
        this.send({ type: "work", work });
      });
      if (outcome?.type === "done") {
        if (outcome.isBloated) await this.stop();
        return outcome.result;
      }
      // A job that failed may have left reads or writes in flight, which must not outlast it.
      if (outcome?.type !== "failed" || !BEFORE_ANY_WORK.includes(outcome.error.kind)) await this.stop();
      if (outcome?.type === "failed") throw unpackError(outcome.error);
      throw stop ? stop.reason : this.crash();
    } finally {
      clearTimeout(watchdog);
      signal.removeEventListener("abort", onAbort);
      this.child.off("message", onMessage).off("close", onGone);
      if (this.usable) this.keepAlive(false);
    }
  }

  stop(): Promise<void> {
    this.keepAlive(true);
    this.kill();
    return this.ended;
  }

  /** Once only, since the group's id may be given to another process afterwards. */
  private kill(): void {
    if (!this.usable) return;
    this.usable = false;
    try {
      if (this.child.pid !== undefined) process.kill(-this.child.pid, "SIGKILL");
    } catch {
      // The whole group is gone already.
    }
  }

  private crash(): Error {
    const starved = this.death.endsWith("SIGKILL") || /out of memory/i.test(this.stderr);
    const hint = starved ? " It may have run out of memory: give Dredge more, or lower --threadpool.size." : "";
    return new Error(`The merge process ${this.death}.${hint}\n${this.stderr}`.trim());
  }

  /** A message that cannot be sent means that the process died, which `run` notices. */
  private send(message: ToChild): void {
    if (this.child.connected) this.child.send(message, () => {});
  }

  /** An idle process does not keep ours running. */
  private keepAlive(busy: boolean): void {
    const pipes = [this.child.stderr, this.child.stdio[4]] as (Socket | null | undefined)[];
    for (const handle of [this.child, this.child.channel, ...pipes]) handle?.[busy ? "ref" : "unref"]();
  }
}
