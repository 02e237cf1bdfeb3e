/**
 * Casts a file's values to the table's type, as LakeSoul's reader would show them. Each value must survive: a cast that
 * would round, wrap or cut one fails, since the file that holds the true value is deleted after the merge.
 */
import { isUtf8 } from "node:buffer";
import { isDeepStrictEqual } from "node:util";
import type { Workspace } from "../../heap/workspace.js";
import { resumeOptimizer } from "../../process/optimizer.js";
import { type ColumnType, holdsUnchanged, NANOSECONDS, widthOf } from "../../schema/types.js";
import { Physical } from "../format/types.js";
import { isSpan, slotOf } from "../layout.js";
import { roomFor, slotReader, slotWriter, type Stored, type Value } from "./slots.js";
import {
  type Digits,
  digitsOf,
  parseInstant,
  parseNumber,
  printDay,
  printDecimal,
  printFloat,
  shortestOf,
} from "./text.js";

/** In bytes of text. No number or time that fits a type is longer. */
const LONGEST_NUMBER = 160;

/** Gives heap memory that lasts as long as the page that the slots came from. */
export type Allocate = (bytes: number) => number;

/** Changes one or more slots in place from a file's type to the output's. False if a value would not stay the same. */
export type Conversion = (space: Workspace, slots: number, count: number, allocate: Allocate) => boolean;

/** Undefined for a value that does not fit. */
type Cast = (value: never) => Value | undefined;

/** Undefined when the slots can stay as they are. The usual changes of type have a loop in the kernel. */
export function conversionOf(from: Stored, to: Stored): Conversion | undefined {
  const source = from.node.physical!;
  const target = to.node.physical!;
  const isStoredAlike = source === target && from.node.typeLength === to.node.typeLength;
  if (isStoredAlike && holdsUnchanged(from.type, to.type)) return undefined;
  const takesAnyBytes = to.type.kind === "binary" || (from.type.kind === "string" && to.type.kind === "string");
  if (isBytes(from.type) && takesAnyBytes) return undefined;

  if (source === Physical.FLOAT && target === Physical.DOUBLE) {
    return ({ kernel }, slots, count) => {
      kernel.widenFloats(slots, count);
      return true;
    };
  }
  const multiplier = multiplierOf(from.type, to.type);
  if (multiplier) {
    return ({ kernel }, slots, count, allocate) => {
      if (source === Physical.INT32) kernel.widen(slots, count);
      if (isSpan(source) && !kernel.bigEndianToInt64(slots, count)) return false;
      if (multiplier > 1n && !kernel.multiply(slots, count, multiplier)) return false;
      if (isSpan(target)) kernel.int64ToBigEndian(slots, count, to.node.typeLength!, allocate(16 * count));
      return slotOf(target) === 8 || Boolean(kernel.narrow(slots, count));
    };
  }
  const slowly = oneByOne(from, to);
  if (from.type.kind !== "int96" || to.type.kind !== "timestamp") return slowly;
  const nanosPerUnit = Number(NANOSECONDS[to.type.unit]);
  return (space, slots, count, allocate) => {
    const done = space.kernel.int96ToInt64(slots, count, nanosPerUnit);
    return done === count || slowly(space, slots + 8 * done, count - done, allocate);
  };
}

/** For a type that gains range or precision, where signed 64 bits hold every value that fits. */
function multiplierOf(from: ColumnType, to: ColumnType): bigint | undefined {
  if (from.kind === "int") return from.signed && holdsUnchanged(from, to) ? 1n : undefined;
  const factor = from.kind === to.kind && from.kind !== "bool" ? factorBetween(from, to) : undefined;
  if (!factor || factor[0] % factor[1] !== 0n) return undefined;
  if (from.kind === "decimal" && to.kind === "decimal") {
    const digits = from.precision + to.scale - from.scale;
    if (digits > Math.min(18, to.precision) || to.precision > 38) return undefined;
  }
  return factor[0] / factor[1];
}

