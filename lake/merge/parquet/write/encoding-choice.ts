/**
 * Chooses a column's encoding by trying each on a sample. zstd takes most of a merge's time, in proportion to the
 * bytes that it is given, so the best encoding is both small and quick. None is taken that is larger than PLAIN,
 * which is what LakeSoul writes.
 */
import { discard } from "../../heap/discard.js";
import type { Workspace } from "../../heap/workspace.js";
import { compress, compressRange } from "../codec.js";
import { Physical } from "../format/types.js";
import type { LeafLayout } from "../layout.js";
import { type Dictionary, DICTIONARY_BYTES, DICTIONARY_ENTRIES } from "./dictionary.js";
import { type Encoded, type Method, methodsFor, PLAIN, roomFor, writeIndices, writeValues } from "./value-writer.js";

/** Its method serves without a dictionary, or once that is full. */
export interface EncodingChoice extends Method {
  /** Its strings have no repeats worth a search. */
  isCodedOnly?: boolean;
  dictionary?: { wholeBytes: boolean };
}

/** Bytes a value, before and after zstd. */
interface Cost {
  raw: number;
  packed: number;
}

/** On fewer values, a trial costs more than it can save. */
export const FEWEST_FOR_TRIAL = 1024;
/** Enough values to see that a column has too many different ones for a dictionary. */
const GLANCE = 4096;
const SAMPLE = { least: 512, bytes: 96 << 10 };
/** One byte more in the output is worth this many fewer through zstd. */
const RAW_BYTES_PER_PACKED = 6;
/** Of the time that zstd would take. */
const CODING_EFFORT = 0.4;
const TOLERANCE = 1.02;

const score = ({ raw, packed }: Cost): number => packed + raw / RAW_BYTES_PER_PACKED;

/** `expected` is the number of values that the whole chunk will have. Leaves the dictionary in any state. */
export function chooseEncoding(
  space: Workspace,
  dictionary: Dictionary,
  layout: LeafLayout,
  slots: number,
  count: number,
  expected: number,
): EncodingChoice {
  if (layout.physical === Physical.BOOLEAN) return PLAIN;
  const bytesEach = layout.isSpan ? space.kernel.totalLength(slots, count) / count : layout.slot;
  const sampled = Math.ceil(Math.min(count / 2, Math.max(SAMPLE.least, expected / 48), SAMPLE.bytes / bytesEach));
  const sample = slots + (count - sampled) * layout.slot;
  const to = space.bytes.reserve(roomFor(space, layout, sample, sampled));
  const measure = ({ end }: Encoded, textBytes = 0): Cost => ({
    raw: (end - to - textBytes * (1 - CODING_EFFORT)) / sampled,
    packed: lengthOf(compressRange(space, to, end, textBytes)) / sampled,
  });

  const trials = methodsFor(layout).flatMap((method): (EncodingChoice & Cost)[] => {
    const encoded = writeValues(space, layout, method, sample, sampled, to);
    const searched = { ...method, ...measure(encoded) };
    return encoded.textBytes
      ? [searched, { ...method, isCodedOnly: true, ...measure(encoded, encoded.textBytes) }]
      : [searched];
  });
  const largest = TOLERANCE * trials[0]!.packed;
  const bestOf = <T extends Cost>(costs: T[]): T | undefined =>
    costs.filter(({ packed }) => packed <= largest).sort((a, b) => score(a) - score(b))[0];
  const direct = bestOf(trials)!;

  const entries = forecastEntries(dictionary, layout, slots, count, expected);
  const { page, entries: known } = dictionary;
  if (entries > DICTIONARY_ENTRIES || (page.length / known) * entries > DICTIONARY_BYTES) return direct;
  const head = page.subarray(0, SAMPLE.bytes / 2);
  const raw = ((page.length / known) * entries) / expected;
  const packed = (raw * lengthOf(compress(head))) / head.length;
  const widening = Math.log2(entries + 1) / Math.log2(known + 1);
  const indexed = [false, true].map((wholeBytes) => {
    const cost = measure(
      writeIndices(space, dictionary.indices + 4 * (count - sampled), sampled, known, wholeBytes, to),
    );
    return { wholeBytes, raw: raw + cost.raw * widening, packed: packed + cost.packed * widening };
  });
  const best = bestOf(indexed);
  return { ...direct, dictionary: best && score(best) < score(direct) ? best : undefined };
}

function lengthOf(compressed: Buffer): number {
  const { length } = compressed;
  discard(compressed);
  return length;
}

/** New values come ever more rarely, so the two halves of a page give the ratio of a geometric series. */
function forecastEntries(
  dictionary: Dictionary,
  layout: LeafLayout,
  slots: number,
  count: number,
  expected: number,
): number {
  const half = count >> 1;
  const glance = Math.min(half, GLANCE);
  dictionary.clear(layout);
  if (!dictionary.add(slots, glance, layout.slot)) return Infinity;
  // Among n draws from d different values, about n * n / 2d are repeats.
  if (glance === GLANCE && glance - dictionary.entries < glance ** 2 / (2 * DICTIONARY_ENTRIES)) return Infinity;
  if (!dictionary.add(slots, half, layout.slot, glance)) return Infinity;
  const early = dictionary.entries;
  if (!dictionary.add(slots, count, layout.slot, half)) return Infinity;
  const late = dictionary.entries - early;
  const ratio = Math.min(late / early, 0.999);
  const halvesToCome = Math.max(0, expected - count) / half;
  return early + late + (late * ratio * (1 - ratio ** halvesToCome)) / (1 - ratio);
}
