/**
 * The temporary folder through which a merge shares its row groups with its helpers. Whoever creates a chunk's file
 * writes that chunk, so no process has to wait for a busy one to answer.
 */
import { closeSync, mkdirSync, openSync, readFileSync, readSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { deserialize, serialize } from "node:v8";
import { MiB } from "../../limits.js";
import type { Written } from "../columns.js";
import type { OutputGroup } from "../row-groups.js";
import { movedTo } from "../write/row-group.js";
import { Sink } from "../write/sink.js";

export interface Place {
  group: number;
  column: number;
}

/** A chunk's file holds its pages, and then its `Written`. */
export interface Delivery extends Place {
  bytes: number;
  noteBytes: number;
}

/** A helper or the temporary disk failed. The merge then starts again alone, which meets any fault of an input itself. */
export class SpreadFailed extends Error {}

export class Board {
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
    const file = onDisk(() => openSync(this.pathOf(place.group, place.column), "a"));
    try {
      const sink: Sink = new Sink({
        write: async (bytes) => onDisk(() => writeFileSync(file, bytes)),
        finish: async () => sink.position,
        abort: async () => {},
      });
      const note = serialize(await write(sink));
      sink.add(note);
      return { ...place, bytes: (await sink.finish()) - note.length, noteBytes: note.length };
    } finally {
      closeSync(file);
    }
  }

  async collect({ group, column, bytes, noteBytes }: Delivery, sink: Sink): Promise<Written> {
    const file = onDisk(() => openSync(this.pathOf(group, column), "r"));
    try {
      const written = deserialize(readExactly(file, Buffer.allocUnsafeSlow(noteBytes), bytes)) as Written;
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

  private pathOf(group: number, name: string | number = ""): string {
    return join(this.folder, String(group), String(name));
  }
}

function readExactly(file: number, into: Buffer, position: number): Buffer {
  if (onDisk(() => readSync(file, into, 0, into.length, position)) === into.length) return into;
  throw new SpreadFailed("A temporary file lost what was written to it.");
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
