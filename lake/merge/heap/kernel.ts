/** 1 or 0, going out; anything truthy, going in. */
type Flag = number | boolean;

/** The functions of dist/kernel.wasm. Each is described where it is defined, in kernel/. */
export interface Kernel {
  memory: WebAssembly.Memory;

  encodeKeys(
    columns: number,
    columnCount: number,
    rows: number,
    deleted: number,
    input: number,
    previous: number,
    to: number,
    records: number,
  ): number;
  longestLength(spans: number, count: number): number;
  startTournament(tree: number, cursors: number, inputs: number): void;
  playTournament(
    tree: number,
    cursors: number,
    inputs: number,
    refilled: number,
    order: number,
    length: number,
    wanted: number,
    capacity: number,
  ): number;
  countOrder(order: number, count: number, counters: number): void;
  pickRows(order: number, count: number, states: number, keepsEveryRow: Flag, picks: number): number;

  unlz4(from: number, end: number, to: number, limit: number): number;
  unsnappy(from: number, end: number, to: number, size: number): Flag;
  readLevels(state: number, start: number, end: number, count: number, to: number): number;
  readIndices(state: number, start: number, end: number, width: number, count: number, to: number): Flag;
  readSpans(from: number, end: number, count: number, spans: number): number;
  readBooleans(from: number, bit: number, count: number, to: number): void;
  readDelta(from: number, end: number, most: number, width: number, to: number, countAt: number): number;
  fixedSpans(from: number, length: number, count: number, spans: number): void;
  offsetsToSpans(offsets: number, count: number, base: number, spans: number): void;
  moveSpans(spans: number, count: number, from: number, end: number, to: number): number;
  lengthsToSpans(lengths: number, count: number, from: number, end: number, spans: number): Flag;
  joinPrefixes(prefixes: number, spans: number, count: number, to: number): number;
  joinStreams(from: number, width: number, count: number, to: number): void;
  widen(slots: number, count: number): void;
  widenFloats(slots: number, count: number): void;
  narrow(slots: number, count: number): Flag;
  multiply(slots: number, count: number, factor: bigint): Flag;
  int64ToBigEndian(slots: number, count: number, length: number, to: number): void;
  bigEndianToInt64(slots: number, count: number): Flag;
  int96ToInt64(slots: number, count: number, nanosPerUnit: number): number;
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
  listsGoOn(repetitions: number, definitions: number, count: number, table: number, before: number): number;
  markDefined(definitions: number, count: number, most: number, valid: number): number;
  pickEntries(picks: number, rows: number, starts: number, to: number): number;
  relevel(repetitions: number, definitions: number, count: number, table: number, deepest: number): number;
  listsHaveSize(
    repetitions: number,
    definitions: number,
    count: number,
    depth: number,
    empty: number,
    size: number,
  ): Flag;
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
  addToBloomFilter(filter: number, size: number, slots: number, count: number, width: number, areSpans: Flag): void;
  foldBloomFilter(filter: number, size: number): number;
  integerBounds(slots: number, count: number, width: number, signed: Flag, to: number): void;
  floatBounds(slots: number, count: number, width: number, to: number): void;
  spanBounds(spans: number, count: number, signed: Flag, to: number): void;
}
