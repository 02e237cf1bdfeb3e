/** Decodes the values of one page, in any of Parquet's encodings, into columns of their stored type. */
import { type Column, Unfit, allocate, bytesOf, makeColumn, slice, unpackBits, viewOf } from "../columns/column.js";
import { SpanCopier, take } from "../columns/gather.js";
import { Encoding } from "../parquet/format/types.js";
import { Malformed } from "../parquet/format/thrift-reader.js";
import { type ColumnType, widthOf } from "../schema/types.js";
import { ByteCursor } from "./bytes.js";
import { RunLengthSource, readDeltas } from "./integers.js";

/**
 * Some values whose sizes are known, but which are not yet spelled out. A dictionary or shared prefixes can make a
 * small page stand for gigabytes, so the caller takes as many at a time as it has room for, in order.
 */
export interface ValueRun {
  bytes(from: number, to: number): number;
  cut(from: number, to: number): Column;
}

export type ValueSource = (count: number) => ValueRun;

export interface PageValues {
  encoding: number;
  bytes: Uint8Array;
  /** NULLs included, so there may be fewer values. */
  entries: number;
}

export function valueSource(page: PageValues, type: ColumnType, dictionary: Column | undefined): ValueSource {
  const input = new ByteCursor(page.bytes);
  const width = widthOf(type);
  switch (page.encoding) {
    case Encoding.PLAIN:
      return plainSource(page.bytes, type);
    case Encoding.PLAIN_DICTIONARY:
    case Encoding.RLE_DICTIONARY:
      if (!dictionary) throw new Malformed("a page refers to a dictionary that is not there");
      return dictionarySource(input, dictionary);
    case Encoding.RLE: {
      if (type.kind !== "bool") break;
      const bits = new RunLengthSource(input.take(input.littleEndian(4)), 1);
      return (count) => runOf(makeColumn(type, count, { values: bits.read(new Uint8Array(count)) }));
    }
    case Encoding.DELTA_BINARY_PACKED:
      if (type.kind !== "int") break;
      return plainSource(new Uint8Array(readDeltas(input, width === 4 ? 1 : 2, page.entries).buffer), type);
    case Encoding.DELTA_LENGTH_BYTE_ARRAY: {
      if (type.kind !== "binary") break;
      const column = readLengthsThenBytes(input, page.entries);
      const advance = counter(column.length);
      return (count) => runOf(slice(column, ...advance(count)));
    }
    case Encoding.DELTA_BYTE_ARRAY:
      if (type.kind !== "binary" && type.kind !== "fixedBinary") break;
      return prefixSource(readDeltas(input, 1, page.entries), readLengthsThenBytes(input, page.entries), type);
    case Encoding.BYTE_STREAM_SPLIT:
      if (type.kind === "bool" || page.bytes.length % width !== 0) break;
      return plainSource(interleave(page.bytes, width), type);
    default:
      throw new Unfit(`it uses encoding ${page.encoding}, which Dredge lacks`);
  }
  throw new Malformed(`a page of ${type.kind} values cannot have encoding ${page.encoding}`);
}

export function readDictionary(bytes: Uint8Array, type: ColumnType, count: number): Column {
  if (count > 8 * bytes.length + 1) throw new Malformed("a dictionary ends before its values do");
  return plainSource(bytes, type)(count).cut(0, count);
}

function runOf(column: Column): ValueRun {
  return { bytes: (from, to) => bytesOf(column, from, to), cut: (from, to) => slice(column, from, to) };
}

/** Hands out the next range of a number of values. */
function counter(available: number): (count: number) => [from: number, to: number] {
  let position = 0;
  return (count) => {
    if (position + count > available) throw new Malformed("a page ends before its values do");
    return [position, (position += count)];
  };
}

function plainSource(bytes: Uint8Array, type: ColumnType): ValueSource {
  const input = new ByteCursor(bytes);
  if (type.kind === "bool") {
    const advance = counter(8 * bytes.length);
    return (count) => runOf(makeColumn(type, count, { values: unpackBits(bytes, advance(count)[0], count) }));
  }
  if (type.kind !== "binary") {
    return (count) => {
      const values = input.take(count * widthOf(type));
      return runOf(makeColumn(type, count, { values: values.byteOffset % 4 ? new Uint8Array(values) : values }));
    };
  }
  const view = viewOf(bytes);
  return (count) => {
    if (4 * count > input.remaining) throw new Malformed("a page ends before its values do");
    const start = input.position;
    const offsets = new Int32Array(count + 1);
    let at = start;
    for (let index = 0; index < count; index++) {
      const length = at + 4 <= bytes.length ? view.getUint32(at, true) : bytes.length;
      at += 4 + length;
      if (at > bytes.length) throw new Malformed("a page ends before its values do");
      offsets[index + 1] = offsets[index]! + length;
    }
    input.position = at;
    return {
      bytes: (from, to) => offsets[to]! - offsets[from]! + 4 * (to - from),
      cut: (from, to) => dropLengths(bytes.subarray(start + 4 * from), offsets.subarray(from, to + 1), type),
    };
  };
}

