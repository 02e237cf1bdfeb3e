/** Every limit of the merge engine. Past one comes a `PermanentError`. docs/files.md lists them for users. */

export const MiB = 1024 * 1024;

export { MAX_NESTING } from "./schema/types.js";

/** Files in one merge. */
export const MAX_INPUTS = 100_000;

/** One row's values in one column. */
export const MAX_VALUE_BYTES = 512 * MiB;

/** Elements of one row's lists in one column. */
export const MAX_ROW_ELEMENTS = 16 * MiB;

/** One Parquet page, uncompressed. Writers look at a page's size only every so many values, so large values overshoot. */
export const MAX_PAGE_BYTES = 2047 * MiB;

/** Files that a pass holds open. A merge of more takes several passes. */
export const MAX_OPEN_FILES = 64;

/** What a usual merge is admitted for. One that needs more says so once it has read its inputs' footers. */
export const MERGE_MEMORY = 256 * MiB;

/** The same with the full check. A process that ends a job with more than this is replaced. */
export const CHECKED_MERGE_MEMORY = 512 * MiB;

/** A pass that would need more than this reads fewer files at once, down to two. */
export const MAX_PASS_MEMORY = 1024 * MiB;

/** What the Vortex converter adds to a job. */
export const VORTEX_MEMORY = 256 * MiB;
