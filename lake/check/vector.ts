/** Reads what the library has decoded, where it lies, through Arrow's C data interface. */
import { type ColumnType, type Field, type TimeUnit, widthOf } from "../merge/schema/types.js";

/** One column of some rows. Each value is a span: of `bytes`, or for a list or a map, of its child's rows. */
export interface Vector {
  type: ColumnType;
  length: number;
  /** 0 for NULL, and for whatever lies beneath a NULL. */
  valid: Uint8Array;
  bytes: Buffer;
  starts: Uint32Array;
  ends: Uint32Array;
  /** A struct's are as long as the struct. */
  children: Vector[];
}

/** The library decodes some damaged levels without a word, into lists that no reader can use. */
export class MalformedArray extends Error {}

/** For each leaf, depth first: its type, where the library takes it for bytes. */
export type Retyped = readonly (ColumnType | undefined)[];

interface VectorLayout {
  field: Field;
  format: string;
  children: VectorLayout[];
  dictionary?: VectorLayout;
}

/** Offsets in the interface's two structs, with pointers of 32 bits. */
const SCHEMA = { format: 0, name: 4, flags: 16, childCount: 24, children: 32, dictionary: 36 };
const ARRAY = { length: 0, offset: 16, buffers: 40, children: 44, dictionary: 48 };
const NULLABLE = 2;
const UNITS: Record<string, TimeUnit> = { s: "s", m: "ms", u: "us", n: "ns" };
const INTEGER_BITS = { c: 8, s: 16, i: 32, l: 64 } as const;
const FLOAT_BITS = { e: 16, f: 32, g: 64 } as const;
/** A view of a string takes 16 bytes, and holds the string itself when that is this short. */
const INLINE_BYTES = 12;
const ZERO_AND_ONE = Buffer.from([0, 1]);

function typeOf(format: string, children: Field[]): ColumnType {
  const [code = "", detail = ""] = format.split(/:(.*)/s);
  const [first = 0, second = 0, third] = detail.split(",").map(Number);
  const unit = UNITS[code[2] ?? ""]!;
  if (code === "n") return { kind: "null" };
  if (code === "b") return { kind: "bool" };
  if (/^[csil]$/i.test(code)) {
    const lower = code.toLowerCase() as keyof typeof INTEGER_BITS;
    return { kind: "int", bits: INTEGER_BITS[lower], signed: code === lower };
  }
  if (code === "e" || code === "f" || code === "g") return { kind: "float", bits: FLOAT_BITS[code] };
  if (code === "d") return { kind: "decimal", precision: first, scale: second, bits: third === 256 ? 256 : 128 };
  if (/^(u|U|vu)$/.test(code)) return { kind: "string" };
  if (/^(z|Z|vz)$/.test(code)) return { kind: "binary" };
  if (code === "w") return { kind: "fixedBinary", bytes: first };
  if (code.startsWith("td")) return { kind: "date", unit: code === "tdD" ? "day" : "ms" };
  if (code.startsWith("tt")) return { kind: "time", unit };
  if (code.startsWith("ts")) return { kind: "timestamp", unit, zone: detail || undefined };
  if (code.startsWith("tD")) return { kind: "duration", unit };
  if (/^\+v?[lL]$/.test(code)) return { kind: "list", item: children[0]! };
  if (code === "+w") return { kind: "fixedList", item: children[0]!, size: first };
  if (code === "+m") return { kind: "map", item: children[0]! };
  if (code === "+s") return { kind: "struct", fields: children };
  return { kind: "unsupported", name: code.startsWith("ti") ? "interval" : format };
}

/** All NULL, until its maker fills it. */
export function blankVector(type: ColumnType, length: number): Vector {
  return {
    type,
    length,
    valid: new Uint8Array(length),
    bytes: ZERO_AND_ONE,
    starts: new Uint32Array(length),
    ends: new Uint32Array(length),
    children: [],
  };
}

/** Of use only until the next call into the library, which may move its memory. */
export class ArrowMemory {
  private readonly bytes: Buffer;
  private readonly words: Uint32Array;
  private leaves = 0;

  constructor({ buffer }: WebAssembly.Memory) {
    this.bytes = Buffer.from(buffer);
    this.words = new Uint32Array(buffer);
  }

  layoutAt(schema: number, retyped: Retyped): VectorLayout {
    const format = this.textAt(this.wordAt(schema + SCHEMA.format));
    const name = this.textAt(this.wordAt(schema + SCHEMA.name));
    const nullable = (this.wordAt(schema + SCHEMA.flags) & NULLABLE) !== 0;
    const dictionaryAt = this.wordAt(schema + SCHEMA.dictionary);
    if (dictionaryAt) {
      const dictionary = this.layoutAt(dictionaryAt, retyped);
      return { field: { name, nullable, type: dictionary.field.type }, format, children: [], dictionary };
    }
    const children = Array.from({ length: this.wordAt(schema + SCHEMA.childCount) }, (_, index) =>
      this.layoutAt(this.pointerAt(schema + SCHEMA.children, index), retyped),
    );
    const trueType = children.length === 0 ? retyped[this.leaves++] : undefined;
    const members = children.map(({ field }) => field);
    const type = trueType ?? typeOf(format, members);
    return { field: { name, nullable, type }, format, children };
  }

