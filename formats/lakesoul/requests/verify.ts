import { unsupportedScheme } from "../../../lake/paths.js";
import { placeOf } from "../../../policy/address.js";
import { inParallel } from "../../../util/concurrency.js";
import { NO_TABLES, type Report } from "../../../util/report.js";
import { counted, sum } from "../../../util/units.js";
import type { Targets } from "../../format.js";
import type { VerifyRequest } from "../../requests.js";
import type { Session } from "../../session.js";
import type { LakeTable } from "../catalog/tables.js";
import { describeRewrite } from "../verification/read-rows.js";
import { type Verification, verifyPartition } from "../verification/verify.js";
import { contextsFor, partitionsNamed } from "./select.js";

interface TableVerification {
  table: string;
  partitions: Verification[];
  /** Why it was not checked. */
  skipped?: string;
}

const PARTITIONS_AT_ONCE = 4;

function linesOf({ findings, rewrites = [], rows, checksum }: Verification): string[] {
  const advice = rewrites.filter(({ isFault }) => !isFault).map(describeRewrite);
  return [...findings, ...advice, ...(checksum ? [`${counted(rows!, "row")}, checksum ${checksum}`] : [])];
}

function describe({ table, partitions, skipped }: TableVerification): string[] {
  if (skipped) return [`${table}: not checked. ${skipped}`];
  const findings = sum(partitions, (partition) => partition.findings.length);
  const rewrites = new Set(partitions.flatMap((partition) => partition.rewrites ?? []).map(({ path }) => path)).size;
  const verdict = [
    ...(findings ? [counted(findings, "finding")] : []),
    ...(rewrites ? [`${counted(rewrites, "file")} to rewrite`] : []),
  ];
  return [
    ...partitions.flatMap((each) => linesOf(each).map((line) => `${placeOf(table, each.partition)}: ${line}`)),
    `${table}: ${counted(partitions.length, "partition")}, ${verdict.join(", ") || "all is well"}`,
  ];
}

export async function verifyTables(
  session: Session,
  targets: Targets<LakeTable>,
  request: VerifyRequest,
): Promise<Report> {
  const tables: TableVerification[] = [];
  for (const context of await contextsFor(session, targets)) {
    const skipped = unsupportedScheme(context.table.path);
    const names = skipped ? [] : await partitionsNamed(session, context, request.partition);
    const partitions = await session.track(`partitions of ${context.label} verified`, names.length, (advance) =>
      inParallel(names, PARTITIONS_AT_ONCE, (partition) =>
        verifyPartition(session.deps, context, partition, request.deep ?? false).finally(advance),
      ),
    );
    tables.push({ table: context.label, partitions, skipped });
  }
  // Asked about one table, "not checked" is no good answer.
  const ok = tables.every(
    ({ partitions, skipped }) =>
      !(skipped && targets !== "all") && partitions.every(({ findings }) => !findings.length),
  );
  return { data: { ok, tables }, summary: tables.length ? tables.flatMap(describe) : [NO_TABLES], isFailure: !ok };
}
