/** The inputs' side of the check by hashes: what the rows of their merge must add up to. */
import { groupBy } from "../../../util/collections.js";
import { sum } from "../../../util/units.js";
import type { MergeRequest } from "../../merge/merger.js";
import { describeType, type Field } from "../../merge/schema/types.js";
import { type DataFile, dropsDeletes, unreadable } from "../data-file.js";
import type { HashPlan } from "../types.js";
import { BeyondDuckDB } from "./duckdb.js";
import { agreementsIn, RowHashes } from "./row-hashes.js";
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

/** The XOR of all hashes of all rows, as an aggregate. That of no rows is 0. */
export function xorOf(hashes: RowHashes): string {
  return `coalesce(bit_xor(${hashes.groups().reduce((before, next) => `xor(${before}, ${next})`)}), 0::UBIGINT)`;
}

/** Without a key, each row's hash holds its place in the output. */
async function concatenated(
  scanner: Scanner,
  request: MergeRequest,
  plan: HashPlan,
  files: DataFile[],
): Promise<Checksum> {
  if (dropsDeletes(request)) throw new BeyondDuckDB("rows without a key are left out");
  const { from, to } = request.rows ?? { from: 0, to: sum(files, ({ rows }) => rows) };
  const checksum = { rows: 0, hash: 0n };
  const add = async (scan: Scan): Promise<void> => {
    const { firstRow } = scan.piece;
    const hashes = new RowHashes(plan, scan.fields);
    const wanted = rowsOf(scan, hashes.identity(firstRow - from), from - firstRow, to - firstRow);
    const [found] = await scan.rows(`SELECT count(*), ${xorOf(hashes)} FROM ${wanted}`);
    checksum.rows += Number(found![0]);
    checksum.hash ^= (found![1] as bigint) & WITHOUT_FLAGS;
  };
  await scanner.scan(files, { rows: { from, to } }, namingDamage(files, add));
  return checksum;
}

function agreementIn({ fields }: Scan): string {
  return fields.flatMap((field) => agreementsIn(field)).join(" AND ");
}

/** These rows of the piece, each with its `identity`. It fails at damage that a merge would pass on as it is. */
function rowsOf(scan: Scan, identity: string, from: number, to: number): string {
  const agreement = agreementIn(scan);
  const conditions = [
    ...(from > 0 || to < scan.piece.rows ? [`file_row_number >= ${from} AND file_row_number < ${to}`] : []),
    ...(agreement ? [`CASE WHEN ${agreement} THEN true ELSE error('fields disagree') END`] : []),
  ];
  return `(SELECT *, ${identity} AS identity FROM ${scan.table} WHERE ${conditions.join(" AND ") || "true"})`;
}

/** DuckDB's errors have no type, so after one, it is asked whether that damage was the cause. */
function namingDamage(files: DataFile[], work: (scan: Scan) => Promise<void>): typeof work {
  return (scan) =>
    work(scan).catch(async (error: unknown) => {
      const agreement = error instanceof BeyondDuckDB && agreementIn(scan);
      const [found] = agreement
        ? await scan.rows(`SELECT file_row_number FROM ${scan.table} WHERE NOT (${agreement}) LIMIT 1`)
        : [];
      let row = found ? scan.piece.firstRow + Number(found[0]) : Infinity;
      for (const { path, rows } of files) {
        if (row < rows)
          throw unreadable(path, `in row ${row + 1}, the fields of a struct disagree on its NULLs or its lists`);
        row -= rows;
      }
      throw error;
    });
}

function recordsOf(request: MergeRequest, plan: HashPlan, scan: Scan, from: number, to: number): string {
  const { fields } = scan;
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
  return `SELECT identity, ${groups.join(", ")} FROM ${rowsOf(scan, hashes.identity(0), from, to)}`;
}

async function byKey(scanner: Scanner, request: MergeRequest, plan: HashPlan, files: DataFile[]): Promise<Checksum> {
  const { context, scratch } = scanner;
  const keepsEveryRow = request.table.keepsEveryRow ?? false;
  const rows = sum(files, (file) => file.rows);
  const bytes = recordBytes(plan.groups.length);
  const step = Math.ceil(RESULT_BYTES / bytes);
  const winners = new Winners(rows, plan.groups.length, keepsEveryRow, await scratch.newPath("hashes"));
  try {
    const held = { memory: WINNERS_MEMORY, scratch: rows * bytes };
    const add = async (scan: Scan): Promise<void> => {
      for (let from = 0; from < scan.piece.rows; from += step) {
        const records = await scan.words(recordsOf(request, plan, scan, from, from + step));
        await scan.turn;
        winners.add(records);
      }
    };
    await scanner.scan(files, held, namingDamage(files, add));
    const checksum = await winners.checksum(context.report);
    return keepsEveryRow ? { ...checksum, rows } : checksum;
  } finally {
    winners.close();
  }
}

export function hashInputs(
  scanner: Scanner,
  request: MergeRequest,
  plan: HashPlan,
  files: DataFile[],
): Promise<Checksum> {
  const isHalf = ({ name, type }: Field): boolean => plan.keyColumns.includes(name) && describeType(type) === "float16";
  if (plan.columns.some(isHalf)) throw new BeyondDuckDB("DuckDB cannot put the bytes of a float16 key in order");
  return (plan.keyColumns.length > 0 ? byKey : concatenated)(scanner, request, plan, files);
}
