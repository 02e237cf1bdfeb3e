/**
 * Between a remote store and a merge. Blocks are fetched whole and ahead of need, and wait in one temporary file until the merge
 * has passed them. So the requests depend on the inputs' size alone, and the memory on nothing.
 */
import { randomBytes } from "node:crypto";
import { type FileHandle, open, unlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { isRemote } from "../../../paths.js";
import { bufferForRange } from "../../../storage/range.js";
import type { FileReader, Store } from "../../../storage/store.js";
import { discard } from "../../heap/discard.js";
import { MiB } from "../../limits.js";
import type { InputFile } from "./range-reader.js";

const BLOCK = 8 * MiB;
/** A request for no more than this takes mostly waiting, so it does not queue. */
const SMALL_BLOCK = MiB;
const BLOCKS_AHEAD = 2;
/** One connection gives about 80 MB a second, which is what one merge takes in. */
const REQUESTS_AT_ONCE = 3;

interface Block {
  /** Its position in the spool; undefined if it could not be kept. */
  place: Promise<number | undefined>;
  /** Moves it to the front of the queue. */
  hurry(): void;
}

export class Spool {
  private file: Promise<FileHandle | undefined> | undefined;
  private isUsable = true;
  private end = 0;
  private readonly freePlaces: number[] = [];
  private readonly buffers: (Buffer | undefined)[] = Array.from({ length: REQUESTS_AT_ONCE });
  private readonly queue: (() => void)[] = [];

  fetch(reader: FileReader, start: number): Block {
    let begin = (): void => {};
    if (reader.size - start <= SMALL_BLOCK) {
      const place = this.transfer(reader, start, Buffer.allocUnsafeSlow(reader.size - start));
      place.catch(() => {});
      return { place, hurry: begin };
    }
    const place = new Promise<number | undefined>((resolve, reject) => {
      begin = () => {
        const buffer = this.buffers.pop() ?? Buffer.allocUnsafeSlow(BLOCK);
        void this.transfer(reader, start, buffer.subarray(0, Math.min(BLOCK, reader.size - start)))
          .then(resolve, reject)
          .finally(() => {
            this.buffers.push(buffer);
            this.queue.shift()?.();
          });
      };
    });
    place.catch(() => {}); // A block that was read ahead may never be asked for.
    if (this.buffers.length > 0) begin();
    else this.queue.push(begin);
    const hurry = (): void => {
      const at = this.queue.indexOf(begin);
      if (at > 0) this.queue.unshift(...this.queue.splice(at, 1));
    };
    return { place, hurry };
  }

  async read(position: number, into: Buffer): Promise<void> {
    const { bytesRead } = await (await this.file)!.read(into, 0, into.length, position);
    if (bytesRead < into.length) throw new Error("The merge's temporary file lost what was written to it.");
  }

  free(place: number | undefined): void {
    if (place !== undefined) this.freePlaces.push(place);
  }

  async close(): Promise<void> {
    this.isUsable = false;
    this.queue.length = 0;
    for (const idle of this.buffers.splice(0)) if (idle) discard(idle);
    await (await this.file)?.close();
  }

  /** Without room on a temporary disk, the merge goes on with a request for each range. */
  private async transfer(reader: FileReader, start: number, bytes: Buffer): Promise<number | undefined> {
    if (!this.isUsable) return undefined;
    this.file ??= openNameless().catch(() => undefined);
    const file = await this.file;
    if (!file) return undefined;
    await reader.read(start, bytes.length, bytes);
    const place = this.freePlaces.pop() ?? this.end;
    this.end = Math.max(this.end, place + BLOCK);
    const written = await file.write(bytes, 0, bytes.length, place).catch(() => undefined);
    if (written?.bytesWritten === bytes.length) return place;
    this.isUsable = false;
    return undefined;
  }
}

/** Unlinked at once, so that it goes with the process, however that ends. */
async function openNameless(): Promise<FileHandle> {
  const path = join(tmpdir(), `dredge-spool-${randomBytes(12).toString("hex")}`);
  const file = await open(path, "wx+", 0o600);
  await unlink(path);
  return file;
}

export class SpooledFile implements InputFile {
  private readonly blocks = new Map<number, Block>();

  constructor(
    private readonly reader: FileReader,
    private readonly spool: Spool,
  ) {}

  async read(start: number, length: number, bytes: Buffer = Buffer.allocUnsafeSlow(length)): Promise<Buffer> {
    for (let done = 0; done < length;) {
      const inBlock = (start + done) % BLOCK;
      const blockStart = start + done - inBlock;
      const part = bytes.subarray(done, done + BLOCK - inBlock);
      const block = this.blockAt(blockStart);
      block.hurry();
      const horizon = Math.min(this.reader.size, blockStart + (1 + BLOCKS_AHEAD) * BLOCK);
      for (let ahead = blockStart + BLOCK; ahead < horizon; ahead += BLOCK) this.blockAt(ahead);
      const place = await block.place;
      if (place === undefined) await this.reader.read(start + done, part.length, part);
      else await this.spool.read(place + inBlock, part);
      done += part.length;
    }
    return bytes;
  }

  release(bytes: Buffer): void {
    discard(bytes);
  }

  forgetBefore(position: number): void {
    for (const [start, { place }] of this.blocks) {
      if (start + BLOCK > position) continue;
      this.blocks.delete(start);
      place.then((at) => this.spool.free(at)).catch(() => {});
    }
  }

  private blockAt(start: number): Block {
    if (!this.blocks.has(start)) this.blocks.set(start, this.spool.fetch(this.reader, start));
    return this.blocks.get(start)!;
  }
}

/** A remote file whose blocks all stay in the spool, for whoever opens it next. Its reads cost what a disk's do. */
export class RetainedFile implements FileReader {
  readonly size: number;
  private readonly file: SpooledFile;

  constructor(
    private readonly path: string,
    reader: FileReader,
    spool: Spool,
  ) {
    this.size = reader.size;
    this.file = new SpooledFile(reader, spool);
  }

  async read(start: number, length: number, into?: Uint8Array): Promise<Uint8Array> {
    const { buffer, byteOffset } = bufferForRange(this.path, this.size, start, length, into);
    return this.file.read(start, length, Buffer.from(buffer, byteOffset, length));
  }

  /** A remote reader holds nothing open. */
  async close(): Promise<void> {}
}

/** The same store, but each byte of these files is fetched once, however often they are opened. */
export function keepingInputs(store: Store, paths: string[], spool: Spool): Store {
  const kept = new Map<string, Promise<RetainedFile> | undefined>(
    paths.filter(isRemote).map((path) => [path, undefined]),
  );
  const open = (path: string): Promise<FileReader> => {
    if (!kept.has(path)) return store.open(path);
    kept.set(path, kept.get(path) ?? store.open(path).then((reader) => new RetainedFile(path, reader, spool)));
    return kept.get(path)!;
  };
  return Object.assign(Object.create(store) as Store, { open });
}
