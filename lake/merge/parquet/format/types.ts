/** The parts of Parquet's metadata that Dredge uses, by the numbers of parquet.thrift. */

export const Physical = {
  BOOLEAN: 0,
  INT32: 1,
  INT64: 2,
  INT96: 3,
  FLOAT: 4,
  DOUBLE: 5,
  BYTE_ARRAY: 6,
  FIXED_LEN_BYTE_ARRAY: 7,
} as const;

export const Repetition = { REQUIRED: 0, OPTIONAL: 1, REPEATED: 2 } as const;

export const Codec = { UNCOMPRESSED: 0, SNAPPY: 1, GZIP: 2, LZO: 3, BROTLI: 4, LZ4: 5, ZSTD: 6, LZ4_RAW: 7 } as const;

export const Encoding = {
  PLAIN: 0,
  PLAIN_DICTIONARY: 2,
  RLE: 3,
  BIT_PACKED: 4,
  DELTA_BINARY_PACKED: 5,
  DELTA_LENGTH_BYTE_ARRAY: 6,
  DELTA_BYTE_ARRAY: 7,
  RLE_DICTIONARY: 8,
  BYTE_STREAM_SPLIT: 9,
} as const;

export function usesDictionary(encoding: number): boolean {
  return encoding === Encoding.PLAIN_DICTIONARY || encoding === Encoding.RLE_DICTIONARY;
}

export const PageType = { DATA: 0, INDEX: 1, DICTIONARY: 2, DATA_V2: 3 } as const;

export const TIME_UNITS = ["millis", "micros", "nanos"] as const;
export type TimeUnit = (typeof TIME_UNITS)[number];

/** The members of the LogicalType union that have no parameters, by field id. */
export const PLAIN_LOGICAL_TYPES = {
  1: "string",
  2: "map",
  3: "list",
  4: "enum",
  6: "date",
  11: "null",
  12: "json",
  13: "bson",
  14: "uuid",
  15: "float16",
} as const;

export type LogicalType =
  | { kind: (typeof PLAIN_LOGICAL_TYPES)[keyof typeof PLAIN_LOGICAL_TYPES] | "interval" | "other" }
  | { kind: "decimal"; precision: number; scale: number }
  | { kind: "time" | "timestamp"; unit: TimeUnit; utc: boolean }
  | { kind: "integer"; bits: number; signed: boolean };

export interface SchemaNode {
  name: string;
  repetition: number;
  /** Undefined for a group. */
  physical?: number;
  /** The size of a FIXED_LEN_BYTE_ARRAY. */
  typeLength?: number;
  /** Taken from the older ConvertedType in files that have only that. */
  logical?: LogicalType;
  fieldId?: number;
  children: SchemaNode[];
}

/** As the writer gave them: they may be truncated, or wrong. */
export interface Statistics {
  nullCount?: number;
  min?: Uint8Array;
  max?: Uint8Array;
}

export interface ColumnChunk {
  codec: number;
  encodings: number[];
  values: number;
  /** Where its first page starts, be that a dictionary. With `compressedSize`, it lies within the file. */
  start: number;
  compressedSize: number;
  uncompressedSize: number;
  statistics?: Statistics;
  hasBloomFilter: boolean;
  columnIndex?: ByteRange;
  offsetIndex?: ByteRange;
}

export interface ByteRange {
  start: number;
  length: number;
}

export interface RowGroup {
  rows: number;
  /** One for each of the footer's `leaves`. */
  columns: ColumnChunk[];
}

export interface Footer {
  /** The sum over the row groups. */
  rows: number;
  /** The top-level columns. */
  fields: SchemaNode[];
  /** The columns that hold values, depth first. */
  leaves: SchemaNode[];
  rowGroups: RowGroup[];
  /** Such as `ARROW:schema`. */
  metadata: Map<string, string>;
  createdBy?: string;
}

/** parquet-mr trusts the statistics of strings only from a writer that names itself in this form. */
export const CREATED_BY = "lakesoul-dredge version 1.0.0 (build 3)";
