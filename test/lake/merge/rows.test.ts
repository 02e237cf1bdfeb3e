import fc from "fast-check";
import { expect, test } from "vitest";
import { chooseRows, groupColumns } from "../../../lake/merge/rows/index.js";
import type { KeyColumn, KeyType } from "../../../lake/merge/rows/types.js";
import { PermanentError } from "../../../util/errors.js";
import { runsOf } from "./support/runs.js";

interface Kind {
  type: KeyType;
  /** Ascending. */
  values: Uint8Array[];
}
const little = (width: number, values: bigint[]) =>
  values.map((value) => Uint8Array.from({ length: width }, (_, at) => Number((value >> BigInt(8 * at)) & 255n)));
const whole = (kind: "signed" | "unsigned", width: number): Kind => {
  const half = 1n << BigInt(8 * width - 1);
  const low = kind === "signed" ? -half : 0n;
  const values = [
    low,
    low + 1n,
    low + half - 1n,
    low + half,
    low + half + 1n,
    low + 2n * half - 2n,
    low + 2n * half - 1n,
  ];
  return { type: { kind, width }, values: little(width, values) };
};
const floats = [-Infinity, -1.5, -1.25, -0, 0, 1e-30, 1.25, Infinity, NaN];
const long = "x".repeat(31);
const KINDS: Kind[] = [
  ...[1, 2, 4, 8, 16, 32].map((width) => whole("signed", width)),
  ...[1, 4, 8].map((width) => whole("unsigned", width)),
  { type: { kind: "float", width: 4 }, values: floats.map((x) => new Uint8Array(Float32Array.of(x).buffer)) },
  { type: { kind: "float", width: 8 }, values: floats.map((x) => new Uint8Array(Float64Array.of(x).buffer)) },
  { type: { kind: "boolean" }, values: little(1, [0n, 1n]) },
  { type: { kind: "bytes", width: 2 }, values: ["\0\0", "\0\x01", "\x01\0", "ab", "é"].map((x) => Buffer.from(x)) },
  {
    type: { kind: "bytes" },
    values: ["", "\0", "\0\0", "\x01", "\x02", "abc", "abcd", "abcd\0", long, `${long}a`, `${long}ab`, "～", "😀"].map(
      (x) => Buffer.from(x),
    ),
  },
];

/** A key is one rank a column; -1 is NULL. */
interface Row {
  key: number[];
  deleted: boolean;
}
const compare = (a: number[], b: number[]) => a.map((rank, at) => rank - b[at]!).find((x) => x !== 0) ?? 0;
const bitmap = (bits: boolean[]) => {
  const bytes = new Uint8Array(bits.length / 8 + 2);
  bits.forEach((bit, at) => (bytes[(at + 3) >> 3]! |= +bit << ((at + 3) & 7)));
  return bytes;
};
function column({ type, values }: Kind, ranks: number[]): KeyColumn {
  const cells = ranks.map((rank) => values[rank] ?? values[1]!);
  let end = 0;
  return {
    values: type.kind === "boolean" ? bitmap(cells.map((cell) => cell[0] === 1)) : Buffer.concat(cells),
    offsets: Int32Array.from([0, ...cells.map((cell) => (end += cell.length))]),
    validity: ranks.includes(-1) ? bitmap(ranks.map((rank) => rank >= 0)) : undefined,
    bitOffset: 3,
  };
}
function source(name: string, kinds: Kind[], rows: Row[], sizes: number[]) {
  let [at, turn] = [0, 0];
  return {
    name,
    async next() {
      if (at >= rows.length) return undefined;
      const batch = rows.slice(at, (at += [...sizes, 2][turn++ % (sizes.length + 1)]!));
      return {
        rows: batch.length,
        keys: kinds.map((kind, index) =>
          column(
            kind,
            batch.map((row) => row.key[index]!),
          ),
        ),
        deleted: Uint8Array.from(batch, (row) => +row.deleted),
        opensWindow: turn % 3 === 0,
        closesWindow: turn % 5 === 0,
      };
    },
  };
}

const merges = fc.array(fc.constantFrom(...KINDS), { maxLength: 3 }).chain((kinds) => {
  const key = fc.tuple(...kinds.map(({ values }) => fc.integer({ min: -1, max: values.length - 1 })));
  const rows = fc.array(fc.record({ key, deleted: fc.boolean() }), { maxLength: 90, size: "max" });
  return fc.record({
    kinds: fc.constant(kinds),
    files: fc.array(fc.record({ rows, has: fc.tuple(fc.boolean(), fc.boolean(), fc.boolean()) }), { maxLength: 7 }),
    sizes: fc.array(fc.nat(60), { maxLength: 3 }),
    windowRows: fc.integer({ min: 1, max: 200 }),
  });
});

test("each value comes from the last row of the last input that has its column, and deleted keys go", async () => {
  const property = fc.asyncProperty(merges, async ({ kinds, files, sizes, windowRows }) => {
    for (const file of files) file.rows.sort((a, b) => compare(a.key, b.key));
    const holders = [0, 1, 2].map((index) => [...files.keys()].filter((input) => files[input]!.has[index]));
    const all = files.flatMap((file, input) => file.rows.map((row, at) => ({ ...row, input, name: `${input}:${at}` })));
    const byKey = new Map<string, typeof all>();
    for (const row of all.sort((a, b) => compare(a.key, b.key))) {
      const name = kinds.length ? row.key.join() : row.name;
      byKey.set(name, [...(byKey.get(name) ?? []), row]);
    }
    const last = (rows: typeof all, index: number) => rows.findLast((row) => holders[index]!.includes(row.input));
    const kept = [...byKey.values()].filter((rows) => !last(rows, 2)?.deleted);

    const { groups, groupOf } = groupColumns(holders);
    const inputs = files.map((file, input) => source(`file ${input}`, kinds, file.rows, sizes));
    const keyTypes = kinds.map((kind) => kind.type);
    const chosen: (string | undefined)[][] = [[], [], []];
    const used = files.map(() => 0);
    for await (const window of chooseRows({ keyTypes, inputs, groups, deleteInputs: holders[2], windowRows })) {
      expect(window.first).toEqual(used);
      window.taken.forEach((rows, input) => (used[input]! += rows));
      chosen.forEach((names, index) => {
        const runs = runsOf(window, groupOf[index]!);
        for (let at = 0; at < runs.length; at += 3) {
          for (let step = 0; step < runs[at + 2]!; step++) {
            names.push(runs[at]! < 0 ? undefined : `${runs[at]}:${runs[at + 1]! + step}`);
          }
        }
      });
    }
    expect(used).toEqual(files.map((file) => file.rows.length));
    expect(chosen).toEqual([0, 1, 2].map((index) => kept.map((rows) => last(rows, index)?.name)));
  });
  await fc.assert(property, { seed: 6, numRuns: 600 });
});

test.each([1, 10])("an input out of order is refused by name, in batches of %i", async (size) => {
  const rows = [0, 3, 2].map((rank) => ({ key: [rank], deleted: false }));
  const inputs = [source("part-x.parquet", [KINDS[3]!], rows, [size, size, size])];
  const outcome = chooseRows({ keyTypes: [KINDS[3]!.type], inputs, groups: [[0]] }).next();
  await expect(outcome).rejects.toThrow(PermanentError);
  await expect(outcome).rejects.toThrow("part-x.parquet is not sorted by its primary key: row 3");
});
