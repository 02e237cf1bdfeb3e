/**
 * Hashes of values and rows, of 64 bits in two lanes. They are not meant to withstand an adversary.
 * Users keep the checksums that `verify --deep` prints, so the arithmetic must not change.
 */
import type { Vector } from "../vector.js";

/** An array of hashes holds each as its low lane and then its high one. */
export const LANES = 2;
export const LOW = 0x9e3779b1 | 0;
export const HIGH = 0x85ebca77 | 0;

export function scramble(value: number): number {
  const once = Math.imul(value ^ (value >>> 16), 0x7feb352d);
  const twice = Math.imul(once ^ (once >>> 15), 0x846ca68b);
  return twice ^ (twice >>> 16);
}

/**
 * What each value of a column adds to the hash of its row, or of its struct. A NULL adds 0, as an absent column does,
 * so adding a column to a table changes no checksum.
 */
export function termsOf(name: string, vector: Vector): Int32Array {
  const spelled = Buffer.from(name);
  const salt = new Int32Array(LANES);
  hashBytes(spelled, 0, spelled.length, salt, 0);
  const terms = hashesOf(vector);
  for (let at = 0; at < terms.length; at++)
    terms[at] = vector.valid[at >>> 1] ? scramble(terms[at]! ^ salt[at & 1]!) : 0;
  return terms;
}

/** A map's key and value go by their places, since writers differ in what they call them. */
function hashesOf(vector: Vector, isEntry = false): Int32Array {
  const { type, length, valid, bytes, starts, ends, children } = vector;
  const hashes = new Int32Array(LANES * length);
  for (let at = 0; at < hashes.length; at++) hashes[at] = at & 1 ? HIGH : LOW;
  if (type.kind === "struct") {
    type.fields.forEach(({ name }, index) => {
      const terms = termsOf(isEntry ? String(index) : name, children[index]!);
      for (let at = 0; at < hashes.length; at++) hashes[at]! += terms[at]!;
    });
    return hashes.map((sum, at) => (valid[at >>> 1] ? scramble(sum) : sum));
  }
  const items = children[0] && hashesOf(children[0], type.kind === "map");
  for (let row = 0; row < length; row++) {
    if (!valid[row]) continue;
    if (items) hashItems(items, starts[row]!, ends[row]!, hashes, LANES * row);
    else hashBytes(bytes, starts[row]!, ends[row]!, hashes, LANES * row);
  }
  return hashes;
}

function absorb(hash: number, unit: number, lane: number): number {
  const mixed = Math.imul(hash ^ unit, lane);
  return mixed ^ (mixed >>> 15);
}

function hashBytes(bytes: Buffer, start: number, end: number, into: Int32Array, place: number): void {
  let low = Math.imul(end - start + 1, LOW);
  let high = Math.imul(end - start + 1, HIGH);
  for (let at = start; at < end; at++) {
    low = absorb(low, bytes[at]!, LOW);
    high = absorb(high, bytes[at]!, HIGH);
  }
  into[place] = scramble(low);
  into[place + 1] = scramble(high);
}

function hashItems(items: Int32Array, start: number, end: number, into: Int32Array, place: number): void {
  [LOW, HIGH].forEach((lane, index) => {
    let hash = Math.imul(end - start + 1, lane);
    for (let item = start; item < end; item++) hash = absorb(hash, items[LANES * item + index]!, lane);
    into[place + index] = scramble(hash);
  });
}

/** The sum of rows' hashes, modulo 2^64. */
export class Checksum {
  rows = 0;
  private low = 0;
  private high = 0;

  /** With its `place`, the order of rows counts. */
  add(terms: Int32Array, place = 0): void {
    let low = LOW + place;
    let high = HIGH - place;
    for (let at = 0; at < terms.length; at += LANES) {
      low += terms[at]!;
      high += terms[at + 1]!;
    }
    const sum = this.low + (scramble(low | 0) >>> 0);
    this.low = sum >>> 0;
    this.high = (this.high + (scramble(high | 0) >>> 0) + Number(sum >= 2 ** 32)) >>> 0;
    this.rows++;
  }

  toString(): string {
    return [this.high, this.low].map((half) => half.toString(16).padStart(8, "0")).join("");
  }
}
