/** Runs merges in long-lived child processes, so that a crash, a hang or a lack of memory fails one job only. */
import { setMaxListeners } from "node:events";
import {
  type Checked,
  type Checker,
  type CheckOrder,
  type Digest,
  type DigestOptions,
  unchecked,
  WrongOutput,
} from "../check/checker.js";
import { folderOf } from "../paths.js";
import { openStore } from "../storage/index.js";
import type { StorageSettings } from "../storage/store.js";
import { MAX_PASS_MEMORY, MERGE_MEMORY } from "./limits.js";
import type { FileFacts, JobOptions, Merger, MergeRequest, MergeResult, TableShape } from "./merger.js";
import { Admission } from "./process/admission.js";
import { MergeProcess } from "./process/merge-process.js";
import { type MergeWork, usualMemoryOf } from "./process/protocol.js";

export { MERGE_MEMORY };

export interface MergerSettings {
  storage: StorageSettings;
  /** Jobs at once. */
  slots: number;
  /** Bytes for all jobs together. A job that needs more than this runs alone. */
  memoryBudget: number;
  /** The same for their temporary files. */
  scratchBudget?: number;
  /** A job that shows no progress for this long is killed. */
  stallTimeoutMs?: number;
  /** A process that has had no job for this long ends. */
  idleTimeoutMs?: number;
}

/** Longer than the S3 client takes to give up on one request and its retries. */
const STALL_TIMEOUT_MS = 10 * 60_000;
/** Starting a process costs a few tenths of a second, so keeping all of them for longer gains nothing. */
const IDLE_TIMEOUT_MS = 30_000;

/** After a large merge or a failure has ended a process. Not at once, or one that cannot start would spin. */
const REPLACE_AFTER_MS = 5000;

export function createMerger(settings: MergerSettings): Merger & Checker {
  return new Pool(settings);
}

class Pool implements Merger, Checker {
  private readonly admission: Admission;
  private readonly idle: { child: MergeProcess; timer: NodeJS.Timeout }[] = [];
  /** Jobs and processes that `close` waits for. */
  private readonly pending = new Set<Promise<unknown>>();
  private readonly closing = new AbortController();
  private staysReady = false;

  constructor(private readonly settings: MergerSettings) {
    this.admission = new Admission(Math.max(1, settings.slots), settings.memoryBudget, settings.scratchBudget);
    setMaxListeners(0, this.closing.signal);
  }

  merge(request: MergeRequest, options?: JobOptions): Promise<MergeResult> {
    return this.track(this.run({ kind: "merge", request }, options));
  }

  inspect(paths: string[], options?: JobOptions): Promise<FileFacts[]> {
    return paths.length ? this.track(this.run({ kind: "inspect", paths }, options)) : Promise.resolve([]);
  }

  async check(order: CheckOrder, options?: JobOptions): Promise<Checked> {
    const { request, depth } = order;
    try {
      return await this.track(this.run<Checked>({ kind: "check", order }, options));
    } catch (error) {
      // The merge passes some damage of an input on as it is, and a sample has not read the inputs.
      if (error instanceof WrongOutput && depth === "sample") {
        await this.digest(request.table, request.inputs, options).catch((cause) =>
          Promise.reject(unchecked(request, cause)),
        );
      }
      throw error;
    }
  }

  digest(table: TableShape, inputs: string[], options?: DigestOptions): Promise<Digest> {
    const reportsFiles = options?.reportsFiles ?? false;
    return this.track(this.run({ kind: "digest", table, inputs, reportsFiles }, options));
  }

  keepReady(): void {
    this.staysReady = true;
    this.track(this.run({ kind: "prepare" })).catch(() => {});
  }

  async close(): Promise<void> {
    this.closing.abort(new Error("The merge was stopped, since Dredge is shutting down."));
    do {
      for (const { child } of [...this.idle]) this.retire(child);
      await Promise.allSettled(this.pending);
    } while (this.pending.size || this.idle.length);
  }

  private async run<T>(work: MergeWork, { signal, onProgress }: JobOptions = {}): Promise<T> {
    // Not AbortSignal.any, which in Node 20 holds on to every job for as long as the pool's signal lives.
    const job = new AbortController();
    const sources = signal ? [signal, this.closing.signal] : [this.closing.signal];
    const forward = (): void => job.abort(sources.find((source) => source.aborted)?.reason);
    for (const source of sources) source.addEventListener("abort", forward);
    if (sources.some((source) => source.aborted)) forward();

    let wrote = false;
    try {
      const ticket = await this.admission.enter(usualMemoryOf(work), job.signal);
      let child: MergeProcess | undefined;
      try {
        job.signal.throwIfAborted();
        child = this.takeProcess();
        return (await child.run(work, {
          ticket,
          onProgress,
          signal: job.signal,
          stallTimeoutMs: this.settings.stallTimeoutMs ?? STALL_TIMEOUT_MS,
          onWriting: () => {
            wrote = true;
          },
        })) as T;
      } finally {
        if (child) this.putBack(child);
        ticket.release();
      }
    } catch (error) {
      if (wrote && work.kind === "merge") await this.removeOutput(work.request.output);
      throw error;
    } finally {
      for (const source of sources) source.removeEventListener("abort", forward);
    }
  }

  /** The one that worked last, so that the others can run out their idle time. */
  private takeProcess(): MergeProcess {
    for (let entry = this.idle.pop(); entry; entry = this.idle.pop()) {
      clearTimeout(entry.timer);
      if (entry.child.usable) return entry.child;
    }
    const { storage, memoryBudget, scratchBudget = Number.MAX_SAFE_INTEGER } = this.settings;
    return new MergeProcess(storage, Math.max(MERGE_MEMORY, Math.min(memoryBudget, MAX_PASS_MEMORY)), scratchBudget);
  }

  private putBack(child: MergeProcess): void {
    if (!child.usable) {
      this.retire(child);
      if (this.staysReady) setTimeout(() => this.replaceLast(), REPLACE_AFTER_MS).unref();
      return;
    }
    const retireUnlessLast = (): void => {
      if (this.staysReady && this.idle.length === 1) timer.refresh();
      else this.retire(child);
    };
    const timer = setTimeout(retireUnlessLast, this.settings.idleTimeoutMs ?? IDLE_TIMEOUT_MS).unref();
    this.idle.push({ child, timer });
  }

  private replaceLast(): void {
    if (this.idle.length === 0 && this.pending.size === 0) this.keepReady();
  }

  private retire(child: MergeProcess): void {
    const index = this.idle.findIndex((entry) => entry.child === child);
    if (index >= 0) clearTimeout(this.idle.splice(index, 1)[0]!.timer);
    void this.track(child.stop());
  }

  /** The caller has a record of the output, so what cannot be removed now is swept later. */
  private async removeOutput(path: string): Promise<void> {
    const store = openStore(this.settings.storage);
    await store.abortUnfinished(path).catch(() => {});
    await store.remove([path], folderOf(path)).catch(() => {});
    store.close();
  }

  private track<T>(promise: Promise<T>): Promise<T> {
    const forget = (): boolean => this.pending.delete(promise);
    this.pending.add(promise);
    promise.then(forget, forget);
    return promise;
  }
}
