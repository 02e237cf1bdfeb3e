/**
 * The temporary folder through which a merge shares its row groups with its helpers. Whoever creates a chunk's claim
 * writes that chunk, so no process has to wait for a busy one to answer.
 */
import {
  closeSync,
  constants,
  mkdirSync,
  openSync,
  readFileSync,
  readSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { deserialize, serialize } from "node:v8";
import { MiB } from "../../limits.js";
import type { Written } from "../columns.js";
import type { OutputGroup } from "../row-groups.js";
import { movedTo } from "../write/row-group.js";
import { Sink } from "../write/sink.js";

/** Row groups that are in the queue at one time. */
export const MOST_POSTED = 3;

export interface Place {
  group: number;
  column: number;
}

/** A chunk's file holds its pages, and then its `QueueEntry`. */
export interface Delivery extends Place {
  bytes: number;
  trailerBytes: number;
}

interface QueueEntry {
  group: number;
  written: Written;
}

/** A helper or the temporary disk failed. The merge then starts again alone, which meets any fault of an input itself. */
export class SpreadFailed extends Error {}

export class WorkQueue {
  private readonly buffer = Buffer.allocUnsafeSlow(MiB / 4);

  constructor(readonly folder: string) {}

  open(job: unknown): void {
    onDisk(() => {
      mkdirSync(this.folder);
      writeFileSync(join(this.folder, "job"), serialize(job));
    });
  }

  job<T>(): T {
    return deserialize(readFileSync(join(this.folder, "job"))) as T;
  }

  post(index: number, group: OutputGroup): void {
    onDisk(() => {
      mkdirSync(this.pathOf(index));
      writeFileSync(this.pathOf(index, "rows"), serialize(group));
    });
  }

  /** Undefined once it has been taken down. */
  group(index: number): OutputGroup | undefined {
    return unlessTaken(() => deserialize(readFileSync(this.pathOf(index, "rows"))) as OutputGroup);
  }

  /** The folder goes first, or a helper that is behind could claim its chunks again. */
  takeDown(index: number): void {
    onDisk(() => {
      renameSync(this.pathOf(index), join(this.folder, "done"));
      rmSync(join(this.folder, "done"), { recursive: true });
    });
  }

  claim({ group, column }: Place): boolean {
    const file = unlessTaken(() => openSync(this.pathOf(group, column), "wx"));
    if (file !== undefined) closeSync(file);
    return file !== undefined;
  }

  /** Fills the file of a chunk that this process has claimed. */
  async deliver(place: Place, write: (sink: Sink) => Promise<Written>): Promise<Delivery> {
    const file = onDisk(() => openSync(this.fileOf(place), constants.O_WRONLY | constants.O_CREAT));
    try {
      const sink: Sink = new Sink({
        write: async (bytes) => onDisk(() => writeFileSync(file, bytes)),
        finish: async () => sink.position,
        abort: async () => {},
      });
      const trailer = serialize({ group: place.group, written: await write(sink) } satisfies QueueEntry);
      sink.add(trailer);
      return { ...place, bytes: (await sink.finish()) - trailer.length, trailerBytes: trailer.length };
    } finally {
      closeSync(file);
    }
  }

  async collect(delivery: Delivery, sink: Sink): Promise<Written> {
    const { bytes, trailerBytes } = delivery;
    const file = onDisk(() => openSync(this.fileOf(delivery), "r"));
    try {
      const trailer = readExactly(file, Buffer.allocUnsafeSlow(trailerBytes), bytes);
      const { group, written } = onDisk(() => deserialize(trailer) as QueueEntry);
      if (group !== delivery.group) throw lostBytes();
      const chunk = movedTo(sink.position, written.chunk);
      for (let done = 0; done < bytes; done += this.buffer.length) {
        sink.add(readExactly(file, this.buffer.subarray(0, bytes - done), done));
        await sink.drain();
      }
      return { ...written, chunk };
    } finally {
      closeSync(file);
    }
  }

  /** It overwrites that of a row group that has been taken down: new pages of a file cost more than the copy into them. */
  private fileOf({ group, column }: Place): string {
    return join(this.folder, `chunk-${group % MOST_POSTED}-${column}`);
  }

  private pathOf(group: number, name: string | number = ""): string {
    return join(this.folder, String(group), String(name));
  }
}

function readExactly(file: number, into: Buffer, position: number): Buffer {
  if (onDisk(() => readSync(file, into, 0, into.length, position)) === into.length) return into;
  throw lostBytes();
}

function lostBytes(): SpreadFailed {
  return new SpreadFailed("A temporary file lost what was written to it.");
}

function onDisk<T>(work: () => T): T {
  try {
    return work();
  } catch (cause) {
    throw new SpreadFailed("The temporary folder failed.", { cause });
  }
}

function unlessTaken<T>(work: () => T): T | undefined {
  return onDisk(() => {
    try {
      return work();
    } catch (error) {
      if (["EEXIST", "ENOENT"].includes((error as NodeJS.ErrnoException).code!)) return undefined;
      throw error;
    }
  });
}
