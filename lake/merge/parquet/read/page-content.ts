/** Decompresses a page, and brings its values into a form that can be read a few rows at a time. */
import { discard } from "../../heap/discard.js";
import type { Workspace } from "../../heap/workspace.js";
import { MAX_PAGE_BYTES, MiB } from "../../limits.js";
import { decompress, inflate, isKernelCodec } from "../codec.js";
import type { PageHeader } from "../format/page-header.js";
import { Malformed } from "../format/thrift-reader.js";
import { Codec, Encoding, PageType, Physical, type SchemaNode, usesDictionary } from "../format/types.js";
import { slotOf } from "../layout.js";
import type { LeafSource } from "../leaves.js";
import { Unfit } from "./errors.js";

/** Writers aim at 1 MiB, but make pages of 1 GiB from values of 1 MiB. The heap has no room for two of those. */
const LARGEST_INSIDE = 64 * MiB;

/** Where a page's levels of one kind lie, as runs. */
export interface Section {
  start: number;
  end: number;
}

export type Form =
  | "slots"
  /** Strings that each follow their length. */
  | "strings"
  /** Strings of one length. */
  | "fixed"
  | "bits"
  /** Runs, of booleans or of indices into the dictionary. */
  | "runs"
  | "indices";

/** Addresses in the heap. */
export class PageContent {
  readonly blocks: number[] = [];
  size = 0;
  repetitions: Section = { start: 0, end: 0 };
  definitions: Section = { start: 0, end: 0 };
  form: Form = "slots";
  values = 0;
  end = 0;
  bitWidth = 1;
  /** The strings of a very large page. Its spans point into these bytes, not into the heap. */
  outside: Buffer | undefined;
  /** Of a dictionary: its slots have the output's type. */
  isConverted = false;

  constructor(private readonly space: Workspace) {}

  allocate(bytes: number): number {
    const address = this.space.heap.allocate(bytes);
    this.blocks.push(address);
    this.size += bytes;
    return address;
  }

  free(): void {
    for (const block of this.blocks) this.space.heap.free(block);
    if (this.outside) discard(this.outside);
  }
}

export function fixedLengthOf({ physical, typeLength }: SchemaNode): number {
  return physical === Physical.INT96 ? 12 : (typeLength ?? slotOf(physical!));
}

export function tooFewValues(): Malformed {
  return new Malformed("a page holds fewer values than its header gives");
}

export function openPage(
  space: Workspace,
  source: LeafSource,
  codec: number,
  header: PageHeader,
  body: Buffer,
): PageContent {
  if (header.uncompressedSize > MAX_PAGE_BYTES)
    throw new Unfit(`a page is larger than ${MAX_PAGE_BYTES / MiB} MiB, the limit`);
  const page = new PageContent(space);
  const isDictionary = header.type === PageType.DICTIONARY;
  const encoding = isDictionary && header.encoding === Encoding.PLAIN_DICTIONARY ? Encoding.PLAIN : header.encoding;
  const packing = header.isCompressed ? codec : Codec.UNCOMPRESSED;
  const bare = header.repetitionBytes + header.definitionBytes;
  const size = header.uncompressedSize - bare;
  /** Makes room for this much after the levels of a version 2 page, which are not compressed. */
  const place = (bytes: number): number => {
    page.values = page.allocate(bare + bytes);
    page.end = page.values + bare + bytes;
    space.heap.u8.set(body.subarray(0, bare), page.values);
    return page.values + bare;
  };

  const hasPlainStrings = encoding === Encoding.PLAIN && source.node.physical === Physical.BYTE_ARRAY;
  if (size > LARGEST_INSIDE && hasPlainStrings && !isKernelCodec(packing)) {
    const plain = inflate(packing, body.subarray(bare), size);
    const levels = plain.subarray(0, lengthOfLevels(source, header, plain));
    const to = place(levels.length);
    space.heap.u8.set(levels, to);
    page.outside =
      packing === Codec.UNCOMPRESSED ? Buffer.from(plain.subarray(levels.length)) : plain.subarray(levels.length);
  } else {
    decompress(space, packing, body.subarray(bare), size, () => place(size));
  }
  if (!isDictionary) {
    const { repetitionEncoding, repetitionBytes, definitionEncoding, definitionBytes } = header;
    page.repetitions = passLevels(space, page, header, source.maxRepetition, repetitionEncoding, repetitionBytes);
    page.definitions = passLevels(space, page, header, source.maxDefinition, definitionEncoding, definitionBytes);
  }
  if (page.outside) findStrings(space, page, page.outside, header.values);
  else prepareValues(space, source.node, encoding, header.values, page);
  return page;
}

