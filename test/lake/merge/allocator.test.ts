import fc from "fast-check";
import { expect, test } from "vitest";
import { Allocator } from "../../../lake/merge/heap/allocator.js";

const START = 1 << 16;
const step = fc.oneof(
  fc.record({ bytes: fc.oneof(fc.nat(2000), fc.nat(300_000), fc.nat(20_000_000)) }),
  fc.record({ free: fc.nat() }),
);

test("blocks are aligned and never overlap, and all their room comes back", () => {
  const property = fc.property(fc.array(step, { maxLength: 300, size: "max" }), (steps) => {
    const allocator = new Allocator(START, 2 ** 31 - START);
    const blocks: { start: number; end: number }[] = [];
    for (const each of steps) {
      if ("free" in each) {
        if (blocks.length) allocator.free(blocks.splice(each.free % blocks.length, 1)[0]!.start);
        continue;
      }
      const start = allocator.allocate(each.bytes)!;
      const end = start + Math.max(1, each.bytes);
      const overlaps = blocks.some((other) => other.start < end && start < other.end);
      expect(start % 16).toBe(0);
      expect(start).toBeGreaterThanOrEqual(START);
      expect(end).toBeLessThanOrEqual(allocator.top);
      expect(overlaps).toBe(false);
      blocks.push({ start, end });
    }
    for (const { start } of blocks) allocator.free(start);
    expect(allocator.top).toBe(START);
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test("the room of many small blocks serves a large one, and the other way round", () => {
  const allocator = new Allocator(START, 2 ** 30);
  const small = Array.from({ length: 64 }, () => allocator.allocate(16_384)!);
  allocator.allocate(1);
  const { top } = allocator;
  for (const address of small) allocator.free(address);
  const large = allocator.allocate(64 * 16_384)!;
  expect(large).toEqual(START);
  expect(allocator.top).toEqual(top);
  allocator.free(large);
  expect(small.map(() => allocator.allocate(16_384))).toEqual(small);
});

test("what passes the limit is refused, and freeing what is not in use does nothing", () => {
  const allocator = new Allocator(START, START + 4096);
  const first = allocator.allocate(2048)!;
  expect(allocator.allocate(4096)).toBeUndefined();
  for (const address of [0, first + 64]) allocator.free(address);
  expect(allocator.allocate(2048)).toBe(first + 2048);
  allocator.free(first);
  allocator.free(first);
  expect(allocator.allocate(2048)).toEqual(first);
  expect(allocator.allocate(1)).toBeUndefined();
});
