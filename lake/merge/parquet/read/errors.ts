import { PermanentError } from "../../../../util/errors.js";
import { HeapFull } from "../../heap/heap.js";
import { corrupt } from "../format/footer.js";
import { Malformed } from "../format/thrift-reader.js";

/** Something in a sound file that the output cannot hold. Messages leave values out, since they go into logs. */
export class Unfit extends Error {}

/** Turns what is wrong with a file's content into a `PermanentError` that names it. Other errors stay, to be retried. */
export function blame(error: unknown, { file, column }: { file: string; column: string }): unknown {
  if (error instanceof Malformed) return corrupt(file, `in column "${column}", ${error.message}`);
  if (error instanceof HeapFull) return new HeapFull(`Column "${column}" of ${file} cannot be read. ${error.message}`);
  if (!(error instanceof Unfit)) return error;
  return new PermanentError(
    `Column "${column}" of ${file} cannot be merged: ${error.message}. Give the column a type that holds its ` +
      `values, or write those rows again through LakeSoul.`,
  );
}
