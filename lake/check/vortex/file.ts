/** A Vortex file, decoded by Vortex's own library a slice at a time. */
import type { Field } from "../../merge/schema/types.js";
import type { FileReader } from "../../storage/store.js";
import type { Flaw } from "../checker.js";
import { BASE_MEMORY, type DataFile, SLICE_BYTES, type Surroundings, unreadable } from "../data-file.js";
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
  private opened?: Opened;
  /** Vortex would take a failed read for a corrupt file. */
  private failedRead?: Error;

  private constructor(
    private readonly around: Surroundings,
    readonly path: string,
  ) {}

  static async open(around: Surroundings, path: string): Promise<VortexFile> {
    const file = new VortexFile(around, path);
    await file.connect();
    return file;
  }

  rowsAtOnce(): number {
    return Math.ceil((SLICE_BYTES * this.rows) / (USUAL_COMPRESSION * this.size));
  }

  async read<T>(from: number, most: number, use: (columns: Vector[], rows: number) => T): Promise<T> {
    const { reader, number } = this.opened ?? (await this.connect());
    await this.around.reserve(BASE_MEMORY + READER_MEMORY);
    const to = from + Math.min(most, this.rowsAtOnce());
    const { body, rows } = this.accept(await reader.call("read", number, { from, to }));
    if (rows !== to - from) throw unreadable(this.path, `it does not hold its rows ${from + 1} to ${to}`);
    this.around.report();
    return withColumns(library.Table.fromIPCStream(body), [], use);
  }

  async release(): Promise<void> {
    const { opened } = this;
    this.opened = undefined;
    await opened?.reader.close(opened.number);
    await opened?.bytes.close();
  }

  private async connect(): Promise<Opened> {
    const bytes = await this.around.store.open(this.path);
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
    this.opened = { bytes, reader, number };
    return this.opened;
  }

  private accept(answer: Answer): Answer {
    if (answer.error === undefined) return answer;
    throw this.failedRead ?? unreadable(this.path, `Vortex cannot read it (${answer.error})`);
  }
}
