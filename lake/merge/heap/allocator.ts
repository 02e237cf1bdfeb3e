/**
 * Hands out ranges of addresses. A free range joins its free neighbours, and is cut to what is asked for. Pages come in
 * every size, so reusing blocks whole would take half as much memory again.
 */
interface FreeRange {
  start: number;
  size: number;
  /** Its index in its bin. */
  place: number;
}

const ALIGNMENT_BITS = 6;
/** Sixteen sizes to each doubling, so that pages of about one size fit each other's places. */
const STEP_BITS = 4;

export class Allocator {
  /** Nothing from here on is in use. */
  top: number;
  private readonly used = new Map<number, number>();
  private readonly byStart = new Map<number, FreeRange>();
  private readonly byEnd = new Map<number, FreeRange>();
  /** Every range in a bin is at least as large as any request that rounds up to that bin. */
  private readonly bins: (FreeRange[] | undefined)[] = [];

  constructor(
    start: number,
    private readonly limit: number,
  ) {
    this.top = start;
  }

  /** Undefined when there is no room. */
  allocate(bytes: number): number | undefined {
    const step = 1 << stepBitsOf(bytes);
    const size = Math.max(1, Math.ceil(bytes / step)) * step;
    const range = this.smallestFor(size);
    const start = range?.start ?? this.top;
    if (range) {
      this.remove(range);
      if (range.size > size) this.add(start + size, range.size - size);
    } else {
      if (start + size > this.limit) return undefined;
      this.top += size;
    }
    this.used.set(start, size);
    return start;
  }

  /** Does nothing for an address that is not in use. */
  free(address: number): void {
    const size = this.used.get(address);
    if (size === undefined) return;
    this.used.delete(address);
    const before = this.byEnd.get(address);
    const after = this.byStart.get(address + size);
    if (before) this.remove(before);
    if (after) this.remove(after);
    const start = before?.start ?? address;
    const end = address + size + (after?.size ?? 0);
    if (end === this.top) this.top = start;
    else this.add(start, end - start);
  }

  private smallestFor(size: number): FreeRange | undefined {
    for (let bin = binOf(size); bin < this.bins.length; bin++) {
      const ranges = this.bins[bin];
      if (ranges?.length) return ranges.at(-1);
    }
    return undefined;
  }

  private add(start: number, size: number): void {
    const bin = (this.bins[binOf(size)] ??= []);
    const range = { start, size, place: bin.length };
    bin.push(range);
    this.byStart.set(start, range);
    this.byEnd.set(start + size, range);
  }

  private remove(range: FreeRange): void {
    const bin = this.bins[binOf(range.size)]!;
    const last = bin.pop()!;
    if (last !== range) {
      last.place = range.place;
      bin[last.place] = last;
    }
    this.byStart.delete(range.start);
    this.byEnd.delete(range.start + range.size);
  }
}

function stepBitsOf(size: number): number {
  return Math.max(ALIGNMENT_BITS, 31 - Math.clz32(size) - STEP_BITS);
}

function binOf(size: number): number {
  const bits = stepBitsOf(size);
  return ((bits - ALIGNMENT_BITS) << STEP_BITS) + (size >>> bits);
}