function oneByOne(from: Stored, to: Stored): Conversion {
  const cast = castOf(from.type, to);
  const source = slotOf(from.node.physical!);
  const target = slotOf(to.node.physical!);
  const room = isBytes(from.type) && isBytes(to.type) ? 0 : roomFor(to);
  return ({ heap }, slots, count, allocate) => {
    resumeOptimizer();
    const free = room && allocate(room * count);
    const view = new DataView(heap.u8.buffer);
    const read = slotReader(from, view);
    const write = slotWriter(to, view, free);
    for (let step = 0; step < count; step++) {
      // Slots that grow go last to first, so that none is overwritten before it is read.
      const at = target > source ? count - 1 - step : step;
      const value = cast?.(read(slots + at * source) as never);
      if (value === undefined) return false;
      write(slots + at * target, value);
    }
    return true;
  };
}

/** Undefined between types of which only NULLs fit. */
function castOf(from: ColumnType, { type: to, node }: Stored): Cast | undefined {
  if (isBytes(from) && isBytes(to)) {
    const fits = to.kind === "fixedBinary" ? (bytes: Buffer) => bytes.length === to.bytes : isUtf8;
    return (bytes: Buffer) => (fits(bytes) ? bytes : undefined);
  }
  if (to.kind === "string") return printerOf(from);
  if (to.kind === "float") return to.bits === 16 ? undefined : floatMakerOf(from, to.bits);
  // A decimal that has more digits than its type keeps them, as long as the output's bytes hold them.
  const within = rangeOf(to, holdsUnchanged(from, to) ? node.typeLength : undefined);
  if (to.kind === "int" && from.kind === "float") {
    return (value: number) => (Number.isInteger(value) ? within(BigInt(value)) : undefined);
  }
  const ifWithin = (value: bigint | undefined): bigint | undefined => (value === undefined ? undefined : within(value));
  if (to.kind === "decimal" && from.kind === "float" && from.bits !== 16) {
    const { bits } = from;
    return (value: number) => ifWithin(decimalOfFloat(value, bits, to.scale));
  }
  const parse = from.kind === "string" && parserOf(to);
  if (parse) return fromText((text) => ifWithin(parse(text)));
  const factor = factorBetween(from, to);
  if (!factor) return undefined;
  const [numerator, denominator] = factor;
  return (value: bigint) =>
    (value * numerator) % denominator === 0n ? within((value * numerator) / denominator) : undefined;
}

function isBytes({ kind }: ColumnType): boolean {
  return kind === "string" || kind === "binary" || kind === "fixedBinary";
}

function isSigned(type: ColumnType): boolean {
  return type.kind === "int" ? type.signed : type.kind !== "bool";
}

/** Passes the numbers that the type holds, or that fit `bytes` if those are given. */
function rangeOf(type: ColumnType, bytes: number | undefined): (value: bigint) => bigint | undefined {
  const bits = type.kind === "bool" ? 1 : 8 * (bytes ?? widthOf(type)) - Number(isSigned(type));
  const goesByDigits = type.kind === "decimal" && bytes === undefined;
  const highest = (goesByDigits ? 10n ** BigInt(type.precision) : 1n << BigInt(bits)) - 1n;
  const lowest = isSigned(type) ? -highest - (goesByDigits ? 0n : 1n) : 0n;
  return (value) => (value >= lowest && value <= highest ? value : undefined);
}

type Fraction = [numerator: bigint, denominator: bigint];

/** What a value is multiplied by, between two types that both count something. */
function factorBetween(from: ColumnType, to: ColumnType): Fraction | undefined {
  const source = measureOf(from);
  const target = measureOf(to);
  if (!source || !target) return undefined;
  if (source.of === target.of) return [source.unit[0] * target.unit[1], source.unit[1] * target.unit[0]];
  // Parquet has no word for some time types, so writers store them as bare integers.
  return from.kind === "int" || to.kind === "int" ? [1n, 1n] : undefined;
}

