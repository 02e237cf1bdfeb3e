const { port1: closedPort } = new MessageChannel();
closedPort.close();

/** Smaller buffers may be slices of Node's pool, and are not worth the call. */
const SMALLEST = 16 << 10;

/**
 * Frees a buffer now, by sending it to a closed port. Left to the collector, a merge's buffers pile up to 100 MiB,
 * and each new one is cold memory. The caller must be the only owner of all the memory behind it.
 */
export function discard({ buffer }: ArrayBufferView): void {
  if (buffer.byteLength >= SMALLEST) closedPort.postMessage(undefined, [buffer as ArrayBuffer]);
}
