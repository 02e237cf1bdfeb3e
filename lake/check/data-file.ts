/** A data file of either format, as the check's reader sees it. */
import { PermanentError } from "../../util/errors.js";
import type { Context } from "../merge/context.js";
import type { MergeRequest } from "../merge/merger.js";
import type { Field } from "../merge/schema/types.js";
import type { Flaw } from "./checker.js";
import type { Vector } from "./vector.js";

export type CheckContext = Pick<Context, "store" | "scratch" | "report" | "reserve" | "borrowCore">;

/** An `input` is read for its rows alone. An `output` must also open just as it is. */
export type FileRole = "input" | "examined" | "output";

export interface DataFile {
  readonly path: string;
  readonly size: number;
  readonly rows: number;
  readonly fields: Field[];
  /** Those seen so far, one of each kind. */
  readonly flaws: Flaw[];
  /** How many rows around this one can be decoded together in little memory. */
  rowsAtOnce(row: number): number;
  /** The bytes that it takes to decode this row, where the format tells. */
  bytesAround?(row: number): number;
  /** Decodes from one to `most` rows. The vectors are views of the library's memory, valid only inside `use`. */
  read<T>(from: number, most: number, use: (columns: Vector[], rows: number) => T): Promise<T>;
  /** Gives back its handle and its buffers. A later `read` opens it again. */
  release(): Promise<void>;
}

/** Decoded bytes at a time. */
export const SLICE_BYTES = 16 * 2 ** 20;
/** Node, the library, and the keys and hashes that a merge holds of its inputs. */
export const BASE_MEMORY = 160 * 2 ** 20;

/** Something is wrong with this file itself, be it an input or an output. */
export class BadFile extends PermanentError {
  /** `what` completes "The file …". */
  constructor(
    readonly path: string,
    what: string,
  ) {
    super(`${path} ${what}.`);
  }
}

export function unreadable(path: string, cause: string): BadFile {
  return new BadFile(path, `is corrupt: ${cause}`);
}

/** Where every row stays, a reader that does merge still needs the delete to hide the rows before it. */
export function dropsDeletes({ table, dropDeletes }: MergeRequest): boolean {
  return dropDeletes && table.changeColumn !== undefined && !table.keepsEveryRow;
}