function measureOf(type: ColumnType): { of: string; unit: Fraction } | undefined {
  switch (type.kind) {
    case "bool":
    case "int":
      return { of: "number", unit: [1n, 1n] };
    case "decimal": {
      const power = 10n ** BigInt(Math.abs(type.scale));
      return { of: "number", unit: type.scale < 0 ? [power, 1n] : [1n, power] };
    }
    case "int96":
      return { of: "instant", unit: [1n, 1n] };
    // A zone only labels a timestamp: LakeSoul's reader never shifts the value.
    case "date":
    case "timestamp":
      return { of: "instant", unit: [NANOSECONDS[type.unit], 1n] };
    case "time":
    case "duration":
      return { of: type.kind, unit: [NANOSECONDS[type.unit], 1n] };
    default:
      return undefined;
  }
}

/** Only for the types that LakeSoul's reader is known to print in the same way. */
function printerOf(from: ColumnType): Cast | undefined {
  if (from.kind === "int") return String;
  if (from.kind === "bool") return (value: bigint) => String(value === 1n);
  if (from.kind === "date" && from.unit === "day") return printDay;
  if (from.kind === "float" && from.bits !== 16) {
    const { bits } = from;
    return (value: number) => printFloat(value, bits);
  }
  if (from.kind !== "decimal") return undefined;
  const within = rangeOf(from, undefined);
  return (value: bigint) => (within(value) === undefined ? undefined : printDecimal(value, from.scale));
}

/** As Rust's `powi`, whose roundings show from 10^23 on. */
function floatPowerOfTen(exponent: number): number {
  let power = 1;
  for (let square = 10, rest = exponent; rest > 0; square *= square, rest >>= 1) if (rest & 1) power *= square;
  return power;
}

function roundTo(bits: 32 | 64, value: number): number {
  return bits === 32 ? Math.fround(value) : value;
}

/** A float keeps a decimal number if it prints as that number, as 0.1 does. */
function ifPrintsAs(wanted: Digits | undefined, float: number, bits: 32 | 64): number | undefined {
  return Number.isFinite(float) && isDeepStrictEqual(shortestOf(float, bits), wanted) ? float : undefined;
}

function floatMakerOf(from: ColumnType, bits: 32 | 64): Cast | undefined {
  if (from.kind === "decimal") {
    const power = floatPowerOfTen(from.scale);
    return (value: bigint) => ifPrintsAs(digitsOf(value, -from.scale), roundTo(bits, Number(value) / power), bits);
  }
  if (from.kind === "string") {
    return fromText((text) => ifPrintsAs(parseNumber(text), roundTo(bits, Number(text)), bits));
  }
  if (from.kind !== "float" && from.kind !== "int") return undefined;
  return (value: number | bigint) => {
    const float = roundTo(bits, Number(value));
    return (typeof value === "number" ? Object.is(float, value) : BigInt(float) === value) ? float : undefined;
  };
}

/** The digits are those that Arrow's arithmetic gives. They keep the float if they read back as it. */
function decimalOfFloat(value: number, bits: 32 | 64, scale: number): bigint | undefined {
  const scaled = Math.sign(value) * Math.round(Math.abs(value) * floatPowerOfTen(scale));
  if (!Number.isFinite(scaled)) return undefined;
  return roundTo(bits, Number(`${BigInt(scaled)}e${-scale}`)) === value ? BigInt(scaled) : undefined;
}

function fromText(parse: (text: string) => Value | undefined): Cast {
  return (bytes: Buffer) => (bytes.length > LONGEST_NUMBER ? undefined : parse(bytes.toString("latin1")));
}

/** Gives the count of the type's units. */
function parserOf(to: ColumnType): ((text: string) => bigint | undefined) | undefined {
  if (to.kind === "int") return (text) => (/^(0|-?[1-9]\d*)$/.test(text) ? BigInt(text) : undefined);
  if (to.kind === "decimal") {
    return (text) => {
      const number = /e/i.test(text) ? undefined : parseNumber(text);
      const zeros = number ? number.exponent + to.scale : -1;
      return zeros < 0 ? undefined : number!.digits * 10n ** BigInt(zeros);
    };
  }
  if (to.kind !== "date" && to.kind !== "timestamp") return undefined;
  return (text) => {
    const instant = parseInstant(text);
    return instant !== undefined && instant % NANOSECONDS[to.unit] === 0n ? instant / NANOSECONDS[to.unit] : undefined;
  };
}
