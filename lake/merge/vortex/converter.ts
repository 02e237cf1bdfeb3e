/**
 * The merge process's handle on converter.py, which it starts at the first Vortex file and keeps. The converter joins
 * our process group, so it is killed with us. Either side sends calls, and the other answers them by their id.
 */
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { packageFile } from "../../../util/package-file.js";
import { messageOf } from "../../../util/errors.js";
import { MiB, VORTEX_MEMORY } from "../limits.js";
import { helperMemory } from "../process/memory.js";
import { type Frame, frameParser, writeFrame } from "./frames.js";
import { vortexMissing, vortexPython } from "./setup.js";

interface Header {
  id?: number;
  call?: "read" | "write" | "pull";
  file?: number;
  offset?: number;
  length?: number;
  answers?: number;
  error?: string;
  starved?: boolean;
  /** The error is a disk's. */
  onDisk?: boolean;
  memory?: number;
  rows?: number;
  bytes?: number;
  /** The lengths of the body's parts, each of which is padded to 8 bytes. */
  parts?: number[];
}

/** What the converter may ask about one file. */
export interface FileServices {
  read?(offset: number, length: number): Promise<Uint8Array>;
  write?(bytes: Uint8Array): Promise<void>;
  /** The next batch to write; undefined at the end. */
  pull?(): Promise<Frame<object> | undefined>;
}

/** Vortex itself failed, although all that it asked of us went well. */
export class VortexError extends Error {}

const KEPT_STDERR = 2000;
/** glibc then uses one batch's memory again for the next, whichever thread asks, and not fresh pages each time. */
const MALLOC_SETTINGS = {
  MALLOC_ARENA_MAX: "1",
  MALLOC_MMAP_THRESHOLD_: String(8 * MiB),
  MALLOC_TRIM_THRESHOLD_: String(64 * MiB),
};

let running: Converter | undefined;

function runningConverter(): Converter {
  running ??= new Converter();
  return running;
}

/** One file that the converter reads or writes. */
export class ConverterFile {
  private readonly converter = runningConverter();
  readonly number = this.converter.register(this);
  private failure: { error: unknown } | undefined;

  constructor(readonly services: FileServices) {}

  /** A failure of one of our services is thrown as it was, whatever Vortex made of it. */
  async call(call: string, details: object = {}, body?: Uint8Array): Promise<Frame<Header>> {
    const answer = await this.converter.call({ ...details, call, file: this.number }, body);
    const { error, starved, onDisk } = answer.header;
    if (this.failure) throw this.failure.error;
    if (starved) throw new Error(`The Vortex converter ran out of memory: ${error}`);
    if (onDisk) throw new Error(`The Vortex converter could not read a file: ${error}`);
    if (error !== undefined) throw new VortexError(error);
    return answer;
  }

  async serve({ header, body }: Frame<Header>): Promise<Partial<Frame<object>> | void> {
    try {
      if (header.call === "read") return { body: await this.services.read!(header.offset!, header.length!) };
      return await (header.call === "write" ? this.services.write!(body) : this.services.pull!());
    } catch (error) {
      this.failure ??= { error };
      throw error;
    }
  }

  async close(): Promise<void> {
    await this.converter.close(this.number);
  }
}

class Converter {
  private readonly child: ChildProcessWithoutNullStreams;
  private readonly files = new Map<number, ConverterFile>();
  private readonly waiting = new Map<number, { resolve(answer: Frame<Header>): void; reject(error: Error): void }>();
  private nextNumber = 0;
  private stderr = "";
  private death: Error | undefined;

  constructor() {
    this.child = spawn(vortexPython(), ["-P", packageFile("dist/lake/merge/vortex/converter.py")], {
      env: { ...process.env, RUST_BACKTRACE: "0", OPENBLAS_NUM_THREADS: "1", ...MALLOC_SETTINGS },
    });
    const parse = frameParser<Header>((frame) => this.receive(frame));
    this.child.stdout.on("data", (chunk: Buffer) => {
      try {
        parse(chunk);
      } catch (error) {
        this.end(new Error(`The Vortex converter failed: ${messageOf(error)}`));
      }
    });
    this.child.stderr.on("data", (text) => {
      this.stderr = (this.stderr + String(text)).slice(-KEPT_STDERR);
    });
    this.child.stdin.on("error", () => {});
    this.child.on("error", (error: NodeJS.ErrnoException) =>
      this.end(error.code === "ENOENT" || error.code === "EACCES" ? vortexMissing(error.message) : error),
    );
    this.child.on("close", (code, signal) => {
      const unfit = /^(ModuleNotFoundError|ImportError|Unknown option).*/m.exec(this.stderr);
      const how = signal ? `was killed by ${signal}` : `exited with code ${code}`;
      this.end(unfit ? vortexMissing(unfit[0]) : new Error(`The Vortex converter ${how}.\n${this.stderr}`.trim()));
    });
  }

  register(file: ConverterFile): number {
    this.files.set(this.nextNumber, file);
    return this.nextNumber++;
  }

  /** A process seldom gives memory back, so one that has grown large ends with its last file. */
  async close(file: number): Promise<void> {
    this.files.delete(file);
    await this.call({ call: "close", file }).catch(() => {});
    if (running === this && this.files.size === 0 && helperMemory.bytes > VORTEX_MEMORY) {
      this.end(new Error("The Vortex converter has ended."));
    }
  }

  call(header: object, body?: Uint8Array): Promise<Frame<Header>> {
    return new Promise((resolve, reject) => {
      if (this.death) return reject(this.death);
      const id = this.nextNumber++;
      this.waiting.set(id, { resolve, reject });
      writeFrame(this.child.stdin, { ...header, id }, body);
    });
  }

  private receive(frame: Frame<Header>): void {
    const { id, answers, file, memory } = frame.header;
    if (answers !== undefined) {
      if (running === this) helperMemory.bytes = memory ?? 0;
      this.waiting.get(answers)?.resolve(frame);
      this.waiting.delete(answers);
      return;
    }
    (this.files.get(file!)?.serve(frame) ?? Promise.reject(new Error("the file is closed"))).then(
      (answer) => writeFrame(this.child.stdin, { ...answer?.header, answers: id }, answer?.body),
      (error: unknown) => writeFrame(this.child.stdin, { answers: id, error: messageOf(error) }),
    );
  }

  private end(death: Error): void {
    if (running === this) {
      running = undefined;
      helperMemory.bytes = 0;
    }
    this.death ??= death;
    this.child.kill("SIGKILL");
    for (const { reject } of this.waiting.values()) reject(this.death);
    this.waiting.clear();
  }
}
