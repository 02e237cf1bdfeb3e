/** What an operation returns: plain data for programs, and the same in words for people. */

/** Cells to be aligned in columns. A row that is one string is a remark on the row above it. */
export interface Grid {
  rows: (string[] | string)[];
  indent?: string;
}

export type Block = string | Grid;

export interface Report<Data = object> {
  /** What `--json` prints. */
  data: Data;
  summary: Block[];
  /** What could not be done. */
  problems?: string[];
  /** What is worth knowing, and is no failure. */
  notices?: string[];
  /** The summary itself tells of a failure, as a check's does. */
  isFailure?: boolean;
}

export const NO_TABLES = "The lake has no tables.";

/** One report of several, each of which lists tables. */
export function joinReports<Table>(
  reports: Report<Table[]>[],
): Report<Table[]> & { problems: string[]; notices: string[] } {
  return {
    data: reports.flatMap(({ data }) => data),
    summary: reports.flatMap(({ summary }) => summary),
    problems: reports.flatMap(({ problems = [] }) => problems),
    notices: reports.flatMap(({ notices = [] }) => notices),
  };
}

/** Anything above 0 shows. */
export function bar(share: number, width: number): string {
  const filled = Math.min(width, Math.ceil(share * width));
  return "█".repeat(filled) + "░".repeat(width - filled);
}
