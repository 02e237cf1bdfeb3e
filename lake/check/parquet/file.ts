/** A Parquet file, decoded by the library a slice of one row group at a time. */
import type { ParquetFile as Handle } from "parquet-wasm/node";
import { sum } from "../../../util/units.js";
import { type Field, MAX_NESTING } from "../../merge/schema/types.js";
import type { Flaw } from "../checker.js";
import {
  BadFile,
  BASE_MEMORY,
  type CheckContext,
  type DataFile,
  type FileRole,
  SLICE_BYTES,
  unreadable,
} from "../data-file.js";
import { fieldsOf, guarded, hasRoomFor, library, readRows, withColumns } from "../library.js";
import { MalformedArray, type Vector } from "../vector.js";
import { ChunkReading } from "./chunk-reading.js";
import { type Footer, readFooter, type RowGroup, standInFooter } from "./footer.js";
import { layoutFlaws } from "./layout.js";
import { cutUp, joinUp, Ranges, type Span } from "./ranges.js";
import { type Leaf, leavesOf } from "./statistics.js";

/** The library refuses a footer of too many row groups, so it is shown a long one in parts. */
const GROUPS_A_PART = 1024;
/** A decoded value's span and validity here, and its offset or levels in the library. */
const VALUE_BYTES = 16;
/** An encoding can hide how large values are, so slices start small and grow by what they show. */
const FIRST_SLICE_ROWS = 256;
const SLICE_GROWTH = 16;
/** In Parquet's groups, a list takes two levels. The library would run out of stack. */
const DEEPEST = 2 * MAX_NESTING + 2;
const DELTA_BINARY_PACKED = 5;
/** From this build on, our files hold no deltas of other writers. */
const OUR_FILES = /^lakesoul-dredge .*\(build (?![12]\))/;

export class ParquetFile implements DataFile {
  readonly rows: number;
  readonly flaws: Flaw[];
  fields: Field[] = [];
  private opened?: { handle: Handle; firstGroup: number; endGroup: number };
  private current?: { group: RowGroup; chunks: ChunkReading[] };
  private keepsArrowSchema = true;
  private sliceRows = FIRST_SLICE_ROWS;
  /** The library would take a failed read for a corrupt file. */
  private failedRead?: Error;

  private constructor(
    private readonly context: CheckContext,
    readonly path: string,
    readonly size: number,
    private readonly role: FileRole,
    private readonly ranges: Ranges,
    readonly footer: Footer,
  ) {
    this.rows = footer.rows;
    this.flaws = role === "input" ? [] : layoutFlaws(footer);
  }

  static async open(context: CheckContext, path: string, role: FileRole): Promise<ParquetFile> {
    const ranges = new Ranges(context.store, path);
    const size = await ranges.size();
    const footer = await readFooter(ranges, size).catch((error: unknown) => {
      throw error instanceof RangeError ? unreadable(path, `its footer cannot be read: ${error.message}`) : error;
    });
    if (footer.depth > DEEPEST) {
      throw new BadFile(path, `has a column nested more than ${MAX_NESTING} deep, which is Dredge's limit`);
    }
    const file = new ParquetFile(context, path, size, role, ranges, footer);
    const fault = role === "output" && file.flaws.find(({ isFault }) => isFault);
    if (fault) throw new BadFile(path, fault.reason);
    const { handle } = await file.handleFor(0).catch((error: unknown) => {
      if (role === "output" || !(error instanceof BadFile)) throw error;
      // A tool that rewrites a file may copy the Arrow schema of the original.
      file.keepsArrowSchema = false;
      return file.handleFor(0);
    });
    file.fields = fieldsOf(handle.schema(), footer.retyped);
    return file;
  }

  rowsAtOnce(row: number): number {
    return Math.ceil(SLICE_BYTES / bytesOfRow(this.footer.groups[this.groupOf(row)]!));
  }

  bytesAround(row: number): number {
    const group = this.footer.groups[this.groupOf(row)]!;
    const at = row - group.firstRow;
    const spans = this.chunksOf(group).flatMap((chunk) => chunk.spansFor(at, at + 1));
    return sum(spans, ({ start, end }) => end - start);
  }

