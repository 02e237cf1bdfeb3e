/**
 * Hashes of values and rows, of 64 bits in two lanes. They are not meant to withstand an adversary.
 * Users keep the checksums that `verify --deep` prints, so the arithmetic must not change.
 */
import { childrenOf } from "../../merge/schema/types.js";
import type { Vector } from "../vector.js";

export const LANES = [0x9e3779b1 | 0, 0x85ebca77 | 0] as const;

export function scramble(value: number): number {
  const once = Math.imul(value ^ (value >>> 16), 0x7feb352d);
  const twice = Math.imul(once ^ (once >>> 15), 0x846ca68b);
  return twice ^ (twice >>> 16);
}

/**
 * What each value of a column adds to the hash of its row, or of its struct. A NULL adds 0, as an absent column does,
 * so adding a column to a table changes no checksum.
 */
export function termsOf(name: string, vector: Vector, lane: number): Int32Array {
  const spelled = Buffer.from(name);
  const salt = hashBytes(spelled, 0, spelled.length, lane);
  const terms = hashesOf(vector, lane);
  for (let row = 0; row < vector.length; row++) terms[row] = vector.valid[row] ? scramble(terms[row]! ^ salt) : 0;
  return terms;
}

/** A map's key and value go by their places, since writers differ in what they call them. */
function hashesOf(vector: Vector, lane: number, isEntry = false): Int32Array {
  const { type, length, valid, bytes, starts, ends, children } = vector;
  const hashes = new Int32Array(length).fill(lane);
  if (type.kind === "struct") {
    childrenOf(type).forEach(({ name }, index) => {
      const terms = termsOf(isEntry ? String(index) : name, children[index]!, lane);
      for (let row = 0; row < length; row++) hashes[row]! += terms[row]!;
    });
    return hashes.map((sum, row) => (valid[row] ? scramble(sum) : lane));
  }
  const items = children[0] && hashesOf(children[0], lane, type.kind === "map");
  for (let row = 0; row < length; row++) {
    if (valid[row]) hashes[row] = hashBytes(items ?? bytes, starts[row]!, ends[row]!, lane);
  }
  return hashes;
}

/** Or the hashes of a list's items. */
function hashBytes(units: Buffer | Int32Array, start: number, end: number, lane: number): number {
  let hash = Math.imul(end - start + 1, lane);
  for (let at = start; at < end; at++) {
    const mixed = Math.imul(hash ^ units[at]!, lane);
    hash = mixed ^ (mixed >>> 15);
  }
  return scramble(hash);
}