/** Those at the start of a version 1 page. */
function lengthOfLevels({ maxRepetition, maxDefinition }: LeafSource, header: PageHeader, plain: Buffer): number {
  const after = (start: number, most: number, encoding: number): number => {
    if (most === 0 || header.type !== PageType.DATA || start + 4 > plain.length) return start;
    return start + (encoding === Encoding.RLE ? 4 + plain.readUInt32LE(start) : packedLength(header.values, most));
  };
  return after(after(0, maxRepetition, header.repetitionEncoding), maxDefinition, header.definitionEncoding);
}

function findStrings({ heap }: Workspace, page: PageContent, strings: Buffer, most: number): void {
  page.size += strings.length;
  page.values = page.allocate(8 * Math.min(most, strings.length >> 2));
  page.end = page.values;
  for (let at = 0, left = most; left > 0 && at + 4 <= strings.length; left--) {
    const length = strings.readUInt32LE(at);
    if (at + 4 + length > strings.length) throw tooFewValues();
    heap.i32[page.end >> 2] = at + 4;
    heap.i32[(page.end >> 2) + 1] = length;
    page.end += 8;
    at += 4 + length;
  }
}

/** Moves `page.values` past the next levels, which go up to `most`. Version 2 gives their `bytes`. */
function passLevels(
  space: Workspace,
  page: PageContent,
  header: PageHeader,
  most: number,
  encoding: number,
  bytes: number,
): Section {
  const start = page.values;
  if (header.type !== PageType.DATA || most === 0) {
    page.values += bytes;
    return { start, end: page.values };
  }
  if (encoding === Encoding.RLE) {
    page.values = endOfSection(space, start, page.end);
    return { start: start + 4, end: page.values };
  }
  page.values += packedLength(header.values, most);
  if (encoding !== Encoding.BIT_PACKED || page.values > page.end) throw new Malformed("a page's levels are not valid");
  return repackLevels(space, page, start, header.values, bitWidthOf(most));
}

export function bitWidthOf(most: number): number {
  return 32 - Math.clz32(most);
}

function packedLength(count: number, most: number): number {
  return Math.ceil((count * bitWidthOf(most)) / 8);
}

/** Impala and early parquet-mr wrote levels as plain bits, highest first. This makes runs of them. */
function repackLevels(
  { heap, kernel, indices }: Workspace,
  page: PageContent,
  from: number,
  count: number,
  width: number,
): Section {
  const start = page.allocate(64 + 2 * count);
  const levels = indices.reserve(4 * count);
  for (let at = 0, bit = 0; at < count; at++) {
    let level = 0;
    for (const end = bit + width; bit < end; bit++)
      level = (level << 1) | ((heap.u8[from + (bit >>> 3)]! >> (~bit & 7)) & 1);
    heap.i32[(levels >> 2) + at] = level;
  }
  return { start, end: kernel.writeIndices(levels, count, width, start) };
}

/** A section follows its length. */
function endOfSection({ heap }: Workspace, start: number, limit: number): number {
  const end = start + 4 + heap.view(start, 4).readUInt32LE();
  if (end > limit) throw new Malformed("a section of a page is longer than the page");
  return end;
}

