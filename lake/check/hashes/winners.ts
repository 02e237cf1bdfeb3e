/**
 * Finds each key's newest hashes among all the inputs' rows, and folds them into one checksum. It is a GROUP BY, which
 * takes DuckDB longer than decoding the files does, and more memory than a slot has. It compares no keys and needs no
 * order, so it has nothing in common with the merge.
 *
 * A *record* is a row's key hash and one hash for each group of columns, each as two words. Records are dealt into
 * partitions by their key, and wait in a scratch file. Each partition then fits a table in the processor's cache.
 */
import { closeSync, openSync, readSync, writeSync } from "node:fs";
import { setImmediate as nextTurn } from "node:timers/promises";
import { optimized } from "../../merge/process/optimizer.js";
import { scramble } from "../rows/hash.js";

export interface Checksum {
  rows: number;
  /** The XOR of all rows' hashes, less their flags. */
  hash: bigint;
}

/** The lowest bits of a group's hash. A file that lacks a group gives the hash of NULLs, which replaces nothing. */
export const Flag = { isHeld: 1, isDelete: 2, all: 3 };

export const WINNERS_MEMORY = 17 * 2 ** 20;
const PARTITION_BYTES = 2 ** 20;
/** Not a power of two, or all blocks' ends would fall on the same lines of the cache. */
const BLOCK_BYTES = 2 ** 15 + 192;
const MOST_PARTITIONS = 1024;

export function recordBytes(groups: number): number {
  return 8 * (1 + groups);
}

export class Winners {
  private readonly width: number;
  private readonly partitions: number;
  /** Each partition fills a block of this many words, and then moves it to the file. */
  private readonly blockWords: number;
  private readonly blocks: Int32Array;
  private readonly filled: Int32Array;
  /** For each partition, where its blocks lie in the file. */
  private readonly stored: number[][];
  private file?: number;
  private fileBytes = 0;

  /** With `keepsEveryRow`, a key's rows are chained in their order, and none wins. */
  constructor(
    rows: number,
    groups: number,
    private readonly keepsEveryRow: boolean,
    private readonly path: string,
  ) {
    const bytes = Math.max(1, rows) * recordBytes(groups);
    this.width = recordBytes(groups) / 4;
    this.partitions = Math.min(MOST_PARTITIONS, 2 ** Math.ceil(Math.log2(Math.ceil(bytes / PARTITION_BYTES))));
    const blockBytes = Math.min(BLOCK_BYTES, WINNERS_MEMORY / this.partitions);
    this.blockWords = this.width * Math.ceil(blockBytes / recordBytes(groups));
    this.blocks = new Int32Array(this.partitions * this.blockWords);
    this.filled = new Int32Array(this.partitions);
    this.stored = Array.from({ length: this.partitions }, () => []);
  }

  /** Oldest rows first. The columns are the key's hashes and then each group's. */
  add(columns: Int32Array[]): void {
    optimized(() => this.deal(columns));
  }

  private deal(columns: Int32Array[]): void {
    const { blocks, filled, blockWords, width } = this;
    const keys = columns[0]!;
    const mask = this.partitions - 1;
    for (let row = 0; row < keys.length; row += 2) {
      const partition = keys[row + 1]! & mask;
      if (filled[partition] === blockWords) this.store(partition);
      let at = partition * blockWords + filled[partition]!;
      for (let index = 0; index < columns.length; index++) {
        const column = columns[index]!;
        blocks[at++] = column[row]!;
        blocks[at++] = column[row + 1]!;
      }
      filled[partition]! += width;
    }
  }

  async checksum(onProgress: () => void): Promise<Checksum> {
    const table = new KeyTable(this.width, this.keepsEveryRow);
    const block = new Int32Array(this.blockWords);
    for (let partition = 0; partition < this.partitions; partition++) {
      optimized(() => {
        for (const position of this.stored[partition]!) table.add(this.load(position, block));
        table.add(this.blockOf(partition));
        table.drain();
      });
      onProgress();
      await nextTurn();
    }
    return table.checksum;
  }

  close(): void {
    if (this.file !== undefined) closeSync(this.file);
  }

  private blockOf(partition: number): Int32Array {
    const start = partition * this.blockWords;
    return this.blocks.subarray(start, start + this.filled[partition]!);
  }

  private load(position: number, block: Int32Array): Int32Array {
    if (readSync(this.file!, block, 0, block.byteLength, position) === block.byteLength) return block;
    throw new Error("The check's temporary file lost what was written to it.");
  }

  private store(partition: number): void {
    const block = this.blockOf(partition);
    this.file ??= openSync(this.path, "w+");
    for (let done = 0; done < block.byteLength;) {
      done += writeSync(this.file, block, done, block.byteLength - done, this.fileBytes + done);
    }
    this.stored[partition]!.push(this.fileBytes);
    this.fileBytes += block.byteLength;
    this.filled[partition] = 0;
  }
}

/** The records of one partition, one for each key. */
class KeyTable {
  private records = new Int32Array(0);
  private end = 0;
  /** Open addressing, by the key's low word. Each slot has the end of a record, or 0. */
  private slots = new Int32Array(0);
  private rows = 0;
  private low = 0;
  private high = 0;

  constructor(
    private readonly width: number,
    private readonly keepsEveryRow: boolean,
  ) {}

  get checksum(): Checksum {
    return { rows: this.rows, hash: (BigInt(this.high >>> 0) << 32n) | BigInt((this.low & ~Flag.all) >>> 0) };
  }

  add(block: Int32Array): void {
    if (this.end + block.length > this.records.length) this.grow(this.end + block.length);
    const { records, slots, width, keepsEveryRow } = this;
    const mask = slots.length - 1;
    let { end } = this;
    for (let from = 0; from < block.length; from += width) {
      const low = block[from]!;
      const high = block[from + 1]!;
      let slot = low & mask;
      let at = slots[slot]! - width;
      while (at >= 0 && (records[at] !== low || records[at + 1] !== high)) {
        slot = (slot + 1) & mask;
        at = slots[slot]! - width;
      }
      if (at < 0) {
        for (let word = 0; word < width; word++) records[end++] = block[from + word]!;
        slots[slot] = end;
      } else if (keepsEveryRow) {
        for (let word = 2; word < width; word++) {
          records[at + word] = (scramble(records[at + word]!) + block[from + word]!) & ~Flag.all;
        }
      } else {
        for (let word = 2; word < width; word += 2) {
          if (!(block[from + word]! & Flag.isHeld)) continue;
          records[at + word] = block[from + word]!;
          records[at + word + 1] = block[from + word + 1]!;
        }
      }
    }
    this.end = end;
  }

  /** Moves the records into the checksum, but for the deletes. */
  drain(): void {
    const { records, width, end } = this;
    for (let at = 0; at < end; at += width) {
      let flags = 0;
      let low = 0;
      let high = 0;
      for (let word = at + 2; word < at + width; word += 2) {
        flags |= records[word]!;
        low ^= records[word]!;
        high ^= records[word + 1]!;
      }
      if (flags & Flag.isDelete) continue;
      this.low ^= low;
      this.high ^= high;
      this.rows++;
    }
    this.end = 0;
    this.slots.fill(0);
  }

  private grow(words: number): void {
    const held = this.records.subarray(0, this.end);
    const room = 2 ** Math.ceil(Math.log2(words / this.width));
    this.records = new Int32Array(room * this.width);
    this.slots = new Int32Array(2 * room);
    this.end = 0;
    this.add(held);
  }
}
