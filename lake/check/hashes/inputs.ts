/** The inputs' side of the check by hashes: what the rows of their merge must add up to. */
import { groupBy } from "../../../policy/grouping.js";
import { sum } from "../../../policy/quantities.js";
import type { MergeRequest } from "../../merge/merger.js";
import type { Field } from "../../merge/schema/types.js";
import { type DataFile, dropsDeletes } from "../data-file.js";
import { BeyondDuckDB } from "./duckdb.js";
import { type HashPlan, RowHashes } from "./row-hashes.js";
import type { Scan, Scanner } from "./scanner.js";
import { type Checksum, Flag, recordBytes, Winners, WINNERS_MEMORY } from "./winners.js";

/** Of one query's result. A larger row group takes several. */
const RESULT_BYTES = 16 * 2 ** 20;
export const WITHOUT_FLAGS = BigInt.asUintN(64, BigInt(~Flag.all));

export function planHashes({ table }: MergeRequest, columns: Field[], inputs: DataFile[]): HashPlan {
  const { keyColumns, keepsEveryRow } = table;
  const others = columns.map(({ name }) => name).filter((name) => !keyColumns.includes(name));
  if (keyColumns.length === 0 || keepsEveryRow || others.length === 0) return { columns, keyColumns, groups: [others] };
  const kinds = [...new Set(inputs.map(({ fields }) => JSON.stringify(fields.map(({ name }) => name))))];
  const held = kinds.map((names) => new Set(JSON.parse(names) as string[]));
  const groups = groupBy(others, (name) => held.map((names) => Number(names.has(name))).join(""));
  return { columns, keyColumns, groups: [...groups.values()] };
}

/** The XOR of all hashes of all rows, as an aggregate. */
export function xorOf(hashes: RowHashes): string {
  return `bit_xor(${hashes.groups().reduce((before, next) => `xor(${before}, ${next})`)})`;
}

/** Without a key, each row's hash holds its place in the output. */
async function concatenated(scanner: Scanner, request: MergeRequest, plan: HashPlan, files: DataFile[]): Promise<Checksum> {
  if (dropsDeletes(request)) throw new BeyondDuckDB("rows without a key are left out");
  const { from, to } = request.rows ?? { from: 0, to: sum(files, ({ rows }) => rows) };
  const checksum = { rows: 0, hash: 0n };
  await scanner.scan(files, { rows: { from, to } }, async ({ piece, fields, table, rows }) => {
    const hashes = new RowHashes(plan, fields);
    const [found] = await rows(
      `SELECT count(*), ${xorOf(hashes)} FROM (SELECT *, ${hashes.identity(piece.firstRow - from)} AS identity
       FROM ${table} WHERE ${rowsWithin(piece.rows, from - piece.firstRow, to - piece.firstRow)})`,
    );
    checksum.rows += Number(found![0]);
    checksum.hash ^= (found![1] as bigint) & WITHOUT_FLAGS;
  });
  return checksum;
}

function rowsWithin(rows: number, from: number, to: number): string {
  return from <= 0 && to >= rows ? "true" : `file_row_number >= ${from} AND file_row_number < ${to}`;
}

function recordsOf(request: MergeRequest, plan: HashPlan, { fields, table }: Scan): string {
  const { changeColumn = "", keepsEveryRow } = request.table;
  const hashes = new RowHashes(plan, fields);
  const isDelete = dropsDeletes(request) && hashes.isDelete(changeColumn);
  // A change column that is part of the key is in every file, and so goes with any group.
  const labelled = Math.max(
    0,
    plan.groups.findIndex((names) => names.includes(changeColumn)),
  );
  const groups = hashes.groups().map((hash, index) => {
    const [name] = plan.groups[index]!;
    const isHeld = !keepsEveryRow && fields.some((field) => field.name === name);
    const deletion = isDelete && index === labelled ? ` | (${isDelete}::UBIGINT * ${Flag.isDelete})` : "";
    return `(${hash} & ${WITHOUT_FLAGS}::UBIGINT) | ${isHeld ? Flag.isHeld : 0}::UBIGINT${deletion}`;
  });
  return `SELECT identity, ${groups.join(", ")} FROM (SELECT *, ${hashes.identity(0)} AS identity FROM ${table})`;
}

async function byKey(scanner: Scanner, request: MergeRequest, plan: HashPlan, files: DataFile[]): Promise<Checksum> {
  const { around, scratch } = scanner;
  const keepsEveryRow = request.table.keepsEveryRow ?? false;
  const rows = sum(files, (file) => file.rows);
  const bytes = recordBytes(plan.groups.length);
  const step = Math.ceil(RESULT_BYTES / bytes);
  const winners = new Winners(rows, plan.groups.length, keepsEveryRow, await scratch.newPath("hashes"));
  try {
    const held = { memory: WINNERS_MEMORY, scratch: rows * bytes };
    await scanner.scan(files, held, async (scan) => {
      for (let from = 0; from < scan.piece.rows; from += step) {
        const wanted = rowsWithin(scan.piece.rows, from, from + step);
        const records = await scan.words(`${recordsOf(request, plan, scan)} WHERE ${wanted}`);
        await scan.turn;
        winners.add(records);
      }
    });
    const checksum = await winners.checksum(around.report);
    return keepsEveryRow ? { ...checksum, rows } : checksum;
  } finally {
    winners.close();
  }
}

export function hashInputs(scanner: Scanner, request: MergeRequest, plan: HashPlan, files: DataFile[]): Promise<Checksum> {
  return (plan.keyColumns.length > 0 ? byKey : concatenated)(scanner, request, plan, files);
}
