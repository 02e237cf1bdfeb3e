/** Feeds the row choice with one input's keys, from the converter. */
import type { PassJob } from "../job.js";
import type { SpareCores } from "../process/spare-cores.js";
import type { KeyBatch, RowSource } from "../rows/types.js";
import { checkRowsRead, type VortexSource } from "./source.js";

/** Each batch costs several calls in the converter. With few inputs there is room for larger ones. */
const FEW_INPUTS = { most: 16, batchScale: 4 };

/** What the scans of one merge share. */
interface Scanning {
  job: PassJob<VortexSource>;
  schema: Buffer;
  cores: SpareCores;
  /** The number of the file that is being written. Its writer fetches for the scans, so it must be running. */
  output(): number;
}

export class KeyScan implements RowSource {
  readonly name: string;
  private ahead: Promise<KeyBatch | undefined> | undefined;
  private isStarted = false;

  constructor(
    private readonly scanning: Scanning,
    private readonly input: VortexSource,
    private nextRow: number,
  ) {
    this.name = input.name;
  }

  async next(): Promise<KeyBatch | undefined> {
    const batch = await (this.ahead ?? this.read());
    this.ahead = undefined;
    if (batch) this.readAhead();
    return batch;
  }

  /** If there is a core for it. */
  readAhead(): void {
    if (this.scanning.cores.count === 0 || this.ahead) return;
    this.ahead = this.read();
    this.ahead.catch(() => {}); // It fails again for whoever waits for it.
  }

  private async read(): Promise<KeyBatch | undefined> {
    const { input } = this;
    if (!this.isStarted) await this.start();
    const { header, body } = await input.call("next");
    const { rows, bytes } = header;
    if (rows === undefined) {
      checkRowsRead(input, this.nextRow);
      return undefined;
    }
    this.nextRow += rows;
    const parts = partsOf(body, header.parts!);
    const keys = this.scanning.job.keyColumns.map(() => {
      const [validity, offsets, values] = parts.splice(0, 3) as [Uint8Array, Uint8Array, Uint8Array];
      return { validity, values, offsets: new Int32Array(offsets.buffer, offsets.byteOffset, offsets.length >> 2) };
    });
    return { rows, bytes, keys, deleted: parts[0] };
  }

  private async start(): Promise<void> {
    const { job, schema, output } = this.scanning;
    const scale = job.inputs.length <= FEW_INPUTS.most ? FEW_INPUTS.batchScale : 1;
    const scan = { keys: job.keyColumns, change: job.deleteColumn ?? null, first: this.nextRow, scale };
    this.isStarted = true;
    await this.input.call("scan", { ...scan, output: output() }, schema);
  }
}

function partsOf(body: Uint8Array, lengths: number[]): Uint8Array[] {
  let end = 0;
  return lengths.map((length) => {
    const start = end;
    end += 8 * Math.ceil(length / 8);
    return body.subarray(start, start + length);
  });
}
