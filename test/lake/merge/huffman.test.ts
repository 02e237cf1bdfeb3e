import { decompress } from "@cloudpss/zstd/napi";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Heap } from "../../../lake/merge/heap/heap.js";
import { compressRange } from "../../../lake/merge/parquet/codec.js";
import { Workspace } from "../../../lake/merge/heap/workspace.js";

const space = new Workspace(Heap.borrow());

function frameOf(head: Uint8Array, text: Uint8Array) {
  const bytes = Buffer.concat([head, text]);
  const start = space.bytes.reserve(bytes.length);
  space.heap.u8.set(bytes, start);
  return { bytes, frame: compressRange(space, start, start + bytes.length, text.length) };
}

/** A high `skew` makes some bytes so rare that their codes must be shortened. */
function textOf(length: number, alphabet: number[], skew: number, seed: number) {
  return new Uint8Array(length).map(() => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    const draw = (seed + 0.5) / 2 ** 32;
    return alphabet[Math.floor(skew ? -Math.log2(draw) * skew : draw * alphabet.length) % alphabet.length]!;
  });
}

test("zstd reads back every frame that has only Huffman codes", () => {
  const lengths = fc.oneof(fc.nat(600), fc.nat(300_000), fc.integer({ min: 131_070, max: 131_074 }));
  const alphabets = fc.oneof(
    fc.uniqueArray(fc.nat(127), { minLength: 1, maxLength: 128, size: "max" }),
    fc.constantFrom([0, 1], [126, 127], [65, 128], [...Array(128).keys()]),
  );
  const texts = fc.tuple(lengths, alphabets, fc.constantFrom(0, 0.5, 1, 4), fc.nat());
  const property = fc.property(fc.constantFrom(0, 1, 700, 140_000), texts, (head, text) => {
    const { bytes, frame } = frameOf(textOf(head, [0, 200, 255], 0, 1), textOf(...text));
    expect(decompress(frame).equals(bytes)).toBe(true);
  });
  fc.assert(property, { seed: 6, numRuns: 200 });
});

test("hexadecimal digits take four bits each", () => {
  const { frame } = frameOf(new Uint8Array(), textOf(400_000, [...Buffer.from("0123456789abcdef")], 0, 1));
  expect(frame.length).toBeLessThan(200_400);
});
