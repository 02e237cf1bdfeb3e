/** How long the remote stores wait, and how often they try. */
import { setTimeout as delay } from "node:timers/promises";

export interface Tuning {
  tries: number;
  /** The pause before the second try. It doubles each time. */
  firstPauseMs: number;
  /** How long the server may stay silent. */
  silenceMs: number;
  /** The size of an upload's first parts. S3 takes none under 5 MiB but the last. */
  partBytes: number;
  partsInFlight: number;
  /** How long credentials and tokens are used before their source is asked again. */
  renewalMs: number;
}

export const DEFAULT_TUNING: Tuning = {
  // The pauses add up to between 6 and 13 s. Past that the task fails, and is tried again as a whole.
  tries: 8,
  firstPauseMs: 100,
  silenceMs: 30_000,
  // With the part that is being filled, a writer holds 32 MiB.
  partBytes: 8 << 20,
  partsInFlight: 3,
  // Well within the 10 hours of a usual Kerberos ticket, and the day of a delegation token.
  renewalMs: 3_600_000,
};

export interface Watch {
  /** Fires when the server has been silent for too long. */
  signal: AbortSignal;
  /** Says that the server is still answering. */
  progress(): void;
}

/** Random, so that workers that were throttled together do not come back together. */
export function pauseAfter(tries: number, { firstPauseMs }: Tuning): Promise<void> {
  return delay(firstPauseMs * 2 ** (tries - 1) * (0.5 + Math.random() / 2));
}

export async function withinSilence<T>(limitMs: number, request: (watch: Watch) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  // A race, since the search for credentials does not heed the signal.
  const silence = new Promise<never>((_, reject) => {
    timer = setTimeout(() => {
      reject(new Error(`no answer for ${Math.round(limitMs / 1000)} s`));
      controller.abort();
    }, limitMs);
  });
  try {
    return await Promise.race([request({ signal: controller.signal, progress: () => void timer?.refresh() }), silence]);
  } finally {
    clearTimeout(timer);
    timer = undefined;
  }
}
