import { Refusal } from "../../policy/refusal.js";
import { Unfit } from "./columns/column.js";
import { corrupt } from "./parquet/format/footer.js";
import { Malformed } from "./parquet/format/thrift-reader.js";

/** Turns what is wrong with a file's content into a `Refusal` that names it. Other errors stay, to be retried. */
export function blame(error: unknown, path: string, column?: string): unknown {
  if (error instanceof Malformed) return corrupt(path, column ? `in "${column}", ${error.message}` : error.message);
  if (!(error instanceof Unfit)) return error;
  return new Refusal(
    `Column "${column}" of ${path} cannot be merged: ${error.message}. Give the column a type that holds its ` +
      `values, or write those rows again through LakeSoul.`,
  );
}
