/** The entry of a merge process. It does the pool's jobs, one at a time, until it is killed. */
import { spawn } from "node:child_process";
import { writeFileSync } from "node:fs";
import { openStore } from "../../storage/index.js";
import type { Context, CoreLoan } from "../context.js";
import { inspect, merge } from "../operations.js";
import { formatOf } from "../source.js";
import { tuneCollector } from "./collector.js";
import { heldMemory, isBloated } from "./memory.js";
import { withoutOptimizer } from "./optimizer.js";
import { type FromChild, type MergeWork, packError, type ToChild, usualMemoryOf } from "./protocol.js";

const REPORT_EVERY_MS = 200;
const LIFELINE_FD = 4;

let context: Context;
let onGranted = (): void => {};
/** A merge and its check both ask. Loans are answered in order, and reservations go one at a time. */
const onLent: ((loan: CoreLoan | undefined) => void)[] = [];
let reserving = Promise.resolve();
let reserved = { memory: 0, scratch: 0 };
/** The most that any of its jobs was admitted for. A short job between two merges must not end the process. */
let usualMemory = 0;
let reportedAt = 0;
const recalls = new Map<number, () => void>();

tuneCollector();
// A service manager signals all of a service's processes at once. The pool decides when we end.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
process.on("disconnect", () => process.exit());
process.on("message", (message: ToChild) => {
  if (message.type === "work") void perform(message.work);
  else if (message.type === "granted") onGranted();
  else if (message.type === "lent") onLent.shift()!(message.loan === undefined ? undefined : takeLoan(message.loan));
  else if (message.type === "recall") recalls.get(message.loan)?.();
  else {
    guardAgainstOutliving(message.scratch);
    volunteerForOomKiller();
    context = {
      store: openStore(message.storage),
      scratch: message.scratch,
      passMemory: message.passMemory,
      scratchBudget: message.scratchBudget,
      announceWriting: () => send({ type: "writing" }),
      report: (progress) => {
        const isLast = progress && progress.rowsDone === progress.rowsTotal;
        if (!isLast && performance.now() - reportedAt < REPORT_EVERY_MS) return;
        reportedAt = performance.now();
        void send({ type: "progress", progress, memory: heldMemory() });
      },
      borrowCore: (borrower) =>
        new Promise((resolve) => {
          onLent.push(resolve);
          void send({ type: "borrow", borrower });
        }),
      reserve: (memory, scratch = 0) => (reserving = reserving.then(() => reserve(memory, scratch))),
    };
  }
});

async function reserve(memory: number, scratch: number): Promise<void> {
  if (memory <= reserved.memory && scratch <= reserved.scratch) return;
  reserved = { memory: Math.max(memory, reserved.memory), scratch: Math.max(scratch, reserved.scratch) };
  await new Promise<void>((resolve) => {
    onGranted = resolve;
    void send({ type: "reserve", ...reserved });
  });
}

function takeLoan(loan: number): CoreLoan {
  return {
    recalled: new Promise((resolve) => recalls.set(loan, resolve)),
    giveBack: () => {
      recalls.delete(loan);
      void send({ type: "giveBack", loan });
    },
  };
}

async function resultOf(work: MergeWork): Promise<unknown> {
  switch (work.kind) {
    case "prepare":
      await Promise.all([import("../../check/output.js"), import("../../check/full.js"), import("./checked-merge.js")]);
      return void (await (await import("../../check/hashes/duckdb.js")).DuckDB.start());
    case "merge":
      // The check's Python then starts beside the merge, and not after it.
      if (formatOf(work.request.output) === "vortex")
        (await import("../../check/vortex/reader.js")).VortexReader.shared();
      if (!work.request.preparesCheck) return merge(context, work.request);
      return (await import("./checked-merge.js")).mergeAndExpect(context, work.request);
    case "inspect":
      return inspect(context, work.paths);
    case "check":
      return (await import("../../check/output.js")).checkOutput(context, work.order);
    case "digest":
      return (await import("../../check/digest.js")).digest(context, work.table, work.inputs, work.reportsFiles);
  }
}

async function perform(work: MergeWork): Promise<void> {
  reserved = { memory: usualMemoryOf(work), scratch: 0 };
  usualMemory = Math.max(usualMemory, reserved.memory);
  try {
    const result = await withoutOptimizer(() => resultOf(work));
    await send({ type: "done", result, isBloated: isBloated(usualMemory) });
  } catch (error) {
    await send({ type: "failed", error: packError(error) });
  }
}

function send(message: FromChild): Promise<void> {
  return new Promise((resolve) => process.send!(message, (error: unknown) => (error ? process.exit() : resolve())));
}

/**
 * A busy or stuck event loop would never notice that the pool has died. So a shell waits on a pipe from the pool, and
 * when that closes, ends this process, removes its temporary files, and ends the rest of its group.
 */
function guardAgainstOutliving(scratch: string): void {
  const script = 'trap "" INT TERM HUP; read -r _; kill -9 "$1"; rm -rf -- "$2"; kill -9 0';
  spawn("/bin/sh", ["-c", script, "dredge-guard", String(process.pid), scratch], {
    stdio: [LIFELINE_FD, "ignore", "ignore"],
    // Without a shell, `disconnect` still ends a process that is not stuck.
  }).on("error", () => {});
}

/** When memory runs out, Linux should end one merge and not the service. */
function volunteerForOomKiller(): void {
  try {
    writeFileSync("/proc/self/oom_score_adj", "1000");
  } catch {
    // Not Linux.
  }
}