  async read<T>(row: number, most: number, use: (columns: Vector[], rows: number) => T): Promise<T> {
    const index = this.groupOf(row);
    const group = this.footer.groups[index]!;
    const from = row - group.firstRow;
    const { handle, firstGroup } = await this.handleFor(index);
    const chunks = this.chunksOf(group);
    const { to, memory } = await this.fetchPages(
      group,
      from,
      Math.min(most, group.rows - from, this.rowsAtOnce(row), this.sliceRows),
    );
    const rows = to - from;

    const where = `rows ${row + 1} to ${row + rows}`;
    const { table, skipped } = await guarded(
      () => readRows(handle, index - firstGroup, this.safeStart(chunks, from), from, to),
      (detail) => {
        if (this.failedRead) return this.failedRead;
        if (!hasRoomFor(memory)) return new Error(`There is not enough memory to read ${where} of ${this.path}.`);
        return unreadable(this.path, `its ${where} cannot be decoded${detail}`);
      },
    );
    this.ranges.dropPages();
    this.context.report();
    try {
      return withColumns(table, this.footer.retyped, skipped, (columns, decoded, bytes) => {
        if (decoded !== rows) throw unreadable(this.path, `its pages do not hold its ${where}`);
        this.sliceRows = Math.min(
          SLICE_GROWTH * Math.max(rows, this.sliceRows),
          Math.ceil((rows * SLICE_BYTES) / bytes),
        );
        if (this.role !== "input")
          this.examine(
            chunks,
            columns.flatMap((column) => leavesOf(column)),
            from,
            to,
          );
        return use(columns, rows);
      });
    } catch (error) {
      throw error instanceof MalformedArray ? unreadable(this.path, `in its ${where}, ${error.message}`) : error;
    }
  }

  /**
   * Hands over a row group's bytes as they are stored, through `buffer`. An output's pages are held against their
   * checksums on the way, and the result can then examine its chunks.
   */
  async copy(
    group: RowGroup,
    buffer: Buffer,
    take: (bytes: Buffer, start: number) => Promise<void>,
  ): Promise<ChunkReading[]> {
    const chunks = this.role === "input" ? [] : this.readingsOf(group);
    const spans: (Span & { of?: ChunkReading })[] =
      this.role === "input"
        ? group.chunks.flatMap((chunk) => cutUp(chunk, buffer.length))
        : chunks.flatMap((of) => of.pageSpans.map(({ start, end }) => ({ start, end, of })));
    for (const block of joinUp(spans, buffer.length)) {
      const bytes = await this.ranges.read(block, buffer);
      for (const { start, end, of } of block.parts) {
        const pages = bytes.subarray(start - block.start, end - block.start);
        if (of) this.inColumn(of.chunk.column, () => of.addHeaders(pages, start));
      }
      await take(bytes, block.start);
      this.context.report();
    }
    return chunks;
  }

  /** Adds to `flaws` what these rows of a row group show. */
  examine(chunks: ChunkReading[], leaves: Leaf[], from: number, to: number): void {
    chunks.forEach((each, index) => {
      for (const flaw of this.inColumn(each.chunk.column, () => each.examine(leaves[index]!, from, to))) {
        if (!this.flaws.some(({ kind }) => kind === flaw.kind)) this.flaws.push(flaw);
      }
    });
  }

  async release(): Promise<void> {
    this.opened?.handle.free();
    this.opened = undefined;
    await this.ranges.close();
  }

  /**
   * The library crashes when it skips rows within a page of deltas in long runs, such as DuckDB writes. So decoding
   * starts at a row where no such page is cut.
   */
  private safeStart(chunks: ChunkReading[], from: number): number {
    if (OUR_FILES.test(String(this.footer.tree.bytes(6)))) return from;
    const starts = chunks
      .filter(({ chunk }) => chunk.encodings.includes(DELTA_BINARY_PACKED))
      .map((each) => each.pageStarts);
    return starts[0]?.findLast((row) => row <= from && starts.every((own) => own.includes(row))) ?? from;
  }

