/** The hash by which LakeSoul's writers choose a key's bucket: Spark's variant of Murmur3, column after column. */
import { integerIn } from "../values.js";
import type { Vector } from "../vector.js";

const SEED = 42;

function rotate(word: number, by: number): number {
  return (word << by) | (word >>> (32 - by));
}

/** Each byte after the last whole word counts as a word of its own. */
function murmur(bytes: Buffer, seed: number): number {
  let hash = seed;
  for (let at = 0; at < bytes.length;) {
    const width = at + 4 <= bytes.length ? 4 : 1;
    const word = Math.imul(rotate(Math.imul(bytes.readIntLE(at, width), 0xcc9e2d51), 15), 0x1b873593);
    hash = (Math.imul(rotate(hash ^ word, 13), 5) + 0xe6546b64) | 0;
    at += width;
  }
  hash ^= bytes.length;
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}

/** Undefined where the clients differ: for NULLs, for other types, and for text that ends outside ASCII. */
function hashedBytes({ type, valid, bytes, starts, ends }: Vector, row: number): Buffer | undefined {
  if (!valid[row]) return undefined;
  const value = bytes.subarray(starts[row], ends[row]);
  if (type.kind === "string") return value.subarray(-3).every((byte) => byte < 0x80) ? value : undefined;
  const isAgreed = (type.kind === "int" && type.signed) || (type.kind === "date" && type.unit === "day");
  if (!isAgreed) return undefined;
  if (value.length >= 4) return value;
  const widened = Buffer.alloc(4);
  widened.writeInt32LE(Number(integerIn(value, 0, value.length, true)));
  return widened;
}

/** Of up to `most` keys, spread over the rows. The vectors have the file's own types, as its writer saw them. */
export function bucketHashes(keys: Vector[], most: number): number[] {
  const rows = keys[0]?.length ?? 0;
  const hashes: number[] = [];
  for (let row = 0; row < rows; row += Math.ceil(rows / most)) {
    const parts = keys.map((key) => hashedBytes(key, row));
    if (parts.every((part) => part !== undefined)) hashes.push(parts.reduce((seed, part) => murmur(part, seed), SEED));
  }
  return hashes;
}
