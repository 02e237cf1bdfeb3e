/**
 * Merges into Vortex. The values stay in the converter: it hands over the keys, and is told which rows to write.
 */
import type { PassJob, PassResult } from "../job.js";
import { MiB } from "../limits.js";
import { encodeArrowSchema } from "../parquet/format/arrow-schema.js";
import { SpareCores } from "../process/spare-cores.js";
import { chooseRows, groupColumns } from "../rows/index.js";
import type { KeyType, Window } from "../rows/types.js";
import { type ColumnType, widthOf } from "../schema/types.js";
import { ConverterFile, VortexError } from "./converter.js";
import type { Frame } from "./frames.js";
import { KeyScan } from "./key-scan.js";
import type { VortexSource } from "./source.js";
import { forVortex } from "./types.js";

type Job = PassJob<VortexSource>;

/** Each window costs a call to the converter, and several there for each input. */
const WINDOW = { rows: 65_536, bytes: 8 * MiB };

/** The inputs' values must need no cast that could fail. The output takes the encodings of `model`. */
export async function mergeVortex(job: Job, model: VortexSource | undefined): Promise<PassResult> {
  const { columns, inputs, deleteColumn, rows: range } = job;
  const schema = Buffer.from(encodeArrowSchema(columns.map(forVortex)), "base64");
  const names = inputs.map(({ fields }) => new Set(fields.map(({ name }) => name)));
  const { groups, groupOf } = groupColumns(
    columns.map(({ name }) => [...inputs.keys()].filter((at) => names[at]!.has(name))),
  );
  const cores = new SpareCores(job.borrowCore);
  const scanning = { job, schema, cores, output: () => output.number };
  const scans = inputs.map(
    (input, at) => new KeyScan(scanning, input, at === 0 && range ? Math.min(range.from, input.rows) : 0),
  );
  const windows = chooseRows({
    keyTypes: job.keyColumns.map((column) => keyTypeOf(columns[column]!.type)),
    inputs: scans,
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
  const output: ConverterFile = new ConverterFile({
    write(bytes) {
      job.onProgress(rowsDone);
      return writer.write(bytes);
    },
    async pull() {
      await cores.borrow();
      // With a key, the first window needs a batch of every input.
      if (rowsDone === 0 && job.keyColumns.length > 0) for (const scan of scans) scan.readAhead();
      const { value: window } = await windows.next();
      isDrained = !window;
      if (!window) return undefined;
      rowsOut += window.rows;
      rowsDone += window.taken.reduce((sum, rows) => sum + rows, 0);
      job.onProgress(rowsDone);
      return frameOf(window, cores.count);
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
    cores.close();
    await output.close();
  }
}

/** The body is each group's picks, unless the window is all of one input's rows. */
function frameOf({ rows, taken, picks, only }: Window, spareCores: number): Frame<object> {
  const lists = only === undefined ? picks : [];
  const body = Buffer.concat(lists.map((list) => new Uint8Array(list.buffer, list.byteOffset, list.byteLength)));
  return { header: { rows, taken, spareCores }, body };
}

function keyTypeOf(type: ColumnType): KeyType {
  if (type.kind === "string" || type.kind === "binary") return { kind: "bytes" };
  if (type.kind === "bool") return { kind: "boolean" };
  const isUnsigned = type.kind === "int" && !type.signed;
  return { kind: isUnsigned ? "unsigned" : type.kind === "float" ? "float" : "signed", width: widthOf(type) };
}
