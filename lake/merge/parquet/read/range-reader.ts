/** An input's bytes. A merge asks for them column by column, in many small ranges. */
export interface InputFile {
  read(start: number, length: number): Promise<Buffer>;
  /** Takes back what `read` gave. */
  release(bytes: Buffer): void;
  /** Nothing before this position will be asked for again. */
  forgetBefore(position: number): void;
}

interface Range {
  start: number;
  end: number;
  bytes: Promise<Buffer>;
}

/** Reads one column's pages, many to a call, and can have the next call under way. */
export class RangeReader {
  /** How much to read when less is asked for. */
  readSize = 256 << 10;
  private range: Range | undefined;

  constructor(private readonly file: InputFile) {}

  /** At least `length` bytes from `start`, and none past `limit`. They are good until the next call. */
  async read(start: number, length: number, limit: number): Promise<Buffer> {
    const range = this.request(start, length, limit);
    return (await range.bytes).subarray(start - range.start, limit - range.start);
  }

  request(start: number, length: number, limit: number): Range {
    if (this.range && this.range.start <= start && start + length <= this.range.end) return this.range;
    this.release();
    const end = Math.min(limit, start + Math.max(length, this.readSize));
    const bytes = this.file.read(start, end - start);
    bytes.catch(() => {}); // What was requested ahead may never be read.
    this.range = { start, end, bytes };
    return this.range;
  }

  release(): void {
    this.range?.bytes.then((bytes) => this.file.release(bytes)).catch(() => {});
    this.range = undefined;
  }
}
