/** How much a merge handles at a time, so that its memory depends on neither the rows' size nor their number. */
import { MiB } from "../limits.js";

export interface Sizes {
  /** A row group of the output closes at either. */
  groupRows: number;
  groupBytes: number;
  pageEntries: number;
  /** So does a window. Its bytes are those of its widest column, since columns go one at a time. */
  windowRows: number;
  windowBytes: number;
  /** And so does a batch of one input. */
  batchRows: number;
  batchBytes: number;
  /** From this load, an input's row group has pages that compress as well as new ones would. */
  copiedRows: number;
  /** Copied row groups are joined until they have at least this load. */
  keptRows: number;
  /** Decompressed pages. Past this, one that is needed again later is dropped meanwhile. */
  cacheBytes: number;
  /** A helper's start costs about a tenth of what merging this many bytes of input does. */
  bytesAHelper: number;
}

/** A decoded element of a list: its slot and its levels. */
export const ENTRY_BYTES = 16;
/** As in LakeSoul. */
const GROUP_ROWS = 250_000;
const PICKS_BYTES = 16 * MiB;
const WINDOW_BYTES = 4 * MiB;
/** The keys that wait in the row choice, of all inputs together. */
const WAITING_KEYS = 65_536;
/** What keeps a process within `MERGE_MEMORY`. A remote store's client and its buffers take their share. */
const CACHE_BYTES = { disk: 96 * MiB, remote: 48 * MiB };

/** `groups` is the number of lists of picks that a window has. */
export function sizesFor(hasKey: boolean, inputs: number, groups: number, isRemote: boolean): Sizes {
  const groupRows = Math.floor(Math.min(GROUP_ROWS, PICKS_BYTES / 4 / groups));
  // Each input's share of a window costs a few calls for each column. A window's output is about one page.
  const windowRows = Math.ceil(groupRows / (hasKey ? 4 : 8));
  const keyRows = Math.min(8192, Math.max(2048, Math.floor(WAITING_KEYS / inputs)));
  return {
    groupRows,
    groupBytes: 256 * MiB,
    pageEntries: 15_000,
    windowRows,
    windowBytes: WINDOW_BYTES,
    batchRows: hasKey ? Math.min(keyRows, windowRows) : windowRows,
    batchBytes: hasKey ? WINDOW_BYTES / inputs : WINDOW_BYTES,
    copiedRows: groupRows / 20,
    keptRows: groupRows / 4,
    cacheBytes: isRemote ? CACHE_BYTES.remote : CACHE_BYTES.disk,
    bytesAHelper: 48 * MiB,
  };
}

/** How much of a row group these take up, counted in rows: large rows count for more than their number. */
export function loadOf(rows: number, bytes: number, { groupRows, groupBytes }: Sizes): number {
  return Math.max(rows, (bytes / groupBytes) * groupRows);
}

/** The pages are not as the footers made them seem. */
export class Misjudged extends Error {}

/** Notices when one chunk, or what is held in memory for it, outgrows the plan for its whole row group. */
export class Allowance {
  spent = 0;

  constructor(private readonly bytes: number) {}

  startChunk(): void {
    this.spent = 0;
  }

  spend(bytes: number): void {
    this.spent += bytes;
    this.checkWritten(this.spent);
  }

  checkWritten(bytes: number): void {
    if (bytes > this.bytes) throw new Misjudged();
  }

  checkHeld(bytes: number): void {
    this.checkWritten(4 * bytes);
  }
}
