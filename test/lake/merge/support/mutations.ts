/** Changes to a Parquet file that aim at each of its parsers. */
import fc from "fast-check";
import type { PageHeader } from "../../../../lake/merge/parquet/format/page-header.js";
import { encode, i32, struct } from "../../../../lake/merge/parquet/format/thrift-writer.js";
import { Encoding, PageType } from "../../../../lake/merge/parquet/format/types.js";

type Page = PageHeader & { start: number };
type Mutation = fc.Arbitrary<(file: Buffer) => Buffer>;

const between = (min: number, max: number) => fc.noBias(fc.integer({ min, max: Math.max(min, max) }));
const numbers = fc.oneof(
  between(0, 70),
  fc.tuple(between(7, 31), between(-1, 1)).map(([bits, step]) => 2 ** bits + step),
);

function varint(value: number): number[] {
  return value < 128 ? [value] : [(value % 128) | 128, ...varint(Math.floor(value / 128))];
}

const patches = fc.oneof(
  fc.uint8Array({ minLength: 1, maxLength: 2 }).map((bytes) => [...bytes]),
  numbers.map(varint),
  numbers.map((value) => [...new Uint8Array(Uint32Array.of(value).buffer)]),
);

function overwrite(from: number, to: number): Mutation {
  return fc.tuple(between(from, to - 1), patches).map(([at, patch]) => (file) => {
    Buffer.from(patch).copy(file, Math.min(at, file.length));
    return file;
  });
}

/** A number of another length takes the place of a byte or two, and the rest of the footer still parses. */
function renumberFooter(start: number, end: number): Mutation {
  const wide = fc.oneof(
    numbers,
    between(32, 62).map((bits) => 2 ** bits),
  );
  return fc.tuple(between(start, end - 10), between(1, 2), wide).map(([at, length, value]) => (file) => {
    const longer = Buffer.concat([file.subarray(0, at), Buffer.from(varint(2 * value)), file.subarray(at + length)]);
    longer.writeUInt32LE(longer.length - 8 - start, longer.length - 8);
    return longer;
  });
}

/** The header is written anew with one other number. An unknown field takes the room of its statistics. */
function renumberHeader(page: Page): Mutation {
  const fields = fc.constantFrom("values", "uncompressedSize", "compressedSize", "encoding");
  return fc.tuple(fields, numbers).map(([field, value]) => (file) => {
    const numbers = { ...page, [field]: field === "encoding" ? value % 11 : value };
    const details = struct({
      1: i32(numbers.values),
      2: i32(numbers.encoding),
      3: i32(Encoding.RLE),
      4: i32(Encoding.RLE),
    });
    const sizes = { 2: i32(numbers.uncompressedSize), 3: i32(numbers.compressedSize) };
    const header = encode(struct({ 1: i32(page.type), ...sizes, 5: details })).subarray(0, -1);
    const room = page.length - header.length - 5;
    const isPossible = page.type === PageType.DATA && room >= 0 && room < 128;
    if (isPossible) file.set([...header, 8, ...varint(200), room, ...Array(room).fill(0), 0], page.start);
    return file;
  });
}

export function mutations(bytes: Buffer, pages: Page[]): fc.Arbitrary<Buffer> {
  const footer = bytes.length - 8 - bytes.readUInt32LE(bytes.length - 8);
  const inPage = fc.noBias(fc.constantFrom(...pages)).chain((page) => {
    const body = page.start + page.length;
    // Levels, and the header of an encoding, stand at the start of the body.
    const regions = [
      overwrite(page.start, body),
      overwrite(body, body + 24),
      overwrite(body, body + page.compressedSize),
    ];
    return fc.oneof(renumberHeader(page), ...regions);
  });
  const one = fc.oneof(inPage, inPage, inPage, overwrite(footer, bytes.length), renumberFooter(footer, bytes.length));
  return fc
    .oneof(fc.tuple(one), fc.array(one, { minLength: 1, maxLength: 3 }))
    .map((changes) => changes.reduce<Buffer>((file, change) => change(file), Buffer.from(bytes)));
}
