import { discard } from "../../heap/discard.js";
import type { InputFile } from "./range-reader.js";

interface Block {
  start: number;
  end: number;
  bytes: Promise<Buffer>;
  users: number;
}

/** The column being written, and the one being read ahead. */
const BLOCKS_KEPT = 2;

/** For a file of small column chunks, where a call costs more than its bytes: one read serves several columns. */
export class CoalescingFile implements InputFile {
  private readonly recent: Block[] = [];
  private readonly lent = new Map<Buffer, Block>();

  constructor(
    private readonly readRange: (start: number, length: number) => Promise<Buffer>,
    private readonly fileSize: number,
    private readonly blockSize: number,
  ) {}

  async read(start: number, length: number): Promise<Buffer> {
    const block =
      this.recent.find((block) => block.start <= start && start + length <= block.end) ?? this.fetch(start, length);
    block.users++;
    const bytes = (await block.bytes).subarray(start - block.start, start - block.start + length);
    this.lent.set(bytes, block);
    return bytes;
  }

  release(bytes: Buffer): void {
    leave(this.lent.get(bytes)!);
    this.lent.delete(bytes);
  }

  forgetBefore(): void {}

  private fetch(start: number, length: number): Block {
    const end = Math.min(this.fileSize, start + Math.max(length, this.blockSize));
    const block = { start, end, bytes: this.readRange(start, end - start), users: 1 };
    if (this.recent.push(block) > BLOCKS_KEPT) leave(this.recent.shift()!);
    return block;
  }
}

function leave(block: Block): void {
  if (--block.users === 0) block.bytes.then(discard, () => {});
}
