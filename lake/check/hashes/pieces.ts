/**
 * DuckDB reads no file of the lake. It gets *pieces*: scratch files that hold a few row groups' pages, byte for byte
 * as the store gave them, under a footer of ours. So it needs no connection, and takes little room whatever the size of
 * a file. That footer has a bare schema, and no statistics, from which DuckDB would answer without reading.
 */
import { type FileHandle, open } from "node:fs/promises";
import { sum } from "../../../util/units.js";
import { childrenOf, type Field, isNested, withChildren } from "../../merge/schema/types.js";
import { pathAt } from "../../paths.js";
import type { Store } from "../../storage/store.js";
import type { DataFile } from "../data-file.js";
import { MOST_OPEN_FILES } from "../open.js";
import type { ChunkReading } from "../parquet/chunk-reading.js";
import { ParquetFile } from "../parquet/file.js";
import { type Chunk, endingOf, MAGIC, readFooter, type RowGroup } from "../parquet/footer.js";
import { Ranges, type Span } from "../parquet/ranges.js";
import { Struct } from "../parquet/thrift.js";
import type { VortexFile } from "../vortex/file.js";
import { type BareField, type BareSchema, bareSchemaOf } from "./bare-schema.js";
import { BeyondDuckDB } from "./duckdb.js";

export interface Piece {
  /** Its first row among those of all the files. */
  firstRow: number;
  rows: number;
  /** The scratch disk that it takes, and about the memory in which DuckDB reads it. */
  bytes: number;
  memory: number;
  /** Overwrites the file at `path`. `buffer` is lent for the copying. */
  write(path: string, buffer: Buffer): Promise<Copy>;
}

export interface Copy {
  fields: BareField[];
  /** Of a Parquet output: its row groups, with what the copying has seen of their pages. */
  groups: { group: RowGroup; chunks: ChunkReading[] }[];
}

/** Small row groups, and small files of one schema, share a piece up to this size, since a query takes milliseconds to plan. */
const JOINED = { bytes: 12 * 2 ** 20, rows: 500_000, chunks: 2000 };
/** Of a Vortex file, decoded. */
const EXPORTED = { bytes: 32 * 2 ** 20, rows: 262_144 };
/** DuckDB holds a page of each column, compressed and not, and the strings of this many rows. */
const USUAL_PAGE = 2 ** 20;
const ROWS_AT_ONCE = 2048;

interface Part {
  file: ParquetFile;
  group: RowGroup;
  done: Done;
}

/** Says that a piece has read its part of a file. */
type Done = () => Promise<void>;

function extentOf({ chunks }: RowGroup): Span {
  return {
    start: chunks.reduce((least, { start }) => Math.min(least, start), Infinity),
    end: chunks.reduce((most, { end }) => Math.max(most, end), 0),
  };
}

function bytesOf(group: RowGroup): number {
  const { start, end } = extentOf(group);
  return end - start;
}

function memoryOf({ chunks, rows }: RowGroup): number {
  const held = ({ uncompressedBytes: bytes }: Chunk): number =>
    Math.min(bytes, Math.max(USUAL_PAGE, (ROWS_AT_ONCE * bytes) / rows));
  return 2 * sum(chunks, held);
}

/** The row group's entry in the footer, once its pages have moved by `shift` bytes. */
function bareGroup({ chunks, rows }: RowGroup, { physicals }: BareSchema, shift: number): Struct {
  const bare = chunks.map(({ metadata, start, firstDataPage }, leaf) => {
    const moved = metadata
      .only(2, 3, 4, 5, 6, 7)
      .with(1, physicals[leaf])
      .with(9, BigInt(Math.max(start, firstDataPage) + shift))
      .with(11, start < firstDataPage ? BigInt(start + shift) : undefined);
    return new Struct().with(2, 0n).with(3, moved);
  });
  return new Struct().with(1, bare).with(2, 0n).with(3, BigInt(rows));
}

async function writeAt(file: FileHandle, bytes: Buffer, position: number): Promise<void> {
  for (let done = 0; done < bytes.length;) {
    done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
  }
}

async function finish(file: FileHandle, position: number, schema: BareSchema, groups: Struct[]): Promise<void> {
  const rows = BigInt(sum(groups, (group) => group.number(3)!));
  const ending = endingOf(new Struct().with(1, 1).with(2, schema.nodes).with(3, rows).with(4, groups));
  await writeAt(file, ending, position);
  await file.truncate(position + ending.length);
}

async function withFile(path: string, use: (file: FileHandle) => Promise<void>): Promise<void> {
  // Not emptied first: writing over pages that the kernel holds costs half as much as getting new ones.
  const file = await open(path, "r+").catch(() => open(path, "w+"));
  await use(file).finally(() => file.close());
}