function prepareValues(space: Workspace, node: SchemaNode, encoding: number, most: number, page: PageContent): void {
  const { physical } = node;
  const isInteger = physical === Physical.INT32 || physical === Physical.INT64;
  const isFixed = physical === Physical.INT96 || physical === Physical.FIXED_LEN_BYTE_ARRAY;
  page.form = isFixed ? "fixed" : "slots";
  if (physical === Physical.BYTE_ARRAY) page.form = "strings";
  if (physical === Physical.BOOLEAN) page.form = "bits";
  // A page of NULLs may hold nothing at all, whatever its encoding.
  if (encoding === Encoding.PLAIN || page.values === page.end) return;

  if (usesDictionary(encoding)) {
    page.form = "indices";
    page.bitWidth = space.heap.u8[page.values++]!;
    if (page.bitWidth > 32) throw new Malformed("a page's indices are wider than 32 bits");
  } else if (encoding === Encoding.RLE && page.form === "bits") {
    page.form = "runs";
    page.end = endOfSection(space, page.values, page.end);
    page.values += 4;
  } else if (encoding === Encoding.BYTE_STREAM_SPLIT && page.form !== "bits" && page.form !== "strings") {
    const size = page.end - page.values;
    const width = fixedLengthOf(node);
    if (size % width !== 0) throw tooFewValues();
    const joined = page.allocate(size);
    space.kernel.joinStreams(page.values, width, size / width, joined);
    page.values = joined;
    page.end = joined + size;
  } else if (encoding === Encoding.DELTA_BINARY_PACKED && isInteger) {
    const slots = page.allocate(most * slotOf(physical));
    const count = readDelta(space, page, most, slotOf(physical), slots);
    page.values = slots;
    page.end = slots + count * slotOf(physical);
  } else if (encoding === Encoding.DELTA_LENGTH_BYTE_ARRAY && page.form === "strings") {
    readDeltaStrings(space, page, most, false);
  } else if (encoding === Encoding.DELTA_BYTE_ARRAY && page.form === "strings") {
    readDeltaStrings(space, page, most, true);
  } else if (encoding === Encoding.DELTA_BYTE_ARRAY && page.form === "fixed") {
    const count = readDeltaStrings(space, page, most, true);
    const length = fixedLengthOf(node);
    const { kernel } = space;
    if (
      kernel.totalLength(page.values, count) !== count * length ||
      kernel.longestLength(page.values, count) > length
    ) {
      throw new Malformed("a value is not of its column's size");
    }
  } else if (encoding > Encoding.BYTE_STREAM_SPLIT) {
    throw new Unfit(`it uses encoding ${encoding}, which Dredge lacks`);
  } else {
    throw new Malformed(`a page of its type cannot have encoding ${encoding}`);
  }
}

/** Moves `page.values` past the numbers, and returns their count. */
function readDelta(
  { kernel, heap, results }: Workspace,
  page: PageContent,
  most: number,
  width: number,
  to: number,
): number {
  page.values = kernel.readDelta(page.values, page.end, most, width, to, results);
  if (!page.values) throw new Malformed("a page's deltas are not valid");
  return heap.i32[results >> 2]!;
}

/** Returns their count. */
function readDeltaStrings(space: Workspace, page: PageContent, most: number, hasPrefixes: boolean): number {
  const { kernel } = space;
  const spans = page.allocate(8 * most);
  const prefixes = space.indices.reserve(8 * most);
  const lengths = prefixes + 4 * most;
  const prefixCount = hasPrefixes ? readDelta(space, page, most, 4, prefixes) : 0;
  const count = readDelta(space, page, most, 4, lengths);
  if (!kernel.lengthsToSpans(lengths, count, page.values, page.end, spans)) throw tooFewValues();
  if (hasPrefixes) {
    const total = prefixCount === count ? kernel.joinPrefixes(prefixes, spans, count, 0) : -1;
    if (total < 0) throw new Malformed("a page's prefixes are not valid");
    kernel.joinPrefixes(prefixes, spans, count, page.allocate(total));
  }
  page.form = "slots";
  page.values = spans;
  page.end = spans + 8 * count;
  return count;
}
