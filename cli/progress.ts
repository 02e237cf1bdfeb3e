import { bar } from "../util/report.js";
import { formatDuration, SECOND } from "../util/units.js";

/** Runs the work under a progress bar, if standard error is a terminal and the work takes a while. */
export async function withProgress<T>(
  what: string,
  total: number,
  work: (advance: (by?: number) => void) => Promise<T>,
): Promise<T> {
  const { stderr } = process;
  const startedAt = Date.now();
  let done = 0;
  const draw = (): void => {
    const line = `${bar(done / Math.max(1, total), 20)} ${done}/${total} ${what}, ${formatDuration(Math.floor((Date.now() - startedAt) / SECOND) * SECOND || SECOND)}`;
    // The cursor rests at the line's start, so that a log line overwrites the bar.
    stderr.write(`\x1b[K${line.slice(0, (stderr.columns || 80) - 1)}\r`);
  };
  const timer = stderr.isTTY ? setInterval(draw, 500) : undefined;
  try {
    return await work((by = 1) => (done += by));
  } finally {
    clearInterval(timer);
    if (timer) stderr.write("\x1b[K");
  }
}