  /** `reached` says which of its rows, from `first` on, belong to a parent that is not NULL. */
  vectorAt(array: number, layout: VectorLayout, reached?: Uint8Array, first = 0): Vector {
    const { type } = layout.field;
    const length = reached?.length ?? this.wordAt(array + ARRAY.length) - first;
    const offset = first + this.wordAt(array + ARRAY.offset);
    const vector = blankVector(type, length);
    if (type.kind === "null" || type.kind === "unsupported") return vector;

    const { valid } = vector;
    const bitmap = this.pointerAt(array + ARRAY.buffers, 0);
    if (reached) valid.set(reached);
    else valid.fill(1);
    if (bitmap) for (let row = 0; row < length; row++) valid[row]! &= this.bitAt(bitmap, offset + row);

    const childAt = (index: number): number => this.pointerAt(array + ARRAY.children, index);
    if (layout.dictionary) return this.lookUp(vector, array, layout, offset);
    if (type.kind === "struct") {
      vector.children = layout.children.map((child, index) => this.vectorAt(childAt(index), child, valid, offset));
      return vector;
    }
    this.findSpans(vector, array, layout.format, offset);
    if ("item" in type) {
      const items = new Uint8Array(this.wordAt(childAt(0) + ARRAY.length));
      for (let row = 0; row < length; row++) {
        if (vector.ends[row]! > items.length && valid[row])
          throw new MalformedArray("a list has more items than values");
        if (valid[row]) items.fill(1, vector.starts[row], vector.ends[row]);
      }
      vector.children = [this.vectorAt(childAt(0), layout.children[0]!, items)];
    }
    return vector;
  }

  private findSpans(vector: Vector, array: number, format: string, offset: number): void {
    const { type, length, valid, starts, ends } = vector;
    const buffer = (index: number): number => this.pointerAt(array + ARRAY.buffers, index);
    const step = /[UZL]$/.test(format) ? 8 : 4;
    if (type.kind !== "bool") vector.bytes = this.bytes;

    if (type.kind === "bool") {
      const bits = buffer(1);
      for (let row = 0; row < length; row++) {
        starts[row] = this.bitAt(bits, offset + row);
        ends[row] = starts[row]! + 1;
      }
    } else if (format.startsWith("v")) {
      for (let row = 0, view = buffer(1) + 16 * offset; row < length; row++, view += 16) {
        const size = valid[row] ? this.wordAt(view) : 0;
        starts[row] = size <= INLINE_BYTES ? view + 4 : buffer(2 + this.wordAt(view + 8)) + this.wordAt(view + 12);
        ends[row] = starts[row]! + size;
      }
    } else if (format.startsWith("+v")) {
      for (let row = 0; row < length; row++) {
        starts[row] = this.wordAt(buffer(1) + step * (offset + row));
        ends[row] = starts[row]! + this.wordAt(buffer(2) + step * (offset + row));
      }
    } else if (/^([uz]|\+[lm])$/i.test(format)) {
      const base = "item" in type ? 0 : buffer(2);
      for (let row = 0, at = buffer(1) + step * offset; row < length; row++, at += step) {
        starts[row] = base + this.wordAt(at);
        ends[row] = base + this.wordAt(at + step);
      }
    } else {
      const decimalBits = /^d:\d+,-?\d+,(\d+)$/.exec(format)?.[1];
      const width = type.kind === "fixedList" ? type.size : decimalBits ? Number(decimalBits) / 8 : widthOf(type);
      const base = type.kind === "fixedList" ? 0 : buffer(1);
      for (let row = 0; row < length; row++) {
        starts[row] = base + (offset + row) * width;
        ends[row] = starts[row]! + width;
      }
    }
  }

  private lookUp(vector: Vector, array: number, { format, dictionary }: VectorLayout, offset: number): Vector {
    const entries = this.vectorAt(this.wordAt(array + ARRAY.dictionary), dictionary!);
    const width = widthOf(typeOf(format, []));
    const indexes = this.pointerAt(array + ARRAY.buffers, 1);
    for (let row = 0; row < vector.length; row++) {
      if (!vector.valid[row]) continue;
      const entry = this.bytes.readUIntLE(indexes + (offset + row) * width, Math.min(width, 4));
      vector.valid[row] = entries.valid[entry]!;
      vector.starts[row] = entries.starts[entry]!;
      vector.ends[row] = entries.ends[entry]!;
    }
    return { ...vector, bytes: entries.bytes };
  }

  /** Also the lower half of a 64-bit count, which is all that such a memory can need. */
  private wordAt(address: number): number {
    return this.words[address >>> 2]!;
  }

  private pointerAt(list: number, index: number): number {
    return this.wordAt(this.wordAt(list) + 4 * index);
  }

  private bitAt(address: number, index: number): number {
    return (this.bytes[address + (index >>> 3)]! >> (index & 7)) & 1;
  }

  private textAt(address: number): string {
    if (!address) return "";
    const rest = this.bytes.subarray(address);
    return rest.toString("utf8", 0, rest.indexOf(0));
  }
}