function parquetPiece(parts: Part[], schema: BareSchema, firstRow: number): Piece {
  const groups = parts.map(({ group }) => group);
  const write = async (path: string, buffer: Buffer): Promise<Copy> => {
    const copied: Copy["groups"] = [];
    await withFile(path, async (copy) => {
      const bare: Struct[] = [];
      let position = MAGIC.length;
      await writeAt(copy, Buffer.from(MAGIC), 0);
      for (const { file, group, done } of parts) {
        const extent = extentOf(group);
        const shift = position - extent.start;
        const chunks = await file.copy(group, buffer, (bytes, start) => writeAt(copy, bytes, start + shift));
        await done();
        copied.push({ group, chunks });
        bare.push(bareGroup(group, schema, shift));
        position = extent.end + shift;
      }
      await finish(copy, position, schema, bare);
    });
    return { fields: schema.fields, groups: copied };
  };
  const memory = Math.max(...groups.map(memoryOf));
  return { firstRow, rows: sum(groups, ({ rows }) => rows), bytes: sum(groups, bytesOf), memory, write };
}

/** As reader.py writes it. */
function exported({ name, type }: Field, isColumn = false): Field {
  if (!isNested(type)) return { name, type, nullable: !isColumn || type.kind === "null" };
  return {
    name,
    type: withChildren(
      type,
      childrenOf(type).map((child) => exported(child)),
    ),
    nullable: true,
  };
}

/** Vortex's library decodes the rows, and pyarrow writes them as plain Parquet. */
function vortexPiece(store: Store, file: VortexFile, from: number, rows: number, firstRow: number, done: Done): Piece {
  const write = async (path: string): Promise<Copy> => {
    if (!(await file.export(from, from + rows, path)))
      throw new BeyondDuckDB(`DuckDB cannot be given the rows of ${file.path}`);
    await done();
    const ranges = new Ranges(store, pathAt(path));
    const footer = await readFooter(ranges, await ranges.size()).finally(() => ranges.close());
    const masks = footer.groups[0]!.chunks.filter(({ column }) => /^\d+$/.test(column)).map(({ column }): Field => ({
      name: column,
      type: { kind: "bool" },
      nullable: false,
    }));
    const schema = bareSchemaOf([...file.fields.map((field) => exported(field, true)), ...masks], footer.tree.list(2));
    const groups = footer.groups.map((group) => bareGroup(group, schema, 0));
    await withFile(path, (copy) => finish(copy, footer.start, schema, groups));
    const fields = schema.fields.slice(0, file.fields.length);
    for (const mask of schema.fields.slice(fields.length)) {
      const field = fields[Number(mask.name)]!;
      field.column = `(CASE WHEN ${mask.column} THEN ${field.column} END)`;
    }
    return { fields, groups: [] };
  };
  return { firstRow, rows, bytes: 2 * EXPORTED.bytes, memory: EXPORTED.bytes, write };
}

/** Those that hold the wanted rows of these files, in order. */
export function piecesOf(store: Store, files: DataFile[], wanted = { from: 0, to: Infinity }): Piece[] {
  const pieces: Piece[] = [];
  const schemas = new Map<string, BareSchema>();
  let waiting: { parts: Part[]; schema: BareSchema; firstRow: number; load: number } | undefined;
  const flush = (): void => {
    if (waiting) pieces.push(parquetPiece(waiting.parts, waiting.schema, waiting.firstRow));
    waiting = undefined;
  };
  let row = 0;

  for (const file of files) {
    let partsLeft = 0;
    const done: Done = async () => {
      if (--partsLeft === 0 && files.length > MOST_OPEN_FILES) await file.release();
    };
    const take = (rows: number, add: (firstRow: number) => void): void => {
      if (rows > 0 && row < wanted.to && row + rows > wanted.from) {
        partsLeft++;
        add(row);
      }
      row += rows;
    };
    if (!(file instanceof ParquetFile)) {
      flush();
      const step = Math.min(EXPORTED.rows, (file as VortexFile).rowsIn(EXPORTED.bytes));
      for (let from = 0; from < file.rows; from += step) {
        const rows = Math.min(step, file.rows - from);
        take(rows, (firstRow) => pieces.push(vortexPiece(store, file as VortexFile, from, rows, firstRow, done)));
      }
      continue;
    }
    const stored = file.footer.tree.list(2);
    const name = JSON.stringify([file.fields, stored.map((node) => [1, 2, 3, 5].map((id) => node.number(id)))]);
    const schema = schemas.get(name) ?? schemas.set(name, bareSchemaOf(file.fields, stored)).get(name)!;
    for (const group of file.footer.groups) {
      take(group.rows, (firstRow) => {
        const load = Math.max(
          bytesOf(group) / JOINED.bytes,
          group.rows / JOINED.rows,
          group.chunks.length / JOINED.chunks,
        );
        if (waiting && (waiting.schema !== schema || waiting.load + load > 1)) flush();
        waiting ??= { parts: [], schema, firstRow, load: 0 };
        waiting.parts.push({ file, group, done });
        waiting.load += load;
      });
    }
  }
  flush();
  return pieces;
}
