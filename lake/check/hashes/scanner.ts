/** Takes pieces through DuckDB, several at a time, within the cores, memory and scratch disk that the pool grants. */
import { explainScratch, ScratchFolder } from "../../merge/process/scratch.js";
import type { CheckContext, DataFile } from "../data-file.js";
import { DuckDB, scanOf } from "./duckdb.js";
import { Lanes } from "./lanes.js";
import { type Copy, type Piece, piecesOf } from "./pieces.js";

/** A piece that is ready to be queried. */
export interface Scan extends Copy {
  piece: Piece;
  /** For a FROM clause. */
  table: string;
  rows: DuckDB["rows"];
  words: DuckDB["words"];
  /** Resolves when the work on all earlier pieces has ended. */
  turn: Promise<unknown>;
}

export interface ScanOptions {
  /** Of the files' rows, one file after the other. A scan may hold more. */
  rows?: { from: number; to: number };
  /** What the caller holds meanwhile. */
  memory?: number;
  scratch?: number;
}

interface Slot {
  path: string;
  buffer: Buffer;
}

/** A request to a store, unless one page of an output is larger. */
const BLOCK_BYTES = 8 * 2 ** 20;
/** DuckDB and parquet-wasm themselves. */
const LIBRARIES_MEMORY = 96 * 2 ** 20;
/** What one lane holds beside its pages: vectors, results and a block. */
const LANE_MEMORY = 32 * 2 ** 20;

export class Scanner {
  private readonly free: Slot[] = [];

  constructor(
    readonly context: CheckContext,
    readonly scratch: ScratchFolder,
    private readonly lanes: Lanes,
  ) {}

  async untilCore(): Promise<void> {
    await this.lanes.borrow(1);
    await this.lanes.untilAny();
  }

  /** One piece more than there are lanes is under way, so that no lane waits for a copy. */
  async scan(files: DataFile[], options: ScanOptions, work: (scan: Scan) => Promise<void>): Promise<void> {
    const { context, lanes } = this;
    const pieces = piecesOf(context.store, files, options.rows);
    const largest = (of: "bytes" | "memory"): number => pieces.reduce((most, piece) => Math.max(most, piece[of]), 0);
    const bytes = largest("bytes");
    const memory = largest("memory") + LANE_MEMORY;
    const underWay: Promise<unknown>[] = [];
    try {
      for (const [index, piece] of pieces.entries()) {
        await lanes.borrow(pieces.length - index + underWay.length);
        await lanes.untilAny();
        const count = Math.max(1, lanes.count);
        while (underWay.length > count) await underWay.shift();
        await context.reserve(
          LIBRARIES_MEMORY + (options.memory ?? 0) + count * memory,
          (options.scratch ?? 0) + (count + 1) * bytes,
        );
        const scanning = this.scanOne(piece, underWay.at(-1) ?? Promise.resolve(), work);
        scanning.catch(() => {}); // It is awaited in its turn.
        underWay.push(scanning);
      }
      while (underWay.length > 0) await underWay.shift();
    } finally {
      await Promise.allSettled(underWay);
    }
  }

  private async scanOne(piece: Piece, turn: Promise<unknown>, work: (scan: Scan) => Promise<void>): Promise<void> {
    const { context, scratch, lanes } = this;
    const slot = this.free.pop() ?? { path: await scratch.newPath(), buffer: Buffer.allocUnsafeSlow(BLOCK_BYTES) };
    const duckdb = await DuckDB.start();
    await work({
      ...(await piece.write(slot.path, slot.buffer)),
      piece,
      table: scanOf(slot.path),
      rows: (sql) => lanes.run(() => duckdb.rows(sql)),
      words: (sql) => lanes.run(() => duckdb.words(sql)),
      turn,
    });
    this.free.push(slot);
    context.report();
    await turn;
  }
}

/** Until `ownCore` resolves, it works only on a core that is idle. */
export async function withScanner<T>(
  context: CheckContext,
  ownCore: Promise<unknown>,
  use: (scanner: Scanner) => Promise<T>,
): Promise<T> {
  const scratch = new ScratchFolder(context.scratch);
  const lanes = new Lanes(context, ownCore);
  try {
    return await use(new Scanner(context, scratch, lanes));
  } catch (error) {
    throw explainScratch(error);
  } finally {
    lanes.close();
    await scratch.remove();
  }
}
