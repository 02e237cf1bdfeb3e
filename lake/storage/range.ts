import type { Readable } from "node:stream";
import { PermanentError } from "../../util/errors.js";
import type { Watch } from "./timeouts.js";

/** Where a read's bytes go. The range is checked first, since a corrupt footer can ask for any amount of memory. */
export function bufferForRange(
  path: string,
  size: number,
  offset: number,
  length: number,
  into?: Uint8Array,
): Uint8Array {
  if (![offset, length].every((n) => Number.isSafeInteger(n) && n >= 0) || offset + length > size) {
    throw new PermanentError(
      `Cannot read ${length} bytes at ${offset} of ${path}, which has ${size}: the file is truncated or corrupt.`,
    );
  }
  if (!into) return new Uint8Array(length);
  if (into.length < length) throw new RangeError(`${length} bytes do not fit a buffer of ${into.length}.`);
  return into.subarray(0, length);
}

/** A range that fills over one or more tries, each of which goes on where the last broke off. */
export class Download {
  done = 0;

  constructor(readonly bytes: Uint8Array) {}

  /** `check` throws if the body is not what was asked for. */
  async receive(body: Readable, { signal, progress }: Watch, check: () => void): Promise<void> {
    try {
      check();
      for await (const chunk of body as AsyncIterable<Buffer>) {
        // A try that has timed out must not write beside the next.
        signal.throwIfAborted();
        this.bytes.set(chunk, this.done);
        this.done += chunk.length;
        progress();
      }
    } finally {
      if (!body.readableEnded) body.destroy();
    }
    if (this.done < this.bytes.length) throw new Error(`got ${this.done} of ${this.bytes.length} bytes`);
  }
}
