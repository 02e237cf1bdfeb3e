import { readFileSync } from "node:fs";
import { PermanentError } from "../../../util/errors.js";
import { packageFile } from "../../../util/package-file.js";
import { Allocator } from "./allocator.js";
import type { Kernel } from "./kernel.js";

const WASM_PAGE = 1 << 16;
/** Addresses stay positive as 32-bit integers. */
const LIMIT = 2 ** 31 - WASM_PAGE;
/** Below this lie the compiler's own constants. It also keeps 0 free to mean "none". */
const START = WASM_PAGE;
/** The kernel reads and writes up to this far past the end of a buffer. */
const SLACK = 64;
/** WebAssembly memory never shrinks, so a heap that grew beyond this is not kept for the next merge. */
const LARGEST_IDLE = 192 << 20;

let compiled: WebAssembly.Module | undefined;
let idle: Heap | undefined;

export class HeapFull extends PermanentError {}

/**
 * One instance of the kernel and its memory. Freed blocks are reused, so a long merge touches no new memory.
 * `allocate` may move the memory: take `u8` and `i32` afresh after it, and keep addresses, never views.
 */
export class Heap {
  readonly kernel: Kernel;
  u8: Uint8Array<ArrayBuffer>;
  i32: Int32Array;
  private allocator = newAllocator();
  private highest = 0;

  private constructor() {
    compiled ??= new WebAssembly.Module(readFileSync(packageFile("dist/kernel.wasm")));
    this.kernel = new WebAssembly.Instance(compiled).exports as unknown as Kernel;
    this.u8 = new Uint8Array(this.kernel.memory.buffer);
    this.i32 = new Int32Array(this.kernel.memory.buffer);
  }

  static borrow(): Heap {
    const heap = idle ?? new Heap();
    idle = undefined;
    return heap;
  }

  /** Frees everything at once. */
  static giveBack(heap: Heap): void {
    if (heap.highest > LARGEST_IDLE) return;
    heap.allocator = newAllocator();
    idle = heap;
  }

  /** The block is aligned to 16 bytes, and not cleared. */
  allocate(bytes: number): number {
    if (!(bytes >= 0 && bytes < LIMIT / 2)) throw tooLarge();
    const address = this.allocator.allocate(bytes + SLACK);
    if (address === undefined) throw tooLarge();
    this.highest = Math.max(this.highest, this.allocator.top);
    // The kernel reads ahead, so a page of memory always follows the last block.
    if (this.highest + WASM_PAGE > this.u8.length) {
      // Pages cost nothing until they are touched, while each growth prompts a garbage collection.
      const wanted = Math.min(LIMIT, Math.max(this.highest + WASM_PAGE, 2 * this.u8.length, 32 << 20));
      this.kernel.memory.grow(Math.ceil((wanted - this.u8.length) / WASM_PAGE));
      this.u8 = new Uint8Array(this.kernel.memory.buffer);
      this.i32 = new Int32Array(this.kernel.memory.buffer);
    }
    return address;
  }

  free(address: number): void {
    this.allocator.free(address);
  }

  /** A new block with a copy of bytes from outside the heap. */
  copyIn(bytes: Uint8Array): number {
    const address = this.allocate(bytes.length);
    this.u8.set(bytes, address);
    return address;
  }

  /** Good until the next `allocate`. */
  view(address: number, length: number): Buffer {
    return Buffer.from(this.u8.buffer, address, length);
  }
}

/** A block that grows on demand. */
export class Scratch {
  address = 0;
  private capacity = -1;

  constructor(private readonly heap: Heap) {}

  /** Makes room for `bytes`, keeping the first `keep`, and returns the address. */
  reserve(bytes: number, keep = 0): number {
    if (bytes <= this.capacity) return this.address;
    const capacity = Math.ceil(Math.max(bytes, this.capacity * 1.5));
    const address = this.heap.allocate(capacity);
    this.heap.u8.copyWithin(address, this.address, this.address + keep);
    this.release();
    this.capacity = capacity;
    this.address = address;
    return address;
  }

  release(): void {
    this.heap.free(this.address);
    this.address = 0;
    this.capacity = -1;
  }
}

function newAllocator(): Allocator {
  return new Allocator(START, LIMIT - WASM_PAGE);
}

function tooLarge(): HeapFull {
  return new HeapFull(
    "The merge needs more than 2 GiB at once, or 1 GiB for a page. Rewrite its largest files with smaller pages.",
  );
}
