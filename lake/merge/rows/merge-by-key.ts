import { type Heap, Scratch } from "../heap/heap.js";
import { KeyRecords, RECORD_BYTES } from "./key-records.js";
import type { KeyBatch, RowChoice, Window } from "./types.js";

/** A code has 12 bits for its input. */
const MAX_INPUTS = 4096;

// As in kernel/tournament.ts.
const FULL = -1;
const DONE = -2;
const NEW_KEY_IN_HIGH_BYTE = 0x80;

export async function* mergeByKey(choice: RowChoice, heap: Heap): AsyncGenerator<Window, void> {
  const { inputs, keyTypes, windowRows = 16_384, windowBytes = Infinity } = choice;
  if (inputs.length > MAX_INPUTS) throw new RangeError(`One pass merges at most ${MAX_INPUTS} inputs.`);
  const order = new Order(choice, heap);
  const tree = heap.allocate(8 * order.leaves);
  const cursors = heap.allocate(8 * order.leaves);
  heap.u8.fill(0, cursors, cursors + 8 * order.leaves);
  const records = inputs.map(({ name }, input) => new KeyRecords(heap, keyTypes, input, name));
  const batches: (KeyBatch | undefined)[] = [];
  /** Inputs whose cursor ends after one row, so that the tournament tells us where that row lands in the order. */
  const watched = new Set<number>();

  const refill = async (input: number): Promise<void> => {
    let batch = await inputs[input]!.next();
    while (batch?.rows === 0) batch = await inputs[input]!.next();
    batches[input] = batch;
    const keys = records[input]!;
    if (batch) keys.load(batch);
    else keys.release();
    if (batch?.opensWindow) watched.add(input);
    heap.i32.set([keys.start, batch?.opensWindow ? keys.start + RECORD_BYTES : keys.end], (cursors >> 2) + 2 * input);
  };

  for (const input of inputs.keys()) await refill(input);
  heap.kernel.startTournament(tree, cursors, order.leaves);
  let wanted = windowRows;
  let usedBytes = 0;
  for (let outcome = FULL; outcome !== DONE;) {
    outcome = order.extend(tree, cursors, outcome, wanted);
    if (outcome < 0) {
      if (outcome === FULL && order.isCramped) continue;
      if (order.length > 0) yield order.take(order.length);
      wanted = windowRows;
      usedBytes = 0;
      continue;
    }
    if (watched.delete(outcome)) {
      if (order.length > 1 && order.endsWithNewKey) yield order.take(order.length - 1);
      const { start, end } = records[outcome]!;
      heap.i32.set([start + RECORD_BYTES, end], (cursors >> 2) + 2 * outcome);
      if (start + RECORD_BYTES < end) continue;
    }
    usedBytes += batches[outcome]!.bytes ?? 0;
    if (usedBytes >= windowBytes || batches[outcome]!.closesWindow) wanted = 1;
    await refill(outcome);
  }
}

/** The inputs' rows in key order, from the start of the current window. */
class Order {
  /** A power of two: when every path through the tree is equally long, the processor predicts its end. */
  readonly leaves: number;
  private readonly entries: Scratch;
  private readonly picks: Scratch;
  private readonly lengthAt: number;
  private readonly states: number;
  private readonly first: number[];
  private readonly flags: Int32Array[];
  private readonly keepsEveryRow: boolean;
  private capacity = 0;

  constructor(
    { inputs, groups, deleteInputs = [], keepsEveryRow = false }: RowChoice,
    private readonly heap: Heap,
  ) {
    this.keepsEveryRow = keepsEveryRow;
    this.leaves = 2 ** Math.ceil(Math.log2(inputs.length));
    this.entries = new Scratch(heap);
    this.picks = new Scratch(heap);
    this.lengthAt = heap.allocate(4);
    this.states = heap.allocate(8 * inputs.length);
    heap.i32[this.lengthAt >> 2] = 0;
    this.first = inputs.map(() => 0);
    // With no group at all, rows must still be counted.
    this.flags = (groups.length ? groups : [[]]).map((group) => {
      const flags = new Int32Array(inputs.length);
      for (const input of group) flags[input] = 1;
      for (const input of deleteInputs) flags[input]! |= 2;
      return flags;
    });
  }

  get length(): number {
    return this.heap.i32[this.lengthAt >> 2]!;
  }

  /** The last `extend` may have stopped in the middle of a key, whose rows must share a window. */
  get isCramped(): boolean {
    return !this.keepsEveryRow && this.length >= this.capacity;
  }

  get endsWithNewKey(): boolean {
    return this.heap.u8[this.entries.address + 2 * this.length - 1]! >= NEW_KEY_IN_HIGH_BYTE;
  }

  extend(tree: number, cursors: number, refilled: number, wanted: number): number {
    this.capacity = Math.max(this.capacity, 2 * wanted, this.isCramped ? 2 * this.length : 0);
    const entries = this.entries.reserve(2 * this.capacity, 2 * this.length);
    const { kernel } = this.heap;
    const most = this.keepsEveryRow ? wanted : this.capacity;
    return kernel.playTournament(tree, cursors, this.leaves, refilled, entries, this.lengthAt, wanted, most);
  }

  /** Makes a window of the first `count` entries. */
  take(count: number): Window {
    const { heap, states } = this;
    const picksAt = this.picks.reserve(4 * count);
    const { i32, kernel } = heap;
    const entries = this.entries.address;
    const counters = i32.subarray(states >> 2, (states >> 2) + this.first.length).fill(0);
    kernel.countOrder(entries, count, states);
    const taken = Array.from(counters);
    const picks = this.flags.map((flags) => {
      for (let input = 0, start = 0; input < taken.length; start += taken[input++]!) {
        i32[(states >> 2) + 2 * input] = start;
        i32[(states >> 2) + 2 * input + 1] = flags[input]!;
      }
      return i32.slice(
        picksAt >> 2,
        (picksAt >> 2) + kernel.pickRows(entries, count, states, this.keepsEveryRow, picksAt),
      );
    });
    heap.u8.copyWithin(entries, entries + 2 * count, entries + 2 * this.length);
    i32[this.lengthAt >> 2]! -= count;
    const first = [...this.first];
    taken.forEach((rows, input) => (this.first[input]! += rows));
    const rows = picks[0]!.length;
    return {
      rows,
      first,
      taken,
      picks,
      only: rows === count && taken.includes(count) ? taken.indexOf(count) : undefined,
    };
  }
}
