import { Wire } from "./thrift-reader.js";

/** A value with its Thrift type. A boolean is wholly in its type. */
export interface Thrift {
  type: number;
  write(out: number[]): void;
}

/** Fields by id; those that are undefined are left out. */
export type Fields = Record<number, Thrift | undefined>;

function varint(out: number[], value: number): void {
  for (; value > 127; value = Math.floor(value / 128)) out.push((value % 128) | 128);
  out.push(value);
}

function integer(type: number, value: number): Thrift {
  return { type, write: (out) => varint(out, value < 0 ? -2 * value - 1 : 2 * value) };
}

export const i32 = (value: number): Thrift => integer(Wire.i32, value);
export const i64 = (value: number): Thrift => integer(Wire.i64, value);
export const byte = (value: number): Thrift => ({ type: Wire.byte, write: (out) => out.push(value) });
export const bool = (value: boolean): Thrift => ({ type: value ? Wire.true : Wire.false, write: () => {} });

export function binary(value: Uint8Array | string): Thrift {
  const bytes = typeof value === "string" ? Buffer.from(value) : value;
  return {
    type: Wire.binary,
    write(out) {
      varint(out, bytes.length);
      for (let at = 0; at < bytes.length; at++) out.push(bytes[at]!);
    },
  };
}

export function list(type: number, elements: Thrift[]): Thrift {
  return {
    type: Wire.list,
    write(out) {
      out.push((Math.min(elements.length, 15) << 4) | type);
      if (elements.length >= 15) varint(out, elements.length);
      for (const element of elements) {
        if (type === Wire.true) out.push(element.type);
        else element.write(out);
      }
    },
  };
}

export function struct(fields: Fields): Thrift {
  return {
    type: Wire.struct,
    write(out) {
      let previous = 0;
      // Integer keys come in ascending order, and none of Parquet's that we write is 16 past the one before.
      for (const key in fields) {
        const field = fields[key];
        if (!field) continue;
        out.push(((Number(key) - previous) << 4) | field.type);
        field.write(out);
        previous = Number(key);
      }
      out.push(0);
    },
  };
}

export function encode(value: Thrift): Uint8Array {
  const out: number[] = [];
  value.write(out);
  return new Uint8Array(out);
}
