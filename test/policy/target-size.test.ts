import fc from "fast-check";
import { expect, test } from "vitest";
import { chooseMerges } from "../../policy/compaction.js";
import { resolveSettings } from "../../policy/settings.js";
import { Cutter, filesHolding, hasTargetSize } from "../../policy/target-size.js";

const MB = 2 ** 20;
const limits = { "compaction.level.file.merge.size.limit": "1MB", "compaction.level.max.file.size": "1MB" };
const settings = resolveSettings([{ source: "the test", values: limits }]).values;

test.each([false, true])("ten files of 1.2 MB under limits of 1 MB are left alone (full: %s)", (full) => {
  const files = Array.from({ length: 10 }, () => ({ level: 0, size: 1.2 * MB, format: "parquet" as const }));
  const layout = { keyed: false, buckets: new Map([[0, files]]), commits: 10, pendingSince: 0 };
  expect(chooseMerges(layout, settings, 1e12, full)).toMatchObject({ tasks: [], dueByAgeAt: undefined });
});

/** Cuts inputs whose rows take `weight` bytes each in an output. */
function cut(inputs: { size: number; rows: number; weight: number }[]) {
  const weights = inputs.flatMap(({ rows, weight }) => Array<number>(rows).fill(weight));
  const cutter = new Cutter(inputs, settings);
  const pieces = [];
  let merges = 0;
  while (pieces.at(-1)?.to !== weights.length) {
    const { from, to } = cutter;
    const bytes = weights.slice(from, to).reduce((sum, weight) => sum + weight, 500);
    if (cutter.keeps(bytes)) pieces.push({ from, to, bytes });
    if (++merges > 5000) throw new Error("The cutting does not end.");
  }
  return { pieces, merges };
}

test("however wrong the inputs' sizes are, the cuts cover the rows, and all but the last output have the size", () => {
  const input = fc.record({
    size: fc.integer({ min: 1, max: 3 * MB }),
    rows: fc.nat(300),
    weight: fc.constantFrom(0, 1, 900, 20_000, 100_000),
  });
  const property = fc.property(fc.array(input, { minLength: 1, maxLength: 6 }), (inputs) => {
    const { pieces } = cut(inputs);
    pieces.forEach(({ from, to, bytes }, index) => {
      expect(from).toBe(pieces[index - 1]?.to ?? 0);
      if (index < pieces.length - 1) expect(hasTargetSize(bytes, settings)).toBe(true);
      const { first, end, skipped } = filesHolding(inputs, from, to);
      const rowsBefore = (file: number) => inputs.slice(0, file).reduce((sum, { rows }) => sum + rows, 0);
      expect(skipped).toEqual(rowsBefore(first));
      expect(skipped).toBeLessThanOrEqual(from);
      expect(rowsBefore(end)).toBeGreaterThanOrEqual(to);
    });
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test("inputs that shrink to a third cost one merge more, and a row above the target gets a file of its own", () => {
  const { pieces, merges } = cut(Array(100).fill({ size: 300_000, rows: 100, weight: 1000 }));
  expect(pieces).toHaveLength(10);
  expect(merges).toBe(11);
  expect(cut([{ size: 9 * MB, rows: 3, weight: 3 * MB }]).pieces.map(({ to }) => to)).toEqual([1, 2, 3]);
});
