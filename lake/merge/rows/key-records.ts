import { PermanentError } from "../../../util/errors.js";
import type { Heap } from "../heap/heap.js";
import type { KeyBatch, KeyColumn, KeyType, ResidentColumn } from "./types.js";

/** A code has 19 bits for a word's place, and escaping can double a string. */
const MAX_KEY_BYTES = 1_000_000;
export const RECORD_BYTES = 16;

const KINDS = { signed: 0, unsigned: 1, boolean: 1, float: 2, bytes: 3, bigEndian: 4, half: 5 };
const SPAN_BYTES = 8;

/** One input's current batch of keys, in the form that the tournament compares (kernel/keys.ts). */
export class KeyRecords {
  start = 0;
  end = 0;
  private rowsBefore = 0;

  constructor(
    private readonly heap: Heap,
    private readonly types: KeyType[],
    private readonly input: number,
    private readonly name: string,
  ) {}

  load(batch: KeyBatch): void {
    const { heap, types } = this;
    const { rows } = batch;
    const temporary: number[] = [];
    const place = (bytes: Uint8Array): number => {
      const address = heap.copyIn(bytes);
      temporary.push(address);
      return address;
    };
    const deleted = batch.deleted ? place(batch.deleted.subarray(0, rows)) : 0;
    const descriptions = new Int32Array(4 * types.length);
    let wordBytes = 0;
    let longest = 0;
    types.forEach((type, index) => {
      const given = batch.keys[index]!;
      const { address, valid } = "address" in given ? given : makeResident(heap, given, type, rows, place);
      const isSpan = type.kind === "bytes" || type.kind === "bigEndian" || type.kind === "half";
      const width = isSpan ? SPAN_BYTES : type.kind === "boolean" ? 1 : type.width;
      descriptions.set([KINDS[type.kind], width, address, valid], 4 * index);
      wordBytes += rows * (4 + Math.max(4, width));
      if (!isSpan) return;
      wordBytes += 2 * heap.kernel.totalLength(address, rows);
      longest += heap.kernel.longestLength(address, rows);
    });
    if (longest > MAX_KEY_BYTES) {
      throw new PermanentError(
        `${this.name} has a primary key of more than ${MAX_KEY_BYTES} bytes, which cannot be merged.`,
      );
    }
    const columns = place(new Uint8Array(descriptions.buffer));
    const start = heap.allocate(rows * RECORD_BYTES + wordBytes);
    const end = start + rows * RECORD_BYTES;
    const previous = this.start && this.end - RECORD_BYTES;
    const unsorted = heap.kernel.encodeKeys(columns, types.length, rows, deleted, this.input, previous, end, start);
    if (unsorted >= 0) {
      throw new PermanentError(
        `${this.name} is not sorted by its primary key: row ${this.rowsBefore + unsorted + 1} belongs before the one ` +
          `above it. LakeSoul then reads wrong rows too. Spark's compaction with a fileNumLimit writes such files, and ` +
          `another compaction does not fix them. Roll the partition back to before that file, or overwrite it: ` +
          `see "A file that is not sorted" in docs/files.md.`,
      );
    }
    for (const address of temporary) heap.free(address);
    this.release();
    this.start = start;
    this.end = end;
    this.rowsBefore += rows;
  }

  release(): void {
    this.heap.free(this.start);
    this.start = 0;
    this.end = 0;
  }
}

function makeResident(
  { kernel }: Heap,
  { values, offsets, validity, bitOffset = 0 }: KeyColumn,
  type: KeyType,
  rows: number,
  place: (bytes: Uint8Array) => number,
): ResidentColumn {
  const valid = validity?.length ? place(bitsToBytes(validity, bitOffset, rows)) : 0;
  if (type.kind === "boolean") return { address: place(bitsToBytes(values, bitOffset, rows)), valid };
  if (type.kind !== "bytes" && type.kind !== "bigEndian")
    return { address: place(values.subarray(0, rows * type.width)), valid };
  const address = place(new Uint8Array(SPAN_BYTES * rows));
  if (type.width === undefined) {
    const base = place(values.subarray(offsets![0], offsets![rows])) - offsets![0]!;
    kernel.offsetsToSpans(
      place(new Uint8Array(offsets!.buffer, offsets!.byteOffset, 4 * rows + 4)),
      rows,
      base,
      address,
    );
  } else {
    kernel.fixedSpans(place(values.subarray(0, rows * type.width)), type.width, rows, address);
  }
  return { address, valid };
}

function bitsToBytes(bits: Uint8Array, from: number, count: number): Uint8Array {
  const bytes = new Uint8Array(count);
  for (let row = 0; row < count; row++) bytes[row] = (bits[(from + row) >> 3]! >> ((from + row) & 7)) & 1;
  return bytes;
}
