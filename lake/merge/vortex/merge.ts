/**
 * Merges into Vortex. The values stay in the converter: it hands over the keys, and is told which rows to write.
 */
import type { PassJob, PassResult } from "../job.js";
import { MiB } from "../limits.js";
import { encodeArrowSchema } from "../parquet/format/arrow-schema.js";
import { chooseRows, groupColumns, type KeyBatch, type KeyType, type RowSource, type Window } from "../rows/index.js";
import { type ColumnType, widthOf } from "../schema/types.js";
import { ConverterFile, VortexError } from "./converter.js";
import type { Frame } from "./frames.js";
import { checkRowsRead, type VortexSource } from "./source.js";
import { withUtcZones } from "./types.js";

type Job = PassJob<VortexSource>;

/** Each window costs a call to the converter, and several there for each input. */
const WINDOW = { rows: 65_536, bytes: 8 * MiB };

/** So does each batch of an input. With few inputs there is room for larger ones. */
const FEW_INPUTS = { most: 16, batchScale: 4 };

/** The inputs' values must need no cast that could fail. The output takes the encodings of `model`. */
export async function mergeVortex(job: Job, model: VortexSource | undefined): Promise<PassResult> {
  const { columns, inputs, deleteColumn, rows: range } = job;
  const schema = Buffer.from(encodeArrowSchema(columns.map(withUtcZones)), "base64");
  const names = inputs.map(({ fields }) => new Set(fields.map(({ name }) => name)));
  const { groups, groupOf } = groupColumns(
    columns.map(({ name }) => [...inputs.keys()].filter((at) => names[at]!.has(name))),
  );
  const windows = chooseRows({
    keyTypes: job.keyColumns.map((column) => keyTypeOf(columns[column]!.type)),
    inputs: inputs.map((input, at) =>
      keysOf(job, input, schema, at === 0 && range ? Math.min(range.from, input.rows) : 0),
    ),
    groups,
    deleteInputs: deleteColumn === undefined ? undefined : groups[groupOf[deleteColumn]!],
    keepsEveryRow: job.keepsEveryRow,
    range: range && { from: 0, to: range.to - range.from },
    windowRows: WINDOW.rows,
    windowBytes: WINDOW.bytes,
  });

  const writer = await job.store.create(job.output, job.like);
  let rowsDone = 0;
  let rowsOut = 0;
  let isDrained = false;
  const output = new ConverterFile({
    write: (bytes) => writer.write(bytes),
    async pull() {
      const { value: window } = await windows.next();
      isDrained = !window;
      if (!window) return undefined;
      rowsOut += window.rows;
      rowsDone += window.taken.reduce((sum, rows) => sum + rows, 0);
      job.onProgress(rowsDone);
      return frameOf(window);
    },
  });
  try {
    const request = { inputs: inputs.map(({ file }) => file.number), groupOf, encodeLike: model?.file.number ?? null };
    await output.call("create", request, schema);
    if (!isDrained) throw new Error("The Vortex converter closed its file before the last row.");
    return { rowsOut, bytes: await writer.finish() };
  } catch (error) {
    await writer.abort().catch(() => {});
    throw error instanceof VortexError ? new Error(`Vortex could not write the output: ${error.message}`) : error;
  } finally {
    await output.close();
  }
}

/** The body is each group's picks, unless the window is all of one input's rows. */
function frameOf({ rows, taken, picks, only }: Window): Frame<object> {
  const lists = only === undefined ? picks : [];
  const body = Buffer.concat(lists.map((list) => new Uint8Array(list.buffer, list.byteOffset, list.byteLength)));
  return { header: { rows, taken }, body };
}

/**
 * Scans an input from the row `first` on. It must never read ahead of a `pull`: a thread that waits for a scan runs
 * Vortex's other tasks meanwhile, and in the writer's it would wait for itself.
 */
function keysOf(job: Job, input: VortexSource, schema: Buffer, first: number): RowSource {
  const { keyColumns, deleteColumn, inputs } = job;
  const scale = inputs.length <= FEW_INPUTS.most ? FEW_INPUTS.batchScale : 1;
  let isStarted = false;
  let rowsRead = first;
  const next = async (): Promise<KeyBatch | undefined> => {
    if (!isStarted) await input.call("scan", { keys: keyColumns, change: deleteColumn ?? null, first, scale }, schema);
    isStarted = true;
    const { header, body } = await input.call("next");
    const { rows, bytes } = header;
    if (rows === undefined) {
      checkRowsRead(input, rowsRead);
      return undefined;
    }
    rowsRead += rows;
    const parts = partsOf(body, header.parts!);
    const keys = keyColumns.map(() => {
      const [validity, offsets, values] = parts.splice(0, 3) as [Uint8Array, Uint8Array, Uint8Array];
      return { validity, values, offsets: new Int32Array(offsets.buffer, offsets.byteOffset, offsets.length >> 2) };
    });
    return { rows, bytes, keys, deleted: parts[0] };
  };
  return { name: input.name, next };
}

function partsOf(body: Uint8Array, lengths: number[]): Uint8Array[] {
  let end = 0;
  return lengths.map((length) => {
    const start = end;
    end += 8 * Math.ceil(length / 8);
    return body.subarray(start, start + length);
  });
}

function keyTypeOf(type: ColumnType): KeyType {
  if (type.kind === "string" || type.kind === "binary") return { kind: "bytes" };
  if (type.kind === "bool") return { kind: "boolean" };
  const isUnsigned = type.kind === "int" && !type.signed;
  return { kind: isUnsigned ? "unsigned" : type.kind === "float" ? "float" : "signed", width: widthOf(type) };
}