/** Each value stands behind its length. `starts` count the values' bytes only. */
function dropLengths(bytes: Uint8Array, starts: Int32Array, type: ColumnType): Column {
  const count = starts.length - 1;
  const offsets = starts[0] ? starts.map((start) => start - starts[0]!) : starts;
  const copier = new SpanCopier(bytes, offsets[count]!);
  for (let index = 0; index < count; index++) {
    copier.copy(starts[index]! + 4 * index + 4, offsets[index]!, offsets[index + 1]! - offsets[index]!);
  }
  return makeColumn(type, count, { offsets, values: copier.result });
}

function dictionarySource(input: ByteCursor, dictionary: Column): ValueSource {
  const width = input.byte();
  const source = new RunLengthSource(input.rest(), width);
  const { offsets, length } = dictionary;
  return (count) => {
    const indexes = source.read(new Int32Array(count));
    for (const index of indexes) if (index >>> 0 >= length) throw new Malformed("a page points past its dictionary");
    return {
      bytes: (from, to) => {
        let sum = (to - from) * (offsets ? 4 : widthOf(dictionary.type));
        if (offsets) for (let at = from; at < to; at++) sum += offsets[indexes[at]! + 1]! - offsets[indexes[at]!]!;
        return sum;
      },
      cut: (from, to) => take(dictionary, indexes.subarray(from, to)),
    };
  };
}

function readLengthsThenBytes(input: ByteCursor, mostValues: number): Column {
  const lengths = readDeltas(input, 1, mostValues);
  const offsets = new Int32Array(lengths.length + 1);
  const values = input.rest();
  lengths.forEach((length, index) => {
    if (length < 0 || offsets[index]! + length > values.length) throw new Malformed("a page ends before its values do");
    offsets[index + 1] = offsets[index]! + length;
  });
  return makeColumn({ kind: "binary" }, lengths.length, { offsets, values });
}

/** Each value is the start of the one before it, and then a suffix. */
function prefixSource(prefixes: Int32Array, suffixes: Column, type: ColumnType): ValueSource {
  const starts = suffixes.offsets!;
  const lengthOf = (index: number): number => prefixes[index]! + starts[index + 1]! - starts[index]!;
  const advance = counter(Math.min(prefixes.length, suffixes.length));
  let previous: Uint8Array = new Uint8Array(0);
  return (count) => {
    const [first, end] = advance(count);
    for (let index = first; index < end; index++) {
      const isShared = prefixes[index]! >= 0 && prefixes[index]! <= (index && lengthOf(index - 1));
      if (!isShared || (type.kind === "fixedBinary" && lengthOf(index) !== type.bytes)) {
        throw new Malformed("a value does not go with the one before it");
      }
    }
    const bytes = (from: number, to: number): number => {
      let sum = 0;
      for (let index = first + from; index < first + to; index++) sum += lengthOf(index);
      return sum;
    };
    const cut = (from: number, to: number): Column => {
      const values = allocate(bytes(from, to));
      const offsets = new Int32Array(to - from + 1);
      for (let row = 0, index = first + from, at = 0; row < to - from; row++, index++) {
        values.set(previous.subarray(0, prefixes[index]), at);
        values.set(suffixes.values.subarray(starts[index], starts[index + 1]), at + prefixes[index]!);
        previous = values.subarray(at, (at += lengthOf(index)));
        offsets[row + 1] = at;
      }
      return makeColumn(type, to - from, { values, offsets: type.kind === "binary" ? offsets : undefined });
    };
    return { bytes, cut };
  };
}

/** The page has every value's first byte, then every second byte, and so on. */
function interleave(streams: Uint8Array, width: number): Uint8Array {
  const values = allocate(streams.length);
  for (let byte = 0, from = 0; byte < width; byte++) {
    for (let at = byte; at < values.length; at += width) values[at] = streams[from++]!;
  }
  return values;
}
