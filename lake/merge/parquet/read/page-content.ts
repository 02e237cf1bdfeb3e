/** Decompresses a page, and brings its values into a form that can be read a few rows at a time. */
import { MiB } from "../../limits.js";
import { Codec, Encoding, PageType, Physical, type SchemaNode } from "../format/types.js";
import type { PageHeader } from "../format/page-header.js";
import { Malformed } from "../format/thrift-reader.js";
import { decompress } from "../codec.js";
import { type Source, Uncovered } from "../leaves.js";
import { slotOf } from "../layout.js";
import type { Workspace } from "../../heap/workspace.js";

/** Writers aim at 1 MiB. A larger page is left to the general path, which can ask the pool for more memory. */
export const LARGEST_PAGE = 64 * MiB;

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
  /** The definition levels, as stored. */
  levels = 0;
  levelsEnd = 0;
  /** Of a nested column: all its levels, decoded. */
  repetitions = 0;
  definitions = 0;
  form: Form = "slots";
  values = 0;
  end = 0;
  bitWidth = 1;

  constructor(private readonly space: Workspace) {}

  allocate(bytes: number): number {
    if (bytes > LARGEST_PAGE) throw new Uncovered("a page is very large");
    this.size += bytes;
    return this.blocks[this.blocks.push(this.space.heap.allocate(bytes)) - 1]!;
  }

  free(): void {
    for (const block of this.blocks) this.space.heap.free(block);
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
  source: Source,
  codec: number,
  header: PageHeader,
  body: Buffer,
): PageContent {
  const page = new PageContent(space);
  const start = page.allocate(header.uncompressedSize);
  const bare = header.repetitionBytes + header.definitionBytes;
  space.heap.u8.set(body.subarray(0, bare), start);
  const packing = header.isCompressed ? codec : Codec.UNCOMPRESSED;
  decompress(space, packing, body.subarray(bare), start + bare, header.uncompressedSize - bare);
  page.values = start;
  page.end = start + header.uncompressedSize;
  if (header.type !== PageType.DICTIONARY) {
    const { maxRepetition, maxDefinition, isNested } = source;
    passLevels(space, page, header, maxRepetition, header.repetitionEncoding, header.repetitionBytes);
    if (isNested) page.repetitions = decodeLevels(space, page, header.values, maxRepetition);
    passLevels(space, page, header, maxDefinition, header.definitionEncoding, header.definitionBytes);
    if (isNested) page.definitions = decodeLevels(space, page, header.values, maxDefinition);
  }
  const isOldPlain = header.type === PageType.DICTIONARY && header.encoding === Encoding.PLAIN_DICTIONARY;
  prepareValues(space, source.node, isOldPlain ? Encoding.PLAIN : header.encoding, header.values, page);
  return page;
}

/** Notes where the next levels are, and moves `page.values` past them. */
function passLevels(
  space: Workspace,
  page: PageContent,
  { type }: PageHeader,
  most: number,
  encoding: number,
  bytes: number,
): void {
  const hasLength = type === PageType.DATA && most > 0;
  if (hasLength && encoding !== Encoding.RLE) throw new Uncovered("levels in the oldest encoding");
  page.levels = page.values + (hasLength ? 4 : 0);
  page.levelsEnd = hasLength ? endOfSection(space, page.values, page.end) : page.values + bytes;
  page.values = page.levelsEnd;
}

function decodeLevels({ kernel, heap, results }: Workspace, page: PageContent, count: number, most: number): number {
  const levels = page.allocate(4 * count);
  if (most === 0) {
    heap.u8.fill(0, levels, levels + 4 * count);
    return levels;
  }
  heap.u8.fill(0, results, results + 16);
  const isWhole = kernel.readIndices(results, page.levels, page.levelsEnd, 32 - Math.clz32(most), count, levels);
  kernel.integerBounds(levels, count, 4, false, results);
  if (!isWhole || heap.i32[(results >> 2) + 2]! > most) throw new Malformed("a page's levels are not valid");
  return levels;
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

  if (encoding === Encoding.PLAIN_DICTIONARY || encoding === Encoding.RLE_DICTIONARY) {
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
  } else {
    throw new Uncovered(`encoding ${encoding}`);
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

function readDeltaStrings(space: Workspace, page: PageContent, most: number, hasPrefixes: boolean): void {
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
}
