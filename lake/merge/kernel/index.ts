// The hot loops of a merge, in AssemblyScript. They allocate nothing: lake/merge/heap/heap.ts owns the memory,
// and every buffer that it hands out may be overrun by 64 bytes, so that loops can move 16 bytes at a time.
//
// A decoded value is a *slot* of 4 or 8 bytes: a number, or a *span*, which is the address and the length of its bytes.
// Hot loops inline their helpers by hand, since V8 spills every register around a call.
// Whatever reads a file's bytes checks every length and index in them, and reports a bad one by its result.
export { encodeKeys, longestLength, markDeletes, totalLength } from "./keys";
export { countOrder, pickRows, playTournament, startTournament } from "./tournament";
export { unsnappy } from "./snappy";
export { unlz4 } from "./lz4";
export { addToBloomFilter, foldBloomFilter } from "./bloom";
export { readIndices, readLevels, writeBits, writeIndices } from "./hybrid";
export { lengthsToSpans, joinPrefixes, readDelta, splitPrefixes, spansToLengths, writeDelta } from "./delta";
export {
  fixedSpans,
  joinStreams,
  moveSpans,
  offsetsToSpans,
  readBooleans,
  readSpans,
  writeBooleans,
  writeSpans,
} from "./plain";
export { bigEndianToInt64, int64ToBigEndian, int96ToInt64, multiply, narrow, widen, widenFloats } from "./convert";
export { countOnes, gather, gatherNullable, lookUp, spread } from "./gather";
export { addToDictionary, distinctSpans, rehash } from "./dictionary";
export { floatBounds, integerBounds, spanBounds } from "./bounds";
export { findRows, listsGoOn, listsHaveSize, markDefined, pickEntries, relevel } from "./nested";
export { writeHuffmanFrame } from "./huffman";
