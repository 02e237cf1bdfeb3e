/** A Vortex file, decoded by Vortex's own library a slice at a time. */
import type { Field } from "../../merge/schema/types.js";
import type { FileReader } from "../../storage/store.js";
import type { Flaw } from "../checker.js";
import { BASE_MEMORY, type CheckContext, type DataFile, SLICE_BYTES, unreadable } from "../data-file.js";
import { fieldsOf, library, withColumns } from "../library.js";
import type { Vector } from "../vector.js";
import { type Answer, READER_MEMORY, VortexReader } from "./reader.js";

const USUAL_COMPRESSION = 4;

interface Opened {
  bytes: FileReader;
  reader: VortexReader;
  number: number;
}

export class VortexFile implements DataFile {
  readonly flaws: Flaw[] = [];
  size = 0;
  rows = 0;
  fields: Field[] = [];
  private opened?: Promise<Opened>;
  /** Vortex would take a failed read for a corrupt file. */
  private failedRead?: Error;

  private constructor(
    private readonly context: CheckContext,
    readonly path: string,
  ) {}

  static async open(context: CheckContext, path: string): Promise<VortexFile> {
    const file = new VortexFile(context, path);
    await file.connected();
    return file;
  }

  rowsAtOnce(): number {
    return this.rowsIn(SLICE_BYTES);
  }

  /** About how many rows decode to this many bytes. */
  rowsIn(bytes: number): number {
    return Math.ceil((bytes * this.rows) / (USUAL_COMPRESSION * this.size));
  }

  /** Writes these rows as a Parquet file, in the form that reader.py describes. False if it cannot. */
  async export(from: number, to: number, path: string): Promise<boolean> {
    const { reader, number } = await this.connected();
    const answer = await reader.call("export", number, { from, to, path });
    if (answer.code && !this.failedRead) throw Object.assign(new Error(answer.error), { code: answer.code });
    if (this.failedRead) throw this.failedRead;
    return answer.rows === to - from;
  }

  async read<T>(from: number, most: number, use: (columns: Vector[], rows: number) => T): Promise<T> {
    const { reader, number } = await this.connected();
    await this.context.reserve(BASE_MEMORY + READER_MEMORY);
    const to = from + Math.min(most, this.rowsAtOnce());
    const { body, rows } = this.accept(await reader.call("read", number, { from, to }));
    if (rows !== to - from) throw unreadable(this.path, `it does not hold its rows ${from + 1} to ${to}`);
    this.context.report();
    return withColumns(library.Table.fromIPCStream(body), [], 0, use);
  }

  async release(): Promise<void> {
    const opened = await this.opened;
    this.opened = undefined;
    await opened?.reader.close(opened.number);
    await opened?.bytes.close();
  }

  private connected(): Promise<Opened> {
    return (this.opened ??= this.connect());
  }

  private async connect(): Promise<Opened> {
    const bytes = await this.context.store.open(this.path);
    const reader = VortexReader.shared();
    const number = reader.register((offset, length) =>
      bytes.read(offset, length).catch((error: unknown) => {
        this.failedRead ??= error as Error;
        return undefined;
      }),
    );
    const { rows, body } = this.accept(await reader.call("open", number, { size: bytes.size }));
    const empty = library.Table.fromIPCStream(body);
    this.fields = fieldsOf(empty.schema, []);
    empty.free();
    this.size = bytes.size;
    this.rows = rows;
    return { bytes, reader, number };
  }

  private accept(answer: Answer): Answer {
    if (answer.error === undefined) return answer;
    throw this.failedRead ?? unreadable(this.path, `Vortex cannot read it (${answer.error})`);
  }
}
