/** A part of the benchmark. To add one, write a `Section` and list it in main.ts. */
export interface Section {
  name: string;
  title: string;
  /** Takes so long that it runs only when it is named. */
  isLong?: boolean;
  run(options: RunOptions): AsyncIterable<Row>;
}

export interface RunOptions {
  /** Multiplies the amount of data. */
  scale: number;
  /** The tables that were asked for, of those in shapes.py. */
  shapes: string[];
  /** Each cost is the least of this many runs. */
  repeats: number;
  /** Empty, and removed afterwards. */
  folder: string;
}

export interface Row {
  /** By column heading. */
  figures: Record<string, string | number | boolean>;
  /** The targets that it misses. Any makes the benchmark exit with 1. */
  misses: string[];
}

/** The names of the checks that are false. */
export function missed(checks: Record<string, boolean>): string[] {
  return Object.keys(checks).filter((name) => !checks[name]);
}

export const megabytes = (bytes: number): number => Math.round(bytes / 1e5) / 10;
export const mebibytes = (bytes: number): number => Math.round(bytes / 2 ** 20);
export const rounded = (value: number): number => Math.round(value * 100) / 100;

/** The upper one of an even number. */
export const median = (values: number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1]!;
