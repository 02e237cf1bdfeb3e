/** The size of the files of a table without a key. Its rows may be cut anywhere, so outputs can be made to measure. */
import type { Settings } from "./setting-table.js";

/** A file of this share of the target has the size. Rewriting it would gain too little. */
const ENOUGH = 0.75;
/** An output is written again above this share, or below `ENOUGH`. It aims between the two. */
const TOO_MUCH = 1.1;
const AIM = 0.95;
/** No output is cut smaller, whatever the settings: a footer would be most of it. */
const SMALLEST_TARGET = 64 * 2 ** 10;
/** Each try is a merge. The second is right unless rows differ wildly in size. */
const MOST_TRIES = 6;

function targetOf({ groupBytes, maxFileBytes }: Settings): number {
  return Math.min(groupBytes, maxFileBytes);
}

export function hasTargetSize(bytes: number, settings: Settings): boolean {
  return bytes >= ENOUGH * targetOf(settings);
}

/** Below this, even a merge into a less compact format stays near the target. */
export function mayNeedCutting(inputBytes: number, settings: Settings): boolean {
  return inputBytes > Math.max(targetOf(settings), SMALLEST_TARGET) / 4;
}

/**
 * Chooses where the outputs of one task end. Only a written file tells its size, so each cut is a guess from the
 * inputs' sizes, which is corrected until the file fits. Every output but the last has the size, so compaction settles.
 */
export class Cutter {
  /** The rows of the next output to write. */
  from = 0;
  to = 0;
  readonly rows: number;
  private readonly target: number;
  /** Output bytes for each input byte, as last seen. */
  private ratio = 1;
  /** Ends that gave too small a file, and too large a one. */
  private tooFew = 0;
  private tooMany = Infinity;
  private tries = 0;

  constructor(
    private readonly inputs: readonly { size: number; rows: number }[],
    settings: Settings,
  ) {
    this.rows = inputs.reduce((total, { rows }) => total + rows, 0);
    this.target = Math.max(targetOf(settings), SMALLEST_TARGET);
    this.to = this.guess();
  }

  /** Whether the output that has these bytes stays. Either way, `from` and `to` move on to the next to write. */
  keeps(bytes: number): boolean {
    const { from, to } = this;
    this.ratio = bytes / Math.max(1, this.bytesBefore(to) - this.bytesBefore(from));
    this.tries++;
    const isSmall = bytes < ENOUGH * this.target && to < this.rows;
    const isLarge = bytes > TOO_MUCH * this.target && to > this.tooFew + 1 && this.tries < MOST_TRIES;
    if (isSmall) this.tooFew = to;
    else if (isLarge) this.tooMany = to;
    else {
      this.from = to;
      this.tooFew = to;
      this.tooMany = Infinity;
      this.tries = 0;
    }
    this.to = this.guess();
    return !isSmall && !isLarge;
  }

  private guess(): number {
    const { tooFew, tooMany } = this;
    // A file that is too large is settled for. One that is too small would be merged again and again.
    if (tooMany < Infinity && (this.tries >= MOST_TRIES - 1 || tooMany <= tooFew + 1)) return tooMany;
    const start = this.bytesBefore(this.from);
    const restFits = (this.bytesBefore(this.rows) - start) * this.ratio <= this.target;
    const end = restFits ? this.rows : this.rowAt(start + (AIM * this.target) / this.ratio);
    if (end > tooFew && end < tooMany) return end;
    return tooMany < Infinity ? Math.floor((tooFew + tooMany) / 2) : Math.min(this.rows, 2 * tooFew - this.from + 1);
  }

  private bytesBefore(row: number): number {
    let bytes = 0;
    let left = row;
    for (const { size, rows } of this.inputs) {
      if (left < rows) return bytes + (size * left) / rows;
      bytes += rows ? size : 0;
      left -= rows;
    }
    return bytes;
  }

  private rowAt(byte: number): number {
    let row = 0;
    let left = byte;
    for (const { size, rows } of this.inputs) {
      if (rows && left < size) return row + Math.floor((rows * left) / size);
      row += rows;
      left -= rows ? size : 0;
    }
    return row;
  }
}

/** The inputs `first` up to `end` hold these rows, and `skipped` rows lie before them. It is never none of them. */
export function filesHolding(
  inputs: readonly { rows: number }[],
  from: number,
  to: number,
): { first: number; end: number; skipped: number } {
  let first = 0;
  let skipped = 0;
  while (first < inputs.length - 1 && skipped + inputs[first]!.rows <= from) skipped += inputs[first++]!.rows;
  let end = first + 1;
  for (let held = skipped + inputs[first]!.rows; held < to; end++) held += inputs[end]!.rows;
  return { first, end, skipped };
}