  /** Gets the pages, and the memory, for up to this many rows of the group. Returns where the slice ends. */
  private async fetchPages(group: RowGroup, from: number, rows: number): Promise<{ to: number; memory: number }> {
    const chunks = this.chunksOf(group);
    const to = from + rows;
    const spans = chunks.flatMap((chunk) => chunk.spansFor(from, to));
    await this.ranges.fetch(spans, "pages");
    const pageMemory = sum(chunks, (each) => this.inColumn(each.chunk.column, () => each.readHeaders(from, to)));
    const rowBytes = Math.max(
      bytesOfRow(group),
      sum(chunks, (chunk) => chunk.bytesOfEntry()),
    );
    const affordable = Math.ceil(SLICE_BYTES / rowBytes);
    if (rows > 2 * affordable) return this.fetchPages(group, from, affordable);
    const memory = pageMemory + 2 * rows * rowBytes;
    await this.context.reserve(BASE_MEMORY + memory);
    return { to, memory };
  }

  private inColumn<T>(column: string, work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw error instanceof RangeError ? unreadable(this.path, `in "${column}", ${error.message}`) : error;
    }
  }

  /** The last one that starts at or before the row, and so never an empty one. */
  private groupOf(row: number): number {
    const { groups } = this.footer;
    let low = 0;
    for (let high = groups.length; high - low > 1;) {
      const middle = (low + high) >>> 1;
      if (groups[middle]!.firstRow <= row) low = middle;
      else high = middle;
    }
    return low;
  }

  private readingsOf({ chunks, rows }: RowGroup): ChunkReading[] {
    return chunks.map((chunk) => this.inColumn(chunk.column, () => new ChunkReading(chunk, rows, this.ranges)));
  }

  private chunksOf(group: RowGroup): ChunkReading[] {
    if (this.current?.group !== group) this.current = { group, chunks: this.readingsOf(group) };
    return this.current.chunks;
  }

  private async handleFor(group: number): Promise<NonNullable<ParquetFile["opened"]>> {
    if (this.opened && group >= this.opened.firstGroup && group < this.opened.endGroup) return this.opened;
    this.opened?.handle.free();
    this.opened = undefined;
    const { groups, retyped } = this.footer;
    const endGroup = group + GROUPS_A_PART;
    const isPart = groups.length > GROUPS_A_PART && this.role !== "output";
    const chunks = (isPart ? groups.slice(group, endGroup) : groups).flatMap((each) => each.chunks);
    const indexes = chunks.flatMap(({ offsetIndex, columnIndex }) => [offsetIndex ?? [], columnIndex ?? []].flat());
    await this.ranges.fetch(indexes, "metadata");
    const needsStandIn = retyped.some(Boolean) || groups.length > GROUPS_A_PART || !this.keepsArrowSchema;
    const ending = needsStandIn ? standInFooter(this.footer, group, endGroup, this.keepsArrowSchema) : undefined;
    // Other readers get the file's own footer.
    if (ending && this.role === "output" && group === 0) (await this.openInLibrary(undefined)).free();
    const handle = await this.openInLibrary(ending);
    this.opened = { handle, firstGroup: ending ? group : 0, endGroup };
    return this.opened;
  }

  private openInLibrary(ending: Buffer | undefined): Promise<Handle> {
    return guarded(
      () => library.ParquetFile.fromFile(this.asBlob(ending)),
      (detail) => this.failedRead ?? unreadable(this.path, `it cannot be opened${detail}`),
    );
  }

  /** As much of a `Blob` as the library uses. `ending` takes the place of the file's own footer. */
  private asBlob(ending: Buffer | undefined): Blob {
    const cut = ending ? this.footer.start : this.size;
    const bytesOf = async (start: number, end: number): Promise<ArrayBuffer> => {
      const bytes = new Uint8Array(end - start);
      try {
        if (start < cut) bytes.set(await this.ranges.read({ start, end: Math.min(end, cut) }));
      } catch (error) {
        this.failedRead = error as Error;
        throw error;
      }
      if (ending && end > cut)
        bytes.set(ending.subarray(Math.max(0, start - cut), end - cut), Math.max(0, cut - start));
      return bytes.buffer;
    };
    const slice = (start: number, end: number): object => ({ arrayBuffer: () => bytesOf(start, end) });
    return { size: cut + (ending?.length ?? 0), slice } as Blob;
  }
}

function bytesOfRow({ chunks, rows }: RowGroup): number {
  const bytes = sum(chunks, (chunk) => Math.max(chunk.uncompressedBytes, chunk.unencodedBytes));
  return Math.max(1, (bytes + VALUE_BYTES * sum(chunks, ({ values }) => values)) / rows);
}
