import type { Command } from "commander";
import { describeRewrite } from "../../formats/lakesoul/verification/read-rows.js";
import { type Verification, verifyPartition } from "../../formats/lakesoul/verification/verify.js";
import { unsupportedScheme } from "../../lake/paths.js";
import { inParallel } from "../../util/collections.js";
import { UsageError } from "../../util/errors.js";
import { counted, sum } from "../../util/units.js";
import type { Session } from "../../workers/session.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { partitionsNamed, tablesNamed, withLake } from "../lake.js";
import { PARTITION_OPTION, reportCommand } from "../options.js";
import { emit, placeOf } from "../output.js";
import { withProgress } from "../progress.js";

interface Options extends CommonOptions {
  partition?: string;
  deep?: boolean;
}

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

async function verify(session: Session, name: string | undefined, options: Options): Promise<void> {
  const tables: TableVerification[] = [];
  for (const context of await tablesNamed(session, name)) {
    const skipped = unsupportedScheme(context.table.path);
    const names = skipped ? [] : await partitionsNamed(session, context, options.partition);
    const partitions = await withProgress(`partitions of ${context.label} verified`, names.length, (advance) =>
      inParallel(names, PARTITIONS_AT_ONCE, (partition) =>
        verifyPartition(session.deps, context, partition, options.deep ?? false).finally(advance),
      ),
    );
    tables.push({ table: context.label, partitions, skipped });
  }
  // Asked about one table, "not checked" is no good answer.
  const ok = tables.every(
    ({ partitions, skipped }) => !(skipped && name) && partitions.every(({ findings }) => !findings.length),
  );
  emit(options, { ok, tables }, () => (tables.length ? tables.flatMap(describe) : ["The lake has no tables."]), !ok);
}

export function addVerify(program: Command): void {
  reportCommand(
    program,
    "verify [table]",
    "check, read-only, that every kept version has its commits and files",
    "dredge verify",
    "dredge verify orders --deep",
  )
    .option(...PARTITION_OPTION)
    .option("--deep", "also read every live file: find what races damaged and what to rewrite, and print checksums")
    .action((name: string | undefined, options: Options) => {
      if (options.partition !== undefined && name === undefined) throw new UsageError("--partition needs a table.");
      return withLake(options, "reads", (session) => verify(session, name, options));
    });
}
