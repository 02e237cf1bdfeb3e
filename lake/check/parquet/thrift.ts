/**
 * Thrift's compact protocol, to and from a plain tree. The library shows no statistics and no page headers, and the
 * merge's own parser must not be the judge of its writer.
 */

const Type = { true: 1, false: 2, byte: 3, i16: 4, i32: 5, i64: 6, double: 7, binary: 8, list: 9, struct: 12 };
const DEEPEST = 20;
const LONG_LIST = 15;

type Value = boolean | number | Buffer | Struct | List;

interface List {
  itemType: number;
  items: Value[];
}

export class Struct {
  constructor(readonly fields = new Map<number, { type: number; value: Value }>()) {}

  number(id: number): number | undefined {
    const value = this.fields.get(id)?.value;
    return typeof value === "number" ? value : undefined;
  }

  bytes(id: number): Buffer | undefined {
    const value = this.fields.get(id)?.value;
    return Buffer.isBuffer(value) ? value : undefined;
  }

  struct(id: number): Struct | undefined {
    const value = this.fields.get(id)?.value;
    return value instanceof Struct ? value : undefined;
  }

  /** Empty when it is absent. */
  list<T extends Value = Struct>(id: number): T[] {
    const field = this.fields.get(id);
    return field?.type === Type.list ? ((field.value as List).items as T[]) : [];
  }

  /** A copy with this field changed, or left out. A new number becomes an i32, and a bigint an i64. */
  with(id: number, value: number | bigint | Buffer | Struct | Struct[] | undefined): Struct {
    const fields = new Map(this.fields);
    if (value === undefined) fields.delete(id);
    else if (Array.isArray(value)) fields.set(id, { type: Type.list, value: { itemType: Type.struct, items: value } });
    else if (typeof value === "bigint") fields.set(id, { type: Type.i64, value: Number(value) });
    else if (typeof value === "number") fields.set(id, { type: this.fields.get(id)?.type ?? Type.i32, value });
    else fields.set(id, { type: value instanceof Struct ? Type.struct : Type.binary, value });
    return new Struct(fields);
  }

  /** A copy without the other fields. */
  only(...ids: number[]): Struct {
    return new Struct(new Map([...this.fields].filter(([id]) => ids.includes(id))));
  }
}

/** Throws a `RangeError` at bytes that are no struct. */
export function decodeStruct(bytes: Buffer, start = 0): { struct: Struct; end: number } {
  let at = start;
  const byte = (): number => {
    if (at >= bytes.length) throw new RangeError("it breaks off");
    return bytes[at++]!;
  };
  const varint = (): number => {
    let sum = 0;
    for (let weight = 1; weight < 2 ** 70; weight *= 128) {
      const next = byte();
      sum += (next & 127) * weight;
      if (next < 128) return sum;
    }
    throw new RangeError("a number is too long");
  };
  const signed = (): number => {
    const zigzag = varint();
    return zigzag % 2 ? -(zigzag + 1) / 2 : zigzag / 2;
  };
  const take = (length: number): Buffer => {
    at += length;
    if (at > bytes.length) throw new RangeError("it breaks off");
    return bytes.subarray(at - length, at);
  };

  const value = (type: number, depth: number): Value => {
    if (type === Type.i16 || type === Type.i32 || type === Type.i64) return signed();
    if (type === Type.binary) return take(varint());
    if (type === Type.true || type === Type.false) return byte() === Type.true;
    if (type === Type.byte || type === Type.double) return take(type === Type.byte ? 1 : 8);
    if (depth > DEEPEST) throw new RangeError("it nests too deep");
    if (type === Type.struct) return struct(depth + 1);
    if (type !== Type.list) throw new RangeError("a field has an unknown type");
    const head = byte();
    const items: Value[] = [];
    for (let left = head >> 4 === LONG_LIST ? varint() : head >> 4; left > 0; left--) {
      items.push(value(head & 15, depth + 1));
    }
    return { itemType: head & 15, items };
  };
  const struct = (depth: number): Struct => {
    const result = new Struct();
    for (let id = 0, head = byte(); head !== 0; head = byte()) {
      const type = head & 15;
      id = head >> 4 ? id + (head >> 4) : signed();
      result.fields.set(id, { type, value: type <= Type.false ? type === Type.true : value(type, depth) });
    }
    return result;
  };
  return { struct: struct(0), end: at };
}

export function encodeStruct(root: Struct): Buffer {
  const out: number[] = [];
  const varint = (number: number): void => {
    let rest = number;
    for (; rest >= 128; rest = Math.floor(rest / 128)) out.push(128 + (rest % 128));
    out.push(rest);
  };
  const put = (type: number, value: Value): void => {
    if (typeof value === "boolean") out.push(value ? Type.true : Type.false);
    else if (typeof value === "number") varint(value < 0 ? -2 * value - 1 : 2 * value);
    else if (Buffer.isBuffer(value)) {
      if (type === Type.binary) varint(value.length);
      for (const byte of value) out.push(byte);
    } else if (value instanceof Struct) {
      for (const [id, field] of [...value.fields].sort(([a], [b]) => a - b)) {
        out.push(field.type);
        put(Type.i16, id);
        if (typeof field.value !== "boolean") put(field.type, field.value);
      }
      out.push(0);
    } else {
      out.push((Math.min(value.items.length, LONG_LIST) << 4) | value.itemType);
      if (value.items.length >= LONG_LIST) varint(value.items.length);
      for (const item of value.items) put(value.itemType, item);
    }
  };
  put(Type.struct, root);
  return Buffer.from(out);
}
