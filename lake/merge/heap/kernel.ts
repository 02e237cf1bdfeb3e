import type { Heap } from "./heap.js";

/** 1 or 0, going out; anything truthy, going in. */
type Flag = number | boolean;

/** The functions of dist/kernel.wasm that read and write pages. Each is described where it is defined, in kernel/. */
export interface PageKernel {
  unsnappy(from: number, end: number, to: number, size: number): Flag;
  readLevels(state: number, start: number, end: number, count: number, to: number): number;
  readIndices(state: number, start: number, end: number, width: number, count: number, to: number): Flag;
  readSpans(from: number, end: number, count: number, spans: number): number;
  readBooleans(from: number, bit: number, count: number, to: number): void;
  readDelta(from: number, end: number, most: number, width: number, to: number, countAt: number): number;
  fixedSpans(from: number, length: number, count: number, spans: number): void;
  lengthsToSpans(lengths: number, count: number, from: number, end: number, spans: number): Flag;
  joinPrefixes(prefixes: number, spans: number, count: number, to: number): number;
  joinStreams(from: number, width: number, count: number, to: number): void;
  widen(slots: number, count: number): void;
  narrow(slots: number, count: number): Flag;
  bigEndianToInt64(slots: number, count: number): Flag;
  int96ToInt64(slots: number, count: number, nanosPerUnit: number): Flag;
  markDeletes(spans: number, count: number, to: number): void;

  lookUp(indices: number, count: number, entries: number, size: number, width: number, to: number): Flag;
  spread(slots: number, present: number, valid: number, rows: number, width: number): void;
  gather(picks: number, count: number, from: number, width: number, to: number): void;
  gatherNullable(
    picks: number,
    count: number,
    from: number,
    valid: number,
    width: number,
    to: number,
    toValid: number,
  ): number;
  findRows(repetitions: number, count: number, wanted: number, base: number, starts: number, foundAt: number): number;
  markDefined(definitions: number, count: number, most: number, valid: number): number;
  pickEntries(picks: number, rows: number, starts: number, to: number): number;
  listsHaveSize(definitions: number, starts: number, rows: number, definition: number, size: number): Flag;
  countOnes(valid: number, rows: number): number;
  totalLength(spans: number, count: number): number;

  writeHuffmanFrame(from: number, text: number, end: number, to: number): number;
  writeBits(from: number, count: number, ones: number, to: number): number;
  writeIndices(from: number, count: number, width: number, to: number): number;
  writeBooleans(from: number, count: number, to: number): number;
  writeSpans(spans: number, count: number, withLengths: Flag, to: number): number;
  writeDelta(from: number, count: number, width: number, to: number): number;
  spansToLengths(spans: number, count: number, lengths: number): void;
  splitPrefixes(spans: number, count: number, prefixes: number, suffixes: number): void;
  addToDictionary(state: number, slots: number, count: number, form: number, indices: number): number;
  rehash(from: number, fromBits: number, table: number, bits: number): void;
  distinctSpans(indices: number, spans: number, count: number, seen: number, to: number): number;
  integerBounds(slots: number, count: number, width: number, signed: Flag, to: number): void;
  floatBounds(slots: number, count: number, width: number, to: number): void;
  spanBounds(spans: number, count: number, signed: Flag, to: number): void;
}

export function kernelOf(heap: Heap): PageKernel {
  return heap.kernel as unknown as PageKernel;
}
