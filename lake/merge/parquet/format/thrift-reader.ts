/** Bytes that are not what Parquet's format allows. Whoever knows the file's name turns it into a `PermanentError`. */
export class Malformed extends Error {}

/** The bytes end before the value does. */
export class CutShort extends Malformed {}

export const Wire = {
  true: 1,
  false: 2,
  byte: 3,
  i16: 4,
  i32: 5,
  i64: 6,
  double: 7,
  binary: 8,
  list: 9,
  set: 10,
  map: 11,
  struct: 12,
  uuid: 13,
} as const;

const MAX_DEPTH = 32;
const utf8 = new TextDecoder("utf-8", { ignoreBOM: true });

/** Thrift's compact protocol. Every step uses up a byte, and nothing is allocated on the word of a length. */
export class ThriftReader {
  private type: number = Wire.struct;
  private depth = 0;

  constructor(
    private readonly bytes: Uint8Array,
    public position = 0,
  ) {}

  /** Calls `field` with each field's id. A field that it does not read is skipped. */
  struct(field: (id: number) => unknown): void {
    this.expect(Wire.struct);
    this.descend();
    for (let id = 0, header = this.byte(); header !== 0; header = this.byte()) {
      id = header >> 4 ? id + (header >> 4) : this.zigzag();
      this.type = header & 15;
      const start = this.position;
      field(id);
      if (this.position === start && this.type !== Wire.true && this.type !== Wire.false) this.skip();
    }
    this.depth--;
  }

  list<T>(element: () => T): T[] {
    const elements: T[] = [];
    this.each(() => elements.push(element()));
    return elements;
  }

  /** Exact up to 2^53. */
  integer(): number {
    if (this.type === Wire.byte) return (this.byte() << 24) >> 24;
    if (this.type < Wire.i16 || this.type > Wire.i64) throw new Malformed("a number is of another type");
    return this.zigzag();
  }

  /** A size, a count or a position. */
  natural(): number {
    const value = this.integer();
    if (value < 0 || !Number.isSafeInteger(value)) throw new Malformed(`${value} stands for a size or a position`);
    return value;
  }

  boolean(): boolean {
    if (this.type !== Wire.false) this.expect(Wire.true);
    return this.type === Wire.true;
  }

  /** A view of the bytes being read. */
  binary(): Uint8Array {
    this.expect(Wire.binary);
    const length = this.varint();
    return this.bytes.subarray(this.position, this.advance(length));
  }

  string(): string {
    return utf8.decode(this.binary());
  }

  private each(element: () => unknown): void {
    if (this.type !== Wire.set) this.expect(Wire.list);
    this.descend();
    const header = this.byte();
    for (let left = header >> 4 === 15 ? this.varint() : header >> 4; left > 0; left--) {
      this.type = header & 15;
      element();
    }
    this.depth--;
  }

  private skip(): unknown {
    switch (this.type) {
      case Wire.true:
      case Wire.false:
      case Wire.byte:
        return this.byte();
      case Wire.i16:
      case Wire.i32:
      case Wire.i64:
        return this.varint();
      case Wire.double:
        return this.advance(8);
      case Wire.uuid:
        return this.advance(16);
      case Wire.binary:
        return this.advance(this.varint());
      case Wire.list:
      case Wire.set:
        return this.each(() => this.skip());
      case Wire.map:
        return this.skipMap();
      case Wire.struct:
        return this.struct(() => undefined);
      default:
        throw new Malformed(`${this.type} is no Thrift type`);
    }
  }

  private skipMap(): void {
    this.descend();
    const entries = this.varint();
    const types = entries && this.byte();
    for (let left = 2 * entries; left > 0; left--) {
      this.type = left % 2 ? types & 15 : types >> 4;
      this.skip();
    }
    this.depth--;
  }

  private descend(): void {
    if (++this.depth > MAX_DEPTH) throw new Malformed("its metadata is nested too deeply");
  }

  private expect(type: number): void {
    if (this.type !== type) throw new Malformed("a field is of another type than the format gives it");
  }

  private advance(length: number): number {
    if (length > this.bytes.length - this.position) throw new CutShort("its metadata ends too early");
    this.position += length;
    return this.position;
  }

  private byte(): number {
    return this.bytes[this.advance(1) - 1]!;
  }

  private varint(): number {
    for (let value = 0, scale = 1; scale < 2 ** 70; scale *= 128) {
      const byte = this.byte();
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw new Malformed("a number does not end");
  }

  private zigzag(): number {
    const value = this.varint();
    return value % 2 ? -(value + 1) / 2 : value / 2;
  }
}
