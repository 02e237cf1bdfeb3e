import { Scratch } from "../../heap/heap.js";
import type { Workspace } from "../../heap/workspace.js";
import { MiB } from "../../limits.js";
import { encode, i32, struct } from "../format/thrift-writer.js";
import type { LeafLayout } from "../layout.js";

const SIZES = { least: 32, most: 4 * MiB };
const BYTES_PER_VALUE = 2;
/** Floats that equal others of different bits. A reader that looks for one must never be told that it is absent. */
const ALIASES = [0, -0, NaN];

/** The Bloom filter of the chunk being written. It starts with room for all values to differ, and is folded to fit at the end. */
export class BloomFilter {
  private readonly bits: Scratch;
  /** Of the current chunk, if it gets a filter. */
  private layout: LeafLayout | undefined;
  private size = 0;

  constructor(private readonly space: Workspace) {
    this.bits = new Scratch(space.heap);
  }

  begin(layout: LeafLayout, rows: number): void {
    const { heap, results } = this.space;
    this.layout = layout.hasBloomFilter && layout.order !== "half" && rows > 0 ? layout : undefined;
    if (!this.layout) return;
    const wanted = layout.maxRepetition > 0 ? SIZES.most : BYTES_PER_VALUE * rows;
    this.size = Math.min(SIZES.most, Math.max(SIZES.least, 2 ** Math.ceil(Math.log2(wanted))));
    const address = this.bits.reserve(this.size);
    heap.u8.fill(0, address, address + this.size);
    if (layout.order !== "float") return;
    heap.u8.set(new Uint8Array((layout.slot === 4 ? Float32Array : Float64Array).from(ALIASES).buffer), results);
    this.add(results, ALIASES.length);
  }

  add(slots: number, count: number): void {
    const { layout, bits, size } = this;
    if (layout) this.space.kernel.addToBloomFilter(bits.address, size, slots, count, layout.slot, layout.isSpan);
  }

  end(): Uint8Array | undefined {
    if (!this.layout) return undefined;
    const { address } = this.bits;
    const size = this.space.kernel.foldBloomFilter(address, this.size);
    // The first of each choice: split blocks, XXH64, and no compression.
    const first = struct({ 1: struct({}) });
    const header = encode(struct({ 1: i32(size), 2: first, 3: first, 4: first }));
    return Buffer.concat([header, this.space.heap.view(address, size)]);
  }
}
