/** The handle on reader.py. It joins our process group, and so is killed with us. */
import { type ChildProcess, spawn } from "node:child_process";
import { createInterface } from "node:readline";
import type { Duplex } from "node:stream";
import { helperMemory } from "../../merge/process/memory.js";
import { vortexMissing, vortexPython } from "../../merge/vortex/setup.js";
import { packageFile } from "../../../util/package-file.js";

export interface Answer {
  rows: number;
  /** What Vortex found wrong. */
  error?: string;
  /** Of a failed write, as Node names it. */
  code?: string;
  length: number;
  /** The most that the process has held. */
  memory: number;
  body: Buffer;
}

/** Undefined when the read failed. */
export type RangeSource = (offset: number, length: number) => Promise<Uint8Array | undefined>;

/** What a job is admitted for on its account. One that has grown beyond it ends when its last file is closed. */
export const READER_MEMORY = 256 * 2 ** 20;
const KEPT_STDERR = 2000;
const NEWLINE = 10;

let running: VortexReader | undefined;

export class VortexReader {
  private readonly child: ChildProcess;
  private readonly output: AsyncIterator<Buffer>;
  private readonly ended: Promise<Error>;
  private readonly sources = new Map<number, RangeSource>();
  private lastCall: Promise<unknown> = Promise.resolve();
  private nextFile = 0;

  static shared(): VortexReader {
    return (running ??= new VortexReader());
  }

  private constructor() {
    this.child = spawn(vortexPython(), ["-P", packageFile("dist/lake/check/vortex/reader.py")], {
      env: { ...process.env, RUST_BACKTRACE: "0", OPENBLAS_NUM_THREADS: "1", MALLOC_ARENA_MAX: "1" },
      stdio: ["pipe", "pipe", "pipe", "pipe"],
    });
    this.output = this.child.stdout![Symbol.asyncIterator]() as AsyncIterator<Buffer>;
    let stderr = "";
    this.child.stderr!.on("data", (text) => (stderr = (stderr + String(text)).slice(-KEPT_STDERR)));
    this.child.stdin!.on("error", () => {});
    this.child.on("exit", () => this.retire());
    this.ended = new Promise((resolve) => {
      this.child.on("error", (error) => resolve(vortexMissing(error.message)));
      this.child.on("close", (code, signal) => {
        resolve(new Error(`The Vortex reader ended with ${signal ?? `code ${code}`}.\n${stderr}`.trim()));
      });
    });
    const ranges = this.child.stdio[3] as Duplex;
    ranges.on("error", () => {});
    createInterface({ input: ranges }).on("line", (line) => void this.serve(line, ranges));
  }

  /** Returns the number by which calls name the file. */
  register(source: RangeSource): number {
    this.sources.set(this.nextFile, source);
    return this.nextFile++;
  }

  /** One at a time, in the order of asking. */
  call(name: "open" | "read" | "export" | "close", file: number, details: object = {}): Promise<Answer> {
    const answer = this.lastCall.then(() => {
      this.child.stdin!.write(`${JSON.stringify({ ...details, name, file })}\n`);
      return this.receive();
    });
    this.lastCall = answer.catch(() => {});
    return answer;
  }

  async close(file: number): Promise<void> {
    const { memory } = await this.call("close", file);
    this.sources.delete(file);
    if (memory > READER_MEMORY && this.sources.size === 0) this.retire();
  }

  private retire(): void {
    this.child.kill("SIGKILL");
    if (running !== this) return;
    running = undefined;
    helperMemory.readerBytes = 0;
  }

  private async serve(line: string, ranges: Duplex): Promise<void> {
    const [file, offset, length] = JSON.parse(line) as [number, number, number];
    const bytes = await this.sources.get(file)?.(offset, length);
    ranges.write(bytes ? "+" : "-");
    if (bytes) ranges.write(bytes);
  }

  private async receive(): Promise<Answer> {
    let start = await this.nextChunk();
    while (!start.includes(NEWLINE)) start = Buffer.concat([start, await this.nextChunk()]);
    const headLength = start.indexOf(NEWLINE) + 1;
    const head = JSON.parse(start.toString("utf8", 0, headLength)) as Omit<Answer, "body">;
    const body = Buffer.allocUnsafe(head.length);
    for (let done = start.copy(body, 0, headLength); done < body.length;) {
      done += (await this.nextChunk()).copy(body, done);
    }
    helperMemory.readerBytes = head.memory;
    return { ...head, body };
  }

  private async nextChunk(): Promise<Buffer> {
    const next = await this.output.next().catch(() => undefined);
    if (!next || next.done) throw await this.ended;
    return next.value;
  }
}
