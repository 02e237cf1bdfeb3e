/**
 * Plans the passes of a merge whose files cannot all be read at once. Pure.
 *
 * Each round merges stretches of neighbours into intermediate files, from the newest end, where files are small, and
 * stops as soon as the rest fits one pass. A file cannot say "absent" for some keys and NULL for others. So where a
 * stretch's files differ in their columns and older files lie beneath, each set of columns that the same files hold
 * gets an intermediate file of its own. Those share only the key, so their order among themselves does not matter.
 */
import { MAX_OPEN_FILES } from "./limits.js";

export interface Planned {
  columns: string[];
  memory: number;
}

/** A file that stays as it is, or a pass that writes these columns of these files. */
export type PassStep<T> = { keep: T } | { merge: T[]; columns: string[] };

export class PassPlanner {
  constructor(
    private readonly keyColumns: string[],
    /** What a pass's inputs may hold together. */
    private readonly memory: number,
    /** No row then shows through another, so a column that is absent may become NULL. */
    private readonly keepsEveryRow = false,
  ) {}

  /** Without a key, the files are read one after the other. */
  memoryOf(files: Planned[]): number {
    return files.reduce((total, { memory }) => (this.keyColumns.length ? total + memory : Math.max(total, memory)), 0);
  }

  fits(files: Planned[]): boolean {
    if (files.length > MAX_OPEN_FILES) return false;
    return files.length <= 2 || this.keyColumns.length === 0 || this.memoryOf(files) <= this.memory;
  }

  /** Oldest first. There are always fewer steps than files, given files that do not fit. */
  round<T extends Planned>(files: T[]): PassStep<T>[] {
    const stretches: PassStep<T>[][] = [];
    let end = files.length;
    let planned: Planned[] = [];
    while (end > 0 && (end > MAX_OPEN_FILES || !this.fits([...files.slice(0, end), ...planned]))) {
      // Without a key nothing shrinks in an earlier pass, so it takes only the files for which the last has no room.
      const spared = this.keyColumns.length === 0 ? Math.max(0, MAX_OPEN_FILES - planned.length - 1) : 0;
      let start = end - 1;
      while (start > spared && this.fits(files.slice(start - 1, end))) start--;
      // The oldest stretch always shrinks to one file, so it must have two.
      if (start === 1 && end > 2) start = 2;
      const steps = this.stepsFor(files.slice(start, end), start === 0);
      stretches.push(steps);
      planned = [...planned.slice(0, MAX_OPEN_FILES), ...steps.map(expected)];
      end = start;
    }
    const steps = [...files.slice(0, end).map((keep) => ({ keep })), ...stretches.reverse().flat()];
    if (steps.length < files.length) return steps;
    return [...this.stepsFor(files.slice(0, 2), true), ...files.slice(2).map((keep) => ({ keep }))];
  }

  private stepsFor<T extends Planned>(files: T[], isOldest: boolean): PassStep<T>[] {
    const names = [...new Set(files.flatMap(({ columns }) => columns))];
    const hidesNothing = isOldest || this.keepsEveryRow || this.keyColumns.length === 0;
    const steps = hidesNothing ? [{ merge: files, columns: names }] : this.byColumnSet(files, names);
    return steps.length < files.length ? steps : files.map((keep) => ({ keep }));
  }

  private byColumnSet<T extends Planned>(files: T[], names: string[]): PassStep<T>[] {
    const held = files.map(({ columns }) => new Set(columns));
    const steps = new Map<string, { merge: T[]; columns: string[] }>();
    for (const name of names.filter((name) => !this.keyColumns.includes(name))) {
      const holders = held.map((columns) => Number(columns.has(name))).join("");
      const merge = files.filter((_, index) => held[index]!.has(name));
      if (!steps.has(holders)) steps.set(holders, { merge, columns: [...this.keyColumns] });
      steps.get(holders)!.columns.push(name);
    }
    // A file of nothing but keys still brings rows into being.
    const bare = files.filter(({ columns }) => columns.every((name) => this.keyColumns.includes(name)));
    return [...steps.values(), ...(bare.length ? [{ merge: bare, columns: this.keyColumns }] : [])];
  }
}

/** An intermediate file's pages are about as large as its inputs'. */
function expected<T extends Planned>(step: PassStep<T>): Planned {
  return "keep" in step ? step.keep : { columns: step.columns, memory: Math.max(...step.merge.map((f) => f.memory)) };
}
