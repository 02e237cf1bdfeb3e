import type { FileWriter } from "../../../storage/store.js";
import { MiB } from "../../limits.js";

const WRITE_SIZE = MiB;

/** Gathers the output's small pieces, and writes one buffer while the next fills. */
export class Sink {
  position = 0;
  private filling = Buffer.allocUnsafeSlow(64 << 10);
  private spare = Buffer.allocUnsafeSlow(0);
  private filled = 0;
  private writing: Promise<void> = Promise.resolve();

  constructor(private readonly writer: FileWriter) {}

  add(bytes: Uint8Array): void {
    if (this.filled + bytes.length > this.filling.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(2 * WRITE_SIZE, 2 * this.filled + bytes.length));
      this.filling.copy(larger, 0, 0, this.filled);
      this.filling = larger;
    }
    this.filling.set(bytes, this.filled);
    this.filled += bytes.length;
    this.position += bytes.length;
  }

  /** Call between pages: it waits only if the store has fallen behind. */
  async drain(least = WRITE_SIZE): Promise<void> {
    if (this.filled < least) return;
    await this.writing;
    this.writing = this.writer.write(this.filling.subarray(0, this.filled));
    this.writing.catch(() => {}); // The next call throws it.
    const full = this.filling;
    this.filling = this.spare;
    this.spare = full;
    this.filled = 0;
  }

  async finish(): Promise<number> {
    await this.drain(1);
    await this.writing;
    return this.writer.finish();
  }

  async abort(): Promise<void> {
    await this.writing.catch(() => {});
    await this.writer.abort();
  }
}
