import type { Field } from "../merge/schema/types.js";

/** What both sides of a check hash alike. */
export interface HashPlan {
  /** The output's. */
  columns: Field[];
  keyColumns: string[];
  /** The other columns, in groups that the same inputs hold. A key's row takes each group from one input. */
  groups: string[][];
}

/** How an output was checked: at its ends, or every value, by DuckDB's hashes or row by row. */
export type CheckMethod = "sample" | "hashes" | "rows";

/** What the rows of a merge must add up to, worked out from its inputs alone. */
export interface Expectation extends HashPlan {
  method: Exclude<CheckMethod, "sample">;
  /** Why DuckDB could not take the inputs. */
  reason?: string;
  rows: number;
  checksum: string;
}
